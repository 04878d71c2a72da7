//go:build slow

package release

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"example.com/iopsgw/test/e2e"
)

func TestTheGoAPIIsKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		for _, change := range apidiff.ModuleChanges(publicAPI(t, old), publicAPI(t, today(t))).Changes {
			if !change.Compatible {
				t.Error(change.Message)
			}
		}
	})
}

func publicAPI(t *testing.T, b build) *apidiff.Module {
	module := &apidiff.Module{Path: "example.com/iopsgw"}
	for _, p := range b.load(t, packages.NeedTypes, "./gateway/...", "./plugins/...", "./policies/...", "./sdk/...") {
		if p.Name != "main" && !slices.Contains(strings.Split(p.PkgPath, "/"), "internal") {
			module.Packages = append(module.Packages, p.Types)
		}
	}
	if len(module.Packages) == 0 {
		t.Fatalf("%s has no public packages", b.name)
	}
	return module
}

// load returns packages of the tree, which must compile.
func (b build) load(t *testing.T, mode packages.LoadMode, patterns ...string) []*packages.Package {
	t.Helper()
	all, err := packages.Load(&packages.Config{
		Context: t.Context(), Dir: b.tree, Mode: mode | packages.NeedName, BuildFlags: []string{"-buildvcs=false"},
	}, patterns...)
	e2e.Must(t, err)
	for _, p := range all {
		if len(p.Errors) > 0 {
			t.Fatalf("%s of %s: %v", p.PkgPath, b.name, p.Errors)
		}
	}
	return all
}
