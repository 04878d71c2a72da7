// Package policies holds the stock plugins that ship inside the binary.
package policies

import (
	"embed"
	"io/fs"
)

//go:embed builtin/*.wasm
var files embed.FS

// FS holds NAME.wasm for each module that a config can name as builtin:NAME.
var FS, _ = fs.Sub(files, "builtin") // fails only on a malformed name
