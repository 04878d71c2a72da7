# `make demo` and `make test` need only Go. RACE=-race adds the race detector, which needs a C compiler.
RACE ?=
FUZZTIME ?= 2m
# Or else each of the hundreds of processes that the tests start would sleep for a second as it ends.
export GORACE ?= atexit_sleep_ms=0

.PHONY: build demo test lint fuzz bench soak dist

build:
	CGO_ENABLED=0 go build -o bin/iopsgw ./cmd/iopsgw

demo: build
	@bin/iopsgw demo

# The end-to-end tests of every package share one binary, built as the tests are. The race detector
# slows the compiling of WebAssembly tenfold and changes what allocates, so a few tests then get a run of their own.
test:
	go build $(RACE) -o bin/test/iopsgw ./cmd/iopsgw
	TEST_IOPSGW="$(CURDIR)/bin/test/iopsgw" go test $(RACE) -count=1 ./...
ifneq ($(RACE),)
	go test -count=1 -run WithoutRace ./plugins/... ./policies ./sdk/conformance ./cmd/iopsgw/internal/plugintool
endif

lint:
	golangci-lint run
	go vet ./...
	go mod tidy -diff
	$(MAKE) -C policies check

# Go fuzzes one target at a time.
fuzz:
	@set -e; for package in $$(git grep -l '^func Fuzz' | xargs -n1 dirname | sort -u); do \
		for target in $$(go test -list '^Fuzz' ./$$package | grep ^Fuzz); do \
			echo "== $$package $$target"; go test -run - -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) ./$$package; \
		done; \
	done

# These two run in network namespaces of their own. docs/performance.md names the peers to install.
bench: build
	go run ./test/bench/media -binary bin/iopsgw
	go run ./test/bench/signalling -binary bin/iopsgw

soak: build
	go run ./test/bench/soak -binary bin/iopsgw

dist:
	packaging/dist.sh
