//go:build slow

package release

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// releases lists the released commits. Every check runs against each.
var releases = []string{
	"73add1c",
}

// A build is one version of the project: a release, or this checkout.
type build struct{ name, tree, binary string }

func today(t *testing.T) build { return build{"this checkout", testenv.Root(t), testenv.Binary(t)} }

var building sync.Mutex

// released returns every release. Each is built once, and then kept under bin.
// That may download modules, so call it before entering a network namespace.
func released(t *testing.T) (all []build) {
	t.Helper()
	building.Lock()
	defer building.Unlock()
	for _, commit := range releases {
		dir := filepath.Join(testenv.Root(t), "bin", "release", commit)
		b := build{commit, filepath.Join(dir, "tree"), filepath.Join(dir, "iopsgw")}
		makeOnce(t, b.tree, func(path string) { extract(t, commit, path) })
		makeOnce(t, b.binary, func(path string) { e2e.Run(t, b.tree, "go", "build", "-buildvcs=false", "-o", path, "./cmd/iopsgw") })
		all = append(all, b)
	}
	return all
}

// eachRelease runs a check against each release, beside the other tests.
func eachRelease(t *testing.T, check func(t *testing.T, old build)) {
	t.Parallel()
	for _, old := range released(t) {
		t.Run(old.name, func(t *testing.T) { check(t, old) })
	}
}

// eachReleaseInNamespace is eachRelease for a check that needs multicast or fixed ports.
func eachReleaseInNamespace(t *testing.T, check func(t *testing.T, old build)) {
	t.Parallel()
	all := released(t)
	testenv.InNamespace(t, func() {
		for _, old := range all {
			t.Run(old.name, func(t *testing.T) { check(t, old) })
		}
	})
}

// makeOnce has create write a file or folder that is not there yet. An interrupted run leaves none that is half made.
func makeOnce(t *testing.T, path string, create func(path string)) {
	t.Helper()
	if _, err := os.Stat(path); err == nil {
		return
	}
	e2e.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	scratch, err := os.MkdirTemp(filepath.Dir(path), "making") //nolint:usetesting // a rename needs the same file system
	e2e.Must(t, err)
	defer os.RemoveAll(scratch)
	create(filepath.Join(scratch, "made"))
	if err := os.Rename(filepath.Join(scratch, "made"), path); !os.IsExist(err) { // another run may have been faster
		e2e.Must(t, err)
	}
}

// extract writes a commit's files, or those under the paths, into a new folder.
func extract(t *testing.T, commit, dir string, paths ...string) {
	t.Helper()
	git, root, archive := testenv.Program(t, "git"), testenv.Root(t), filepath.Join(t.TempDir(), "tree.tar")
	if exec.CommandContext(t.Context(), git, "-C", root, "cat-file", "-e", commit+"^{commit}").Run() != nil {
		testenv.Missing(t, "the repository's history, with commit "+commit+" (in a shallow clone: git fetch --unshallow)")
	}
	e2e.Run(t, root, git, append([]string{"archive", "--output", archive, commit}, paths...)...)
	e2e.Must(t, os.Mkdir(dir, 0o755))
	e2e.Run(t, dir, testenv.Program(t, "tar"), "-xf", archive, "--no-same-owner")
}

// try runs the binary in dir, and returns all its output and whether it succeeded.
func (b build) try(t *testing.T, dir, input string, args ...string) (out string, ok bool) {
	t.Helper()
	command := exec.CommandContext(t.Context(), b.binary, args...)
	command.Dir, command.Stdin = dir, strings.NewReader(input)
	text, err := command.CombinedOutput()
	if command.ProcessState == nil {
		t.Fatal(err)
	}
	return string(text), err == nil
}

// serve starts the build's gateway in a new folder.
func (b build) serve(t *testing.T, config string, files map[string][]byte) *e2e.Gateway {
	t.Helper()
	g := &e2e.Gateway{T: t, Dir: t.TempDir(), Binary: b.binary}
	for name, content := range files {
		g.Write(name, content)
	}
	g.Write("site.yaml", []byte(config))
	g.Start()
	return g
}

// glob returns the paths in the tree that match. There must be some.
func (b build) glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(b.tree, pattern))
	if len(paths) == 0 {
		t.Fatalf("%s has no %s", b.name, pattern)
	}
	return paths
}

// find returns the submatches of an expression in the files that match a pattern. There must be some.
func (b build) find(t *testing.T, pattern, expression string) (all [][]string) {
	t.Helper()
	for _, path := range b.glob(t, pattern) {
		all = append(all, regexp.MustCompile(expression).FindAllStringSubmatch(read(t, path), -1)...)
	}
	if len(all) == 0 {
		t.Fatalf("nothing in %s of %s matches %s", pattern, b.name, expression)
	}
	return all
}

// features is a set of things that a program may rely on, each in words, such as "iopsgw export takes --audit".
type features map[string]bool

func (f features) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// keepsAll lists the features of a release and of this checkout in the same way, and fails for each that is gone.
// The samples must be among the release's: they show that the listing works.
func keepsAll(t *testing.T, old build, list func(*testing.T, build) features, samples ...string) {
	t.Helper()
	before := list(t, old)
	for _, sample := range samples {
		if !before[sample] {
			t.Fatalf("the listing of %s lacks %q:\n%s", old.name, sample, strings.Join(slices.Sorted(maps.Keys(before)), "\n"))
		}
	}
	now := list(t, today(t))
	for _, feature := range slices.Sorted(maps.Keys(before)) {
		if !now[feature] {
			t.Errorf("true of %s, but no longer: %s", old.name, feature)
		}
	}
	t.Logf("compared %d features", len(before))
}
