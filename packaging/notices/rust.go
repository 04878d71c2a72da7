package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// The built-in plugins are built with this Debian package. It has the crates that they can link,
// and a copyright file in Debian's machine-readable format.
const (
	rustPackage   = "libstd-rust-dev-wasm32"
	rustLibraries = "/usr/lib/rustlib/wasm32-unknown-unknown/lib/lib*.rlib"
	rustCopyright = "/usr/share/doc/" + rustPackage + "/copyright"
)

var (
	// ownCrates are in Rust's own source. Each other crate must have a paragraph in the copyright file.
	ownCrates = regexp.MustCompile(`^(core|alloc|std|std_detect|test|proc_macro|unwind|panic_\w+|rustc_std_workspace_\w+)$`)
	// In Cargo.lock, only a crate from outside the workspace has a source.
	outsideCrate = regexp.MustCompile(`(?m)^name = "(.*)"\nversion = ".*"\nsource = `)
)

// rustNotice covers the built-in plugins. They use no crate but Rust's own library and what that brings.
func rustNotice(checkout string) (n notice, err error) {
	lock, err := os.ReadFile(filepath.Join(checkout, "policies", "Cargo.lock"))
	if err != nil {
		return n, err
	} else if crate := outsideCrate.FindSubmatch(lock); crate != nil {
		return n, fmt.Errorf("the built-in plugins use the crate %s, which has no notice", crate[1])
	}
	crates, _ := filepath.Glob(rustLibraries) // the pattern is valid
	copyright, err := os.ReadFile(rustCopyright)
	if err != nil || crates == nil {
		return n, fmt.Errorf("the notices of the built-in plugins come from Debian's %s; install it", rustPackage)
	}
	for i, library := range crates {
		crates[i], _, _ = strings.Cut(strings.TrimPrefix(filepath.Base(library), "lib"), "-")
	}
	n.part = "The Rust standard library and its crates, as far as the built-in plugins use them"
	n.text, err = describeCrates(crates, string(copyright))
	return n, err
}

// describeCrates gives each crate's holders and licence, and then the text of those licences.
func describeCrates(crates []string, copyright string) (string, error) {
	paragraphs, byTerms := strings.Split(copyright, "\n\n"), map[string][]string{}
	for _, crate := range crates {
		terms := termsOf(paragraphs, crate)
		if terms == "" {
			return "", fmt.Errorf("the crate %s has no notice in %s", crate, rustCopyright)
		}
		byTerms[terms] = append(byTerms[terms], crate)
	}
	var text strings.Builder
	var licences []string
	for _, terms := range slices.Sorted(maps.Keys(byTerms)) {
		fmt.Fprintf(&text, "Crates: %s\n%s\n\n", strings.Join(byTerms[terms], ", "), terms)
		_, choices, _ := strings.Cut(terms, "\nLicense:")
		licences = append(licences, strings.Fields(choices)...)
	}
	for _, p := range paragraphs {
		heading, _, _ := strings.Cut(p, "\n")
		if name, isText := strings.CutPrefix(heading, "License: "); isText && slices.Contains(licences, name) {
			text.WriteString(strings.ReplaceAll(p, "\n .\n", "\n\n") + "\n\n")
		}
	}
	return text.String(), nil
}

// termsOf returns the holders and the licence of the last paragraph that covers a crate.
func termsOf(paragraphs []string, crate string) (terms string) {
	vendored := regexp.MustCompile(`^vendor/` + crate + `(_\d[\d.*]*)?/\*$`) // perhaps with a version
	for _, p := range paragraphs {
		head, rest, _ := strings.Cut(p, "\nCopyright:")
		_, patterns, isFiles := strings.Cut("\n"+head, "\nFiles:")
		covers := func(pattern string) bool {
			if ownCrates.MatchString(crate) {
				return pattern == "library/*"
			}
			return vendored.MatchString(strings.ReplaceAll(pattern, "-", "_"))
		}
		if isFiles && slices.ContainsFunc(strings.Fields(patterns), covers) {
			terms, _, _ = strings.Cut("Copyright:"+rest, "\nComment:")
		}
	}
	return terms
}
