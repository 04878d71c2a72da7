# `make demo` and `make test` need only Go. RACE=-race adds the race detector, which needs a C compiler.
RACE ?=
# How many packages, and how many tests in each, run at once. Most tests wait, so this is twice the cores.
JOBS ?= $(shell echo $$((2 * $$(nproc 2>/dev/null || echo 1))))
FUZZTIME ?= 2m
# Or else each of the hundreds of processes that the tests start would sleep for a second as it ends.
export GORACE ?= atexit_sleep_ms=0

.PHONY: build demo test test-slow test-alone test-vm test-binary lint fuzz bench soak dist

build:
	CGO_ENABLED=0 go build -o bin/iopsgw ./cmd/iopsgw

demo: build
	@bin/iopsgw demo

# These list the test files that have a line that matches, and the folders of files.
files_with = $(shell grep -rlE --include='*_test.go' --exclude-dir=bin --exclude-dir=testdata '$(1)' .)
folders = $(sort $(dir $(1)))
# The slow tests are those in files with the build tag slow.
slow_files = $(call files_with,^//go:build .*\bslow\b)
tests_in = $(shell sed -nE 's/^func ((Test|Fuzz|Example)\w*).*/\1/p' $(1))
slow_tests = $(call tests_in,$(slow_files))
alone_files = $(call files_with,^//go:build .*\balone\b)
# The race detector slows the compiling of WebAssembly tenfold and changes what allocates.
# So it skips the tests whose names end in WithoutRace, and they get a run of their own.
without_race_files = $(call files_with,^func Test\w*WithoutRace\b)

space := $() $()
only = -run '^($(subst $(space),|,$(strip $(1))))$$'
go_test = go test -count=1 -p $(JOBS) -parallel $(JOBS)
# Every package's tests share this binary. It is where testenv.Binary would build it.
test_binary = bin/test/$(if $(RACE),race/)iopsgw
with_binary = TEST_IOPSGW="$(CURDIR)/$(test_binary)"

test-binary:
	go build $(RACE) -buildvcs=false -o $(test_binary) ./cmd/iopsgw

test: test-binary
	$(with_binary) $(go_test) $(RACE) ./...
ifneq ($(RACE),)
	$(go_test) -run 'WithoutRace$$' $(call folders,$(filter-out $(slow_files),$(without_race_files)))
endif

test-slow: test-binary
	$(with_binary) $(go_test) $(RACE) -tags slow $(call only,$(slow_tests)) $(call folders,$(slow_files))
ifneq ($(RACE),)
	$(go_test) -tags slow $(call only,$(filter %WithoutRace,$(slow_tests))) $(call folders,$(filter $(slow_files),$(without_race_files)))
endif

# The tests with the build tag alone listen to real browsers, whose sound breaks up on a busy machine.
test-alone:
	go test -count=1 -p 1 -parallel 1 -tags alone $(call only,$(call tests_in,$(alone_files))) $(call folders,$(alone_files))

# The release on emulated machines: the package under systemd with a power cut, and the demo on arm64.
test-vm: dist
	$(go_test) -tags vm ./test/vm

lint:
	golangci-lint run
	go vet -tags slow,alone ./...
	go mod tidy -diff
	$(MAKE) -C policies check

# Go fuzzes one target at a time.
fuzz:
	@set -e; for package in $$(git grep -l '^func Fuzz' | xargs -n1 dirname | sort -u); do \
		for target in $$(go test -list '^Fuzz' ./$$package | grep ^Fuzz); do \
			echo "== $$package $$target"; go test -run - -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) ./$$package; \
		done; \
	done

# These run in network namespaces of their own. docs/figures.md names the peers to install.
bench: build
	go run ./test/bench/media -binary bin/iopsgw
	go run ./test/bench/signalling -binary bin/iopsgw
	go run ./test/bench/radio -binary bin/iopsgw

soak: build
	go run ./test/bench/soak -binary bin/iopsgw

dist:
	packaging/dist.sh
