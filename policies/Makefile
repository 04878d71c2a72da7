# The built-in modules are built with Debian 12's Rust 1.63, which gives the same bytes everywhere:
#   apt-get install rustc cargo libstd-rust-dev-wasm32 lld-14 rust-clippy rustfmt
RUST_BIN ?= /usr/bin
OUT ?= builtin
CARGO_TARGET_DIR ?= target
export CARGO_TARGET_DIR

MODULES := $(patsubst %/src/lib.rs,%,$(filter-out common/% sdk/%,$(wildcard */src/lib.rs)))
CARGO := PATH="$(RUST_BIN):$$PATH" cargo
WASM := --release --offline --locked --target wasm32-unknown-unknown
PROBE := ../sdk/conformance/rust/Cargo.toml

.PHONY: builtin check

# Rebuilds the modules that ship inside the binary: with a small stack, and without the checkout's path.
builtin:
	CARGO_ENCODED_RUSTFLAGS="$$(printf '%s\037%s' -Clink-arg=-zstack-size=65536 '--remap-path-prefix=$(CURDIR)/=')" \
		$(CARGO) build $(WASM)
	for name in $(MODULES); do \
		install -m 644 "$(CARGO_TARGET_DIR)/wasm32-unknown-unknown/release/$$(echo $$name | tr - _).wasm" \
			"$(OUT)/$$name.wasm" || exit; \
	done

# Formatting, lints and native tests, of the Rust SDK, its conformance probe and the policies.
check:
	$(CARGO) fmt --all --check
	$(CARGO) clippy $(WASM) -- -D warnings
	$(CARGO) clippy --offline --locked --all-targets -- -D warnings
	$(CARGO) test --offline --locked
	$(CARGO) fmt --check --manifest-path $(PROBE)
	$(CARGO) clippy $(WASM) --manifest-path $(PROBE) -- -D warnings
	$(RUST_BIN)/rustfmt --check --edition 2021 ../cmd/iopsgw/internal/plugintool/templates/rust/src/lib.rs
