package main

import (
	"debug/buildinfo"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"example.com/iopsgw/test/testenv"
)

func TestEveryLinkedModuleHasItsNotice(t *testing.T) {
	if _, err := os.Stat(rustCopyright); err != nil {
		testenv.Missing(t, "Debian's "+rustPackage)
	}
	var out strings.Builder
	if err := run(&out, []string{testenv.Binary(t)}); err != nil {
		t.Fatal(err)
	}
	built, err := buildinfo.ReadFile(testenv.Binary(t))
	if err != nil || len(built.Deps) == 0 {
		t.Fatal("the binary lists no modules: ", err)
	}
	wanted := []string{
		built.GoVersion + " (LICENSE)", "The Go Authors", "The Rust Project Developers", "dlmalloc", "Permission is hereby granted",
		"(NOTICE)", "(json/LICENSE)", // Apache's licence asks for the first, and go-jose has the second in a folder
	}
	for _, dep := range built.Deps {
		wanted = append(wanted, "\n"+dep.Path+" "+dep.Version+" (")
	}
	for _, want := range wanted {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the notices lack %q", want)
		}
	}
}

func TestAPartWithNoLicenceIsAnError(t *testing.T) {
	dir := t.TempDir()
	err := os.CopyFS(dir, fstest.MapFS{
		"license.go": {Data: []byte("package x")}, "NOTICE": {Data: []byte("x")}, "LICENSE": {Data: []byte("\n")}, "sub/LICENSE": {Data: []byte("x")},
		"policies/Cargo.lock": {Data: []byte("[[package]]\nname = \"serde\"\nversion = \"1.0.0\"\nsource = \"registry\"\n")},
	})
	if err != nil {
		t.Fatal(err)
	}
	m := module{dir, []string{filepath.Join(dir, "sub")}}
	if _, err := m.notices("x v1"); err == nil || !strings.Contains(err.Error(), "x v1 is linked, and has no licence") {
		t.Errorf("a Go module gives %v", err)
	}
	if _, err := rustNotice(dir); err == nil || !strings.Contains(err.Error(), "crate serde") {
		t.Errorf("a crate gives %v", err)
	}
	if _, err := describeCrates([]string{"a", "b"}, "Files: vendor/a/*\nCopyright: A\nLicense: MIT"); err == nil || !strings.Contains(err.Error(), "crate b has no notice") {
		t.Errorf("a crate of Rust's library gives %v", err)
	}
}
