// Package page is the radio's screen: plain HTML, CSS and JavaScript modules, with no build step.
// The files hold nothing of the site, so they are served to anybody.
package page

import (
	"embed"

	"example.com/iopsgw/gateway/internal/webpage"
)

//go:embed static
var embedded embed.FS

// Handler serves the files.
var Handler = webpage.Serve(embedded)
