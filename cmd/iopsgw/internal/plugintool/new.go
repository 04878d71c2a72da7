package plugintool

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.com/iopsgw/sdk"
)

// A template's name loses its .tmpl, which keeps it from this module's own tools.
//
//go:embed all:templates
var templates embed.FS

// New writes a plugin project in "go" or "rust", with its own copy of the SDK, to a new or empty folder.
func New(lang, dir string) error {
	sdkDir, ok := map[string]string{"go": "policy", "rust": "rust"}[lang]
	if !ok {
		return fmt.Errorf("unknown language %q: use go or rust", lang)
	}
	if entries, err := os.ReadDir(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	} else if len(entries) > 0 {
		return fmt.Errorf("%s is not empty: name a new folder", dir)
	}
	if err := copyTree(sdk.Source, sdkDir, filepath.Join(dir, "sdk")); err != nil {
		return err
	}
	if err := copyTree(templates, "templates/both", dir); err != nil {
		return err
	}
	return copyTree(templates, "templates/"+lang, dir)
}

// copyTree copies what is under root, but for the Go SDK's own tests.
func copyTree(from fs.FS, root, to string) error {
	return fs.WalkDir(from, root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasSuffix(path, "_test.go") {
			return err
		}
		data, err := fs.ReadFile(from, path)
		if err != nil {
			return err
		}
		target := filepath.Join(to, strings.TrimSuffix(strings.TrimPrefix(path, root), ".tmpl"))
		if err := os.MkdirAll(filepath.Dir(target), 0o777); err != nil {
			return err
		}
		return os.WriteFile(target, data, 0o666)
	})
}
