# `make demo` and `make test` need only Go. RACE=-race adds the race detector, which needs a C compiler.
RACE ?=

.PHONY: build demo test lint

build:
	CGO_ENABLED=0 go build -o bin/iopsgw ./cmd/iopsgw

demo: build
	@bin/iopsgw demo

# The end-to-end tests of every package share one binary, built as the tests are.
test:
	go build $(RACE) -o bin/iopsgw-test ./cmd/iopsgw
	TEST_IOPSGW="$(CURDIR)/bin/iopsgw-test" go test $(RACE) -count=1 ./...

lint:
	golangci-lint run
	go vet ./...
	go mod tidy -diff
	$(MAKE) -C policies check
