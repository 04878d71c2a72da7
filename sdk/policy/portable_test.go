package policy_test

import (
	"fmt"
	"go/ast"
	"go/build"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const module = "example.com/iopsgw/"

// None of these needs package reflect, goroutines or an operating system.
var allowedImports = regexp.MustCompile(`^(bytes|errors|math|sort|strconv|strings|time|unsafe)$`)

// A checker finds what Go 1.19, or an old TinyGo, would not take.
type checker struct {
	t        *testing.T
	context  build.Context
	files    *token.FileSet
	standard types.Importer
	checked  map[string]*types.Package
	newer    map[string]bool // "strings.CutPrefix", "time.Time.Compare"
	faults   []string
}

func newChecker(t *testing.T, goos, goarch string, tags ...string) *checker {
	c := &checker{
		t: t, context: build.Default, files: token.NewFileSet(), standard: importer.Default(),
		checked: map[string]*types.Package{}, newer: map[string]bool{},
	}
	c.context.GOOS, c.context.GOARCH, c.context.BuildTags = goos, goarch, tags
	addition := regexp.MustCompile(`(?m)^pkg (\w+), (?:method \(\*?(\w+)[^)]*\)|func|const|var|type) (\w+)(.*)`)
	lists, _ := filepath.Glob(filepath.Join(build.Default.GOROOT, "api", "go1.[2-9][0-9].txt"))
	for _, list := range lists {
		text, err := os.ReadFile(list)
		if err != nil {
			t.Fatal(err)
		}
		for _, m := range addition.FindAllStringSubmatch(string(text), -1) {
			if !strings.Contains(m[4], "//deprecated") {
				c.newer[strings.Replace(m[1]+"."+m[2]+"."+m[3], "..", ".", 1)] = true
			}
		}
	}
	return c
}

func (c *checker) Import(path string) (*types.Package, error) {
	if !strings.HasPrefix(path, module) {
		if standardGoOnly := path == "runtime" && c.context.GOOS == "wasip1"; !standardGoOnly && !allowedImports.MatchString(path) {
			c.faults = append(c.faults, "import of "+path)
		}
		return c.standard.Import(path)
	}
	if c.checked[path] == nil {
		dir := filepath.Join("..", "..", strings.TrimPrefix(path, module))
		pkg, err := c.context.ImportDir(dir, 0)
		if err != nil {
			return nil, err
		}
		var files []*ast.File
		for _, name := range pkg.GoFiles {
			files = append(files, c.parse(filepath.Join(dir, name), nil))
		}
		c.checked[path] = c.check(path, files...)
	}
	return c.checked[path], nil
}

func (c *checker) parse(path string, source any) *ast.File {
	file, err := parser.ParseFile(c.files, path, source, 0)
	if err != nil {
		c.t.Fatal(err)
	}
	return file
}

func (c *checker) check(path string, files ...*ast.File) *types.Package {
	config := types.Config{GoVersion: "go1.19", Importer: c, Error: func(err error) { c.faults = append(c.faults, err.Error()) }}
	info := types.Info{Uses: map[*ast.Ident]types.Object{}}
	pkg, _ := config.Check(path, c.files, files, &info) // faults go to config.Error
	for _, file := range files {
		ast.Inspect(file, func(n ast.Node) bool {
			var banned string
			switch n := n.(type) {
			case *ast.GoStmt:
				banned = "a goroutine"
			case *ast.Ident:
				if name := nameOf(info.Uses[n]); name == "recover" || c.newer[name] {
					banned = name
				}
			}
			if banned != "" {
				c.faults = append(c.faults, fmt.Sprint(c.files.Position(n.Pos()), ": ", banned))
			}
			return true
		})
	}
	return pkg
}

func nameOf(o types.Object) string {
	switch o := o.(type) {
	case nil:
		return ""
	case *types.Func:
		return strings.NewReplacer("(", "", ")", "", "*", "").Replace(o.FullName())
	}
	if o.Pkg() == nil {
		return o.Name()
	}
	return o.Pkg().Path() + "." + o.Name()
}

func TestGuestCodeKeepsToGo119(t *testing.T) {
	for name, c := range map[string]*checker{
		"standard Go": newChecker(t, "wasip1", "wasm"),
		"TinyGo":      newChecker(t, "linux", "arm", "tinygo", "tinygo.wasm"),
		"native":      newChecker(t, "linux", "amd64"),
	} {
		// The probe imports the whole SDK.
		for _, path := range []string{"sdk/conformance/go", "policies/need-to-know", "policies/long-talker"} {
			if _, err := c.Import(module + path); err != nil {
				t.Fatal(err)
			}
		}
		c.check("template", c.parse("../../cmd/iopsgw/internal/plugintool/templates/go/main.go.tmpl", nil))
		if len(c.faults) > 0 {
			t.Errorf("%s:\n%s", name, strings.Join(c.faults, "\n"))
		}
	}
}

func TestTheCheckerFindsFaults(t *testing.T) {
	c := newChecker(t, "wasip1", "wasm")
	c.check("bad", c.parse("bad.go", `package bad
		import ("fmt"; "strings"; "time")
		func f(t time.Time) {
			go fmt.Println(min(1, 2), recover(), t.Compare(t), time.DateOnly)
			strings.CutPrefix("", "")
		}`))
	found := strings.Join(c.faults, "\n")
	for _, want := range []string{"import of fmt", "goroutine", "min requires go1.21", "recover", "time.Time.Compare", "time.DateOnly", "strings.CutPrefix"} {
		if !strings.Contains(found, want) {
			t.Errorf("%q is not among:\n%s", want, found)
		}
	}
}
