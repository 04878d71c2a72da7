# Needs Go 1.24 or later, or TinyGo 0.34 or later. TinyGo's modules are far smaller, so it is used
# if it is on PATH; `make TINYGO=` uses standard Go all the same.
IOPSGW ?= iopsgw
TINYGO ?= $(shell command -v tinygo)
export GOWORK = off

# The compiler knows best what has changed.
.PHONY: plugin.wasm test clean

plugin.wasm:
ifeq ($(TINYGO),)
	GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -trimpath -buildvcs=false -ldflags='-s -w' -o $@ .
else
	"$(TINYGO)" build -target=wasm-unknown -buildmode=c-shared -no-debug -opt=2 -gc=conservative -o $@ .
endif

test: plugin.wasm
	go test ./...
	"$(IOPSGW)" plugin test plugin.wasm cases.yaml

clean:
	rm -f plugin.wasm
