# Needs Rust 1.63 or later, with the WebAssembly target.
IOPSGW ?= iopsgw
TARGET := wasm32-unknown-unknown

# A machine may have both rustup's Rust and the system's. Take the first on PATH that has the target.
RUST_BIN ?= $(shell IFS=:; for dir in $$PATH; do \
	lib=$$("$$dir/rustc" --print target-libdir --target $(TARGET) 2>/dev/null) && \
	test -d "$$lib" -a -x "$$dir/cargo" && echo "$$dir" && break; done)
RUST_BIN := $(RUST_BIN)
CARGO := PATH="$(RUST_BIN):$$PATH" CARGO_TARGET_DIR=target cargo

# Cargo knows best what has changed.
.PHONY: plugin.wasm test clean

plugin.wasm:
ifeq ($(RUST_BIN),)
	@echo "No Rust on PATH has the $(TARGET) target. Install it with one of:"
	@echo "  rustup target add $(TARGET)"
	@echo "  apt-get install cargo libstd-rust-dev-wasm32 lld-14    # Debian 12"
	@exit 1
endif
	$(CARGO) build --release --target $(TARGET)
	cp target/$(TARGET)/release/plugin.wasm $@

test: plugin.wasm
	$(CARGO) test
	"$(IOPSGW)" plugin test plugin.wasm cases.yaml

clean:
	rm -rf plugin.wasm target
