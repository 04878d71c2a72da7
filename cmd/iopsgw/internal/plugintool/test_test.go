package plugintool

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func write(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error %v, want one with %q", err, part)
	}
}

func wantOutput(t *testing.T, out *strings.Builder, want string) {
	t.Helper()
	got := regexp.MustCompile(`(?m) \(fuel \d+\)| +$`).ReplaceAllString(out.String(), "")
	if diff := cmp.Diff(strings.TrimPrefix(want, "\n"), got); diff != "" {
		t.Errorf("output (-want +got):\n%s", diff)
	}
}

func TestShowsExpectedBesideActual(t *testing.T) {
	var out strings.Builder
	err := Test(t.Context(), &out, "builtin:sds-rules", write(t, "cases.yaml", `
config: {rate: {messages: 2}, redact: {words: bravo}}
cases:
  - {name: "fine\e[2J", content: {}, expect: {verdict: allow}}
  - name: flood
    steps:
      - {content: {}, expect: {verdict: allow}}
      - {content: {}, repeat: 5, expect: {verdict: allow}}
  - content: {payloads: [{data: "bravo\e"}], recipients: [{id: medic2}]}
    expect: {verdict: amend, reason: masked, payloads: [{data: a}, {data: b}], dropped: medic2, logs: "info: x"}
  - {name: wrong hook, priority: {}, expect: {verdict: high}}
  - {name: not refused, refused: oops}
  - {name: after it all is well, content: {}, repeat: 2, expect: {verdict: allow}}
`))
	wantError(t, err, "4 of 6 cases failed")
	wantOutput(t, &out, `
ok    "fine\x1b[2J"
FAIL  flood, step 2, call 2
               expected  actual
    ! verdict  allow     deny
      reason             "more than 2 messages in 60 s"
FAIL  case 3
                  expected    actual
      verdict     amend       amend
    ! reason      "masked"    "redacted"
    ! payload 1   "text: a"   "text: hex:2a2a2a2a2a1b"
    ! payload 2   "text: b"   nothing
    ! dropped     ["medic2"]  []
    ! log line 1  "info: x"   nothing
FAIL  wrong hook
               expected  actual
    ! verdict  high      no_opinion
      the module does not export this hook
FAIL  not refused
            expected             actual
    ! load  refused with "oops"  accepted
ok    after it all is well
`)
}

func TestEveryExpectationCanFail(t *testing.T) {
	for _, c := range []struct{ testCase, row string }{
		{`format: {}, expect: {verdict: formatted, content_type: text/xml}`, "! content_type"},
		{`format: {}, expect: {verdict: formatted, body: "{}"}`, "! body line 1"},
		{`format: {}, expect: {verdict: formatted, body_contains: [version, zebra]}`, `to contain "zebra"`},
		{`format: {}, expect: {verdict: formatted, max_fuel: 10}`, "at most 10"},
		{`format: {}, expect: {verdict: formatted}, config: {a: 1}`, "a: unknown key"},
		{`refused: "b: unknown key", config: {a: 1}`, "a: unknown key"},
	} {
		var out strings.Builder
		wantError(t, Test(t.Context(), &out, "builtin:json", write(t, "cases.yaml", "cases: [{"+c.testCase+"}]")), "1 of 1 case failed")
		if !strings.Contains(out.String(), c.row) {
			t.Errorf("%s: no %q in:\n%s", c.testCase, c.row, &out)
		}
	}
}

func TestFaultsInTheCasesAreNamed(t *testing.T) {
	for cases, want := range map[string]string{
		"":                        "cases: there are none",
		"version: 2\ncases: [{}]": "cases.yaml:1:1: version: this program reads version 1",
		"cases: [{priority: {}}]": "expect needs a verdict",
		"cases: [{priorty: {}}]":  `did you mean "priority"?`,
		"cases: [{priority: {}, expect: {verdict: ok}}]":                     `unknown value "ok"`,
		"cases: [{expect: {verdict: deny}}]":                                 "needs exactly one request",
		"cases: [{priority: {}, format: {}}]":                                "needs exactly one request",
		"cases: [{priority: {}, repeat: -1}]":                                "repeat: must be from 1",
		"cases: [{priority: {}, after: -1s}]":                                "after: must not be negative",
		"cases: [{priority: {time: 2026-01-01T00:00:00Z}, after: 1s}]":       "keep one of the two",
		"cases: [{priority: {}, refused: x}]":                                "make this two cases",
		"cases: [{priority: {}, steps: [{priority: {}}]}]":                   "inside a step",
		"cases: [{expect: {reason: x}, steps: [{priority: {}}]}]":            "inside a step",
		"cases: [{subscribe: {user: {id: a}, group: {id: b}}}]":              "not both",
		"limits: {fuel: -1}\ncases: [{format: {}, expect: {verdict: deny}}]": "limits.fuel",
	} {
		var out strings.Builder
		if err := Test(t.Context(), &out, "builtin:json", write(t, "cases.yaml", cases)); err == nil || !strings.Contains(err.Error()+out.String(), want) {
			t.Errorf("%q: got %v, want %q", cases, err, want)
		}
	}
}

func TestFaultsInTheModuleAreNamed(t *testing.T) {
	cases := write(t, "cases.yaml", "cases: [{refused: Assembly}]")
	wantError(t, Test(t.Context(), t.Output(), write(t, "text.wasm", "hello"), cases), "text.wasm: ")
	wantError(t, Test(t.Context(), t.Output(), "builtin:visiblity", cases), `did you mean "visibility"?`)
	wantError(t, Test(t.Context(), t.Output(), "absent.wasm", cases), "no such file")
}

func TestAnInterruptEndsTheRunAndPassesNothing(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	var out strings.Builder
	cases := write(t, "cases.yaml", "cases: [{subscribe: {}, repeat: 1000000, expect: {verdict: allow}}]")
	if wantError(t, Test(ctx, &out, "builtin:visibility", cases), "canceled"); out.Len() > 0 {
		t.Errorf("it printed %q", &out)
	}
}
