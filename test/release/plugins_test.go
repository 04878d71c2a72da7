//go:build slow

package release

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/guesttest"
	"example.com/iopsgw/test/testenv"
)

func TestTheReleasesStockPluginsPassTheirCases(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		for _, module := range old.glob(t, "policies/builtin/*.wasm") {
			name := strings.TrimSuffix(filepath.Base(module), ".wasm")
			cases := filepath.Join(old.tree, "policies", name, "cases.yaml")
			guesttest.PassCases(t, module, cases)
			guesttest.PassCases(t, "builtin:"+name, cases) // which is what a site's config gets after an upgrade
		}
	})
}

// Built with the release's SDK, they check today's host. Built with today's, they check the SDK's
// WebAssembly exports, which apidiff does not see.
func TestTheReleasesGoPluginsPassTheirCasesWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	eachRelease(t, func(t *testing.T, old build) {
		sources := map[string]string{filepath.Join(old.tree, "sdk/conformance/go/main.go"): "../cases.yaml"}
		for _, source := range old.glob(t, "policies/*/main.go") {
			sources[source] = "cases.yaml"
		}
		for source, cases := range sources {
			for _, sdk := range []build{old, today(t)} {
				t.Run(filepath.Base(filepath.Dir(source))+" with the SDK of "+sdk.name, func(t *testing.T) {
					module := filepath.Join(t.TempDir(), "plugin.wasm")
					// A file that is named by its path takes its imports from the module that the build runs in.
					guesttest.Run(t, sdk.tree, []string{"GOOS=wasip1", "GOARCH=wasm"},
						"go", "build", "-buildmode=c-shared", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", module, source)
					guesttest.PassCases(t, module, filepath.Join(filepath.Dir(source), cases))
				})
			}
		}
	})
}

func TestTheReleasesRustPluginsBuildWithTodaysSDK(t *testing.T) {
	guesttest.NeedRust(t)
	eachRelease(t, func(t *testing.T, old build) {
		// It is kept, so that Cargo builds only what has changed. The underscore hides its Go files from this module.
		dir := filepath.Join(filepath.Dir(old.tree), "_rust")
		makeOnce(t, dir, func(path string) {
			extract(t, old.name, path, "policies", "sdk/conformance")
			e2e.Run(t, path, old.binary, "plugin", "new", "--lang", "rust", "starter")
			e2e.Must(t, os.RemoveAll(filepath.Join(path, "starter/sdk")))
			for _, link := range []string{"sdk/rust", "starter/sdk"} {
				e2e.Must(t, os.Symlink("../../../../../sdk/rust", filepath.Join(path, link)))
			}
		})
		cargo := func(project string, args ...string) {
			guesttest.Run(t, filepath.Join(dir, project), []string{"PATH=" + guesttest.RustPath(), "CARGO_TARGET_DIR=target"},
				guesttest.RustBin+"/cargo", append(args, "--offline")...)
		}
		cargo("policies", "check", "--target", "wasm32-unknown-unknown")
		cargo("starter", "test", "--lib") // which uses the SDK's test host
		cargo("sdk/conformance/rust", "build", "--release", "--target", "wasm32-unknown-unknown")
		guesttest.PassCases(t, filepath.Join(dir, "sdk/conformance/rust/target/wasm32-unknown-unknown/release/probe.wasm"),
			filepath.Join(dir, "sdk/conformance/cases.yaml"))
	})
}

// This covers what none of those plugins uses, but by name only.
func TestTheRustSDKKeepsItsPublicNames(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		keepsAll(t, old, func(t *testing.T, b build) features {
			all := features{}
			for _, item := range b.find(t, "sdk/rust/src/*.rs", `(?m)^\s*pub (?:const )?((?:fn|struct|enum|trait|type|const|mod) \w+|\w+:)`) {
				all.add("the Rust SDK has pub %s", item[1])
			}
			return all
		}, "the Rust SDK has pub mod content")
	})
}
