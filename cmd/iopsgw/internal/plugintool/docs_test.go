package plugintool

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/test/guesttest"
	"example.com/iopsgw/test/manual"
	"example.com/iopsgw/test/testenv"
)

func TestTheReferencesCasesPass(t *testing.T) {
	path := write(t, "cases.yaml", manual.Blocks(t, "docs/plugins/sdk.md")[0].Text)
	if err := Test(t.Context(), t.Output(), "builtin:sds-rules", path); err != nil {
		t.Error(err)
	}
}

func TestTheCExampleWorksAndItsRefusedFeaturesAreNamed(t *testing.T) {
	clang, blocks := testenv.Program(t, "clang-14"), manual.Blocks(t, "docs/plugins/abi.md")
	i := slices.IndexFunc(blocks, func(b manual.Block) bool { return b.Language == "c" })
	build := func(source string, flags ...string) string {
		dir := filepath.Dir(write(t, "plugin.c", source))
		guesttest.Run(t, dir, nil, clang, append(strings.Fields(blocks[i+1].Text)[1:], flags...)...)
		return filepath.Join(dir, "plugin.wasm")
	}
	cases := write(t, "cases.yaml", `cases:
  - {subscribe: {subscriber: {id: a, agency: fire}, user: {id: b, agency: police}}, expect: {verdict: deny, reason: police only}}
  - {subscribe: {subscriber: {agency: police}, user: {agency: police}}, expect: {verdict: no_opinion}}
  - {subscribe: {subscriber: {agency: fire}, user: {agency: policed}}, expect: {verdict: no_opinion}}`)
	if err := Test(t.Context(), t.Output(), build(blocks[i].Text), cases); err != nil {
		t.Error(err)
	}

	tail := blocks[i].Text + `EXPORT("last") void last(int n) { reason("x", n); }`
	wantError(t, Inspect(t.Output(), build(tail, "-mtail-call")), "it has tail calls, which plugins cannot use: build it with -mno-tail-call")
	if err := Inspect(t.Output(), build(tail, "-mtail-call", "-mno-tail-call")); err != nil {
		t.Error(err)
	}
	wantError(t, Inspect(t.Output(), build(tail, "-matomics", "-mbulk-memory", "-Wl,--shared-memory,--max-memory=1048576")), "it has threads")
	wantError(t, Inspect(t.Output(), build(tail, "--target=wasm64", "-w")), "it has 64-bit memory")
	wantError(t, Inspect(t.Output(), build(tail+`__attribute__((import_name("abort"))) void stop(void); EXPORT("f") void f(void) { stop(); }`)), "--use abort=")
}
