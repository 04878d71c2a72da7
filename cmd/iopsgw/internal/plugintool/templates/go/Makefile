# Needs Go 1.24 or later, or TinyGo 0.34 or later. TinyGo's modules are far smaller, so it is used
# if it is on PATH and fits the Go beside it; `make TINYGO=` uses standard Go all the same.
IOPSGW ?= iopsgw
TINYGO ?= $(shell command -v tinygo)
export GOWORK = off

# Each TinyGo takes only some versions of Go. This is empty, or says why this one cannot be used.
ifneq ($(TINYGO),)
export TINYGO_FAULT := $(shell case "$$("$(TINYGO)" version 2>&1)" in \
	(*"tinygo version 0."[12][0-9].*|*"tinygo version 0.3"[0-3].*) echo "it is older than 0.34";; \
	(*) said=$$("$(TINYGO)" info -target=wasip1 2>&1) || echo "$${said:-it does not run}" | { read -r first; echo "$$first"; };; esac)
endif

# The compiler knows best what has changed.
.PHONY: plugin.wasm test clean

plugin.wasm:
ifneq ($(TINYGO_FAULT),)
	@echo "Building with standard Go, since $(TINYGO) cannot be used: $$TINYGO_FAULT"
endif
ifeq ($(if $(TINYGO_FAULT),,$(TINYGO)),)
	GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -trimpath -buildvcs=false -ldflags='-s -w' -o $@ .
else
	"$(TINYGO)" build -target=wasip1 -buildmode=c-shared -scheduler=none -no-debug -opt=2 -o $@ .
endif

test: plugin.wasm
	go test ./...
	"$(IOPSGW)" plugin test plugin.wasm cases.yaml

clean:
	rm -f plugin.wasm
