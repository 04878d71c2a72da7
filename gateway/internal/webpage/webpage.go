// Package webpage is what the console and the browser radio share: their security headers, and a few files.
package webpage

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
)

//go:embed common
var common embed.FS

// Serve serves the files in a page's folder "static", and the common ones as if they were there too.
func Serve(page embed.FS) http.Handler { return http.FileServerFS(files{page}) }

type files struct{ page embed.FS }

func (f files) Open(name string) (fs.File, error) {
	if own, err := f.page.Open(path.Join("static", name)); err == nil {
		return own, nil
	}
	return common.Open(path.Join("common", name))
}

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// SetHeaders keeps a page from loading anything from elsewhere, and from turning text into markup.
// There is no Strict-Transport-Security, with which nobody could click through a certificate's warning.
func SetHeaders(h http.Header) {
	h.Set("Content-Security-Policy", contentSecurityPolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cache-Control", "no-store")
}
