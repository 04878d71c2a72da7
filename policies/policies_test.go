package policies_test

import (
	"bytes"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/plugins"
	"example.com/iopsgw/test/guesttest"
)

// each runs a test for each policy that has such a source file.
func each(t *testing.T, source string, least int, test func(t *testing.T, name string)) {
	sources, _ := filepath.Glob(source)
	sources = slices.DeleteFunc(sources, func(path string) bool { return strings.HasPrefix(path, "common/") || strings.HasPrefix(path, "sdk/") })
	if len(sources) < least {
		t.Fatalf("found only %v", sources)
	}
	for _, path := range sources {
		name, _, _ := strings.Cut(path, "/")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, name)
		})
	}
}

func passCases(t *testing.T, name, module string) {
	guesttest.PassCases(t, module, filepath.Join(name, "cases.yaml"))
}

func TestBuiltinPolicies(t *testing.T) {
	each(t, "*/src/lib.rs", 6, func(t *testing.T, name string) { passCases(t, name, "builtin:"+name) })
}

func TestMutualAidReplacesVisibilityUnderOneConfig(t *testing.T) {
	for name, want := range map[string]plugins.Verdict{"visibility": plugins.Deny, "mutual-aid": plugins.Allow} {
		got, _ := guesttest.Load(t, "builtin/"+name+".wasm", `{"see_all": {"role": "commander"}}`).Call(plugins.Request{
			Subscribe: &plugins.SubscribeRequest{Subscriber: plugins.User{Agency: "police"}, User: plugins.User{Agency: "ems"}},
		})
		if got.Verdict != want {
			t.Errorf("%s: got %v, want %v", name, got.Verdict, want)
		}
	}
}

// FuzzRedaction holds the policy to a regular expression for the same rule.
func FuzzRedaction(f *testing.F) {
	module := guesttest.Load(f, "builtin/sds-rules.wasm", `{"redact": {"words": ["ab", "abc", "b", "ba"], "digits": 3}}`)
	f.Add([]byte{0, 1, 4, 0, 1, 2, 5, 1, 4, 6, 4, 6, 5, 6, 4, 4, 6, 3, 1, 4, 1, 3})
	word, number := regexp.MustCompile(`(?i)\b(ab|abc|b|ba)\b`), regexp.MustCompile(`\d([ -]?\d){2,}`)
	f.Fuzz(func(t *testing.T, picks []byte) {
		var text []byte
		for _, pick := range picks[:min(len(picks), 1000)] {
			text = append(text, "abcA -1."[pick%8])
		}
		want := bytes.Clone(text)
		for _, at := range append(word.FindAllIndex(text, -1), number.FindAllIndex(text, -1)...) {
			copy(want[at[0]:], strings.Repeat("*", at[1]-at[0]))
		}
		outcome, _ := module.Call(plugins.Request{Content: &plugins.ContentRequest{Payloads: []plugins.Payload{{Type: plugins.TextPayload, Data: text}}}})
		got := text
		if outcome.Verdict != plugins.Allow {
			got = outcome.Payloads[0].Data
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	})
}
