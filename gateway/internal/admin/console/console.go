// Package console is the operator's screen: plain HTML, CSS and JavaScript modules, with no build step.
// The files hold nothing of the site, so they are served without a token.
package console

import (
	"embed"
	"io/fs"
	"net/http"
)

//go:embed static
var embedded embed.FS

var files, _ = fs.Sub(embedded, "static") // the name is valid

// Handler serves the files.
var Handler = http.FileServerFS(files)
