package plugintool

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/test/guesttest"
	"example.com/iopsgw/test/testenv"
)

// A block is a fenced part of a page.
type block struct{ language, text string }

func blocksOf(t *testing.T, page string) (blocks []block) {
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		blocks = append(blocks, block{m[1], m[2]})
	}
	return blocks
}

func TestTheReferencesCasesPass(t *testing.T) {
	path := write(t, "cases.yaml", blocksOf(t, "plugins/sdk.md")[0].text)
	if err := Test(t.Context(), t.Output(), "builtin:sds-rules", path); err != nil {
		t.Error(err)
	}
}

func TestTheCExampleWorksAndItsRefusedFeaturesAreNamed(t *testing.T) {
	clang, blocks := testenv.Program(t, "clang-14"), blocksOf(t, "plugins/abi.md")
	i := slices.IndexFunc(blocks, func(b block) bool { return b.language == "c" })
	build := func(source string, flags ...string) string {
		dir := filepath.Dir(write(t, "plugin.c", source))
		guesttest.Run(t, dir, nil, clang, append(strings.Fields(blocks[i+1].text)[1:], flags...)...)
		return filepath.Join(dir, "plugin.wasm")
	}
	cases := write(t, "cases.yaml", `cases:
  - {subscribe: {subscriber: {id: a, agency: fire}, user: {id: b, agency: police}}, expect: {verdict: deny, reason: police only}}
  - {subscribe: {subscriber: {agency: police}, user: {agency: police}}, expect: {verdict: no_opinion}}
  - {subscribe: {subscriber: {agency: fire}, user: {agency: policed}}, expect: {verdict: no_opinion}}`)
	if err := Test(t.Context(), t.Output(), build(blocks[i].text), cases); err != nil {
		t.Error(err)
	}

	tail := blocks[i].text + `EXPORT("last") void last(int n) { reason("x", n); }`
	wantError(t, Inspect(t.Output(), build(tail, "-mtail-call")), "it has tail calls, which plugins cannot use: build it with -mno-tail-call")
	if err := Inspect(t.Output(), build(tail, "-mtail-call", "-mno-tail-call")); err != nil {
		t.Error(err)
	}
	wantError(t, Inspect(t.Output(), build(tail, "-matomics", "-mbulk-memory", "-Wl,--shared-memory,--max-memory=1048576")), "it has threads")
	wantError(t, Inspect(t.Output(), build(tail, "--target=wasm64", "-w")), "it has 64-bit memory")
	wantError(t, Inspect(t.Output(), build(tail+`__attribute__((import_name("abort"))) void stop(void); EXPORT("f") void f(void) { stop(); }`)), "--use abort=")
}
