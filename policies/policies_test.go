package policies_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/guesttest"
	"example.com/iopsgw/test/testenv"
)

func TestBuiltinsMatchTheirSource(t *testing.T) {
	guesttest.NeedRust(t)
	guesttest.DependOn(t, ".", "../sdk/rust")
	out := t.TempDir()
	guesttest.Run(t, ".", nil, "make", "builtin", "OUT="+out, "CARGO_TARGET_DIR="+t.TempDir())
	built, _ := fs.Glob(os.DirFS(out), "*")
	shipped, _ := fs.Glob(policies.FS, "*")
	if fmt.Sprint(built) != fmt.Sprint(shipped) {
		t.Fatalf("the source gives %v, and the binary holds %v", built, shipped)
	}
	for _, name := range built {
		want, _ := os.ReadFile(filepath.Join(out, name))
		if bytes.Contains(want, []byte("/policies/")) {
			t.Errorf("%s holds the checkout's path, so it would differ in another", name)
		}
		if got, _ := fs.ReadFile(policies.FS, name); !bytes.Equal(got, want) {
			t.Errorf("%s is not what its source gives: run make -C policies builtin", name)
		}
	}
}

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

func TestBuiltinPoliciesSurviveAMillionCallsWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	each(t, "*/src/lib.rs", 6, func(t *testing.T, name string) { endure(t, name, "builtin/"+name+".wasm", 1_000_000) })
}

func TestGoPoliciesWithoutRace(t *testing.T) {
	each(t, "*/main.go", 1, func(t *testing.T, name string) {
		module := guesttest.Go(t, "./"+name)
		passCases(t, name, module)
		endure(t, name, module, 100_000) // its collector runs many times in these
	})
}

func sampleOf(t *testing.T, readme string) plugins.Spec {
	text, err := os.ReadFile(readme)
	if err != nil {
		t.Fatal(err)
	}
	var site struct {
		Plugins []plugins.Spec `koanf:"plugins"`
	}
	if _, err := conf.Parse(readme, regexp.MustCompile("(?s)```yaml\n(.*?)```").FindSubmatch(text)[1], &site); err != nil {
		t.Fatal(err)
	}
	return site.Plugins[0]
}

// endure fails if a policy, with its README's config, ever overruns its memory or fuel:
// in that many everyday calls, and then on the requests of a large site.
func endure(t *testing.T, name, path string, calls int) {
	module := guesttest.Load(t, path, string(sampleOf(t, filepath.Join(name, "README.md")).Config))
	// ask returns those of the requests that the policy has a hook for.
	ask := func(requests []plugins.Request) []plugins.Request {
		return slices.DeleteFunc(requests, func(r plugins.Request) bool {
			outcome, lines := module.Call(r)
			if outcome.Verdict == plugins.Failed {
				t.Fatal(outcome.Reason, lines)
			}
			return outcome.Fuel == 0
		})
	}
	var everyday []plugins.Request
	for i := range 1000 {
		everyday = append(everyday, ask(requests(i, 3, 1))...)
	}
	for range calls / len(everyday) {
		ask(everyday)
	}
	large := requests(2, 300, 20)
	for range 50 {
		large = ask(large)
	}
}

// requests returns the nth request to each hook, at a site with that many users.
func requests(n, users, sentences int) []plugins.Request {
	now := time.Unix(1e9+int64(n), 0)
	user := func(i int) plugins.User {
		id := fmt.Sprint("unit", i)
		return plugins.User{
			ID: mc.UserID(id), ServiceID: mc.ServiceID("sip:" + id + "@iops.example"), Agency: []mc.Agency{"fire", "police"}[i%2],
			Class:      mc.Class(i % 3), // a third are in an emergency, and so pass any rate limit
			Attributes: plugins.Attributes{"role": "officer", "clearance": []string{"", "secret"}[i%2], "unit": "protection"},
		}
	}
	content := &plugins.ContentRequest{Time: now, Sender: user(n), Payloads: []plugins.Payload{
		{Type: plugins.TextPayload, Data: bytes.Repeat([]byte("[secret] Bravo six, call 0123 456 789 now. "), sentences)},
	}}
	format := &plugins.FormatRequest{Time: now, Kind: plugins.SiteReport, Location: plugins.Location{Lat: 1.5, Lon: 2.5}}
	for i := 0; i < users; i++ {
		content.Recipients = append(content.Recipients, user(i))
		format.Users = append(format.Users, content.Recipients[i].ServiceID)
	}
	return []plugins.Request{
		{Priority: &plugins.PriorityRequest{Time: now, User: user(n), Site: plugins.Site{AgencyPriorityUsers: n % 8}}},
		{Subscribe: &plugins.SubscribeRequest{Time: now, Subscriber: user(n), User: user(n / 2)}},
		{Content: content},
		{Format: format},
	}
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
