// Package sdk carries the source of the plugin SDKs, so that `iopsgw plugin new`
// works offline. Programs use the packages below this one.
package sdk

import "embed"

// Source holds the Go SDK under policy/ and the Rust crate under rust/, whichever files they have.
//
//go:embed policy rust/Cargo.toml rust/src
var Source embed.FS
