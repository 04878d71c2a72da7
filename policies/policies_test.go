package policies_test

import (
	"bytes"
	"flag"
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
	"example.com/iopsgw/internal/plugintool"
	"example.com/iopsgw/internal/plugintool/guesttest"
	"example.com/iopsgw/internal/testenv"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/sdk/mc"
)

var calls = flag.Int("calls", 10_000, "calls that each policy must survive")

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

func TestBuiltinPolicies(t *testing.T) {
	testPolicies(t, "*/src/lib.rs", 6, func(_ *testing.T, name string) string { return filepath.Join("builtin", name+".wasm") })
}

func TestGoPoliciesWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	testPolicies(t, "*/main.go", 1, func(t *testing.T, name string) string { return guesttest.Go(t, "./"+name) })
}

// testPolicies runs the cases of each policy that has such a source file, and then its README's config.
func testPolicies(t *testing.T, source string, least int, module func(t *testing.T, name string) string) {
	sources, _ := filepath.Glob(source)
	sources = slices.DeleteFunc(sources, func(path string) bool { return strings.HasPrefix(path, "common/") || strings.HasPrefix(path, "sdk/") })
	if len(sources) < least {
		t.Fatalf("found only %v", sources)
	}
	for _, path := range sources {
		name, _, _ := strings.Cut(path, "/")
		t.Run(name, func(t *testing.T) {
			path := module(t, name)
			if err := plugintool.Test(t.Output(), path, filepath.Join(name, "cases.yaml")); err != nil {
				t.Error(err)
			}
			endure(t, guesttest.Load(t, path, string(sampleOf(t, filepath.Join(name, "README.md")).Config)))
		})
	}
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

// endure fails if a module ever overruns its memory or fuel: on everyday requests, and on those of a large site.
func endure(t *testing.T, module *plugins.Module) {
	var most int64
	ask := func(requests []plugins.Request) {
		for _, request := range requests {
			outcome, lines := module.Call(request)
			if outcome.Verdict == plugins.Failed {
				t.Fatal(outcome.Reason, lines)
			}
			most = max(most, outcome.Fuel)
		}
	}
	var everyday [1000][]plugins.Request
	for i := range everyday {
		everyday[i] = requests(i, 3, 1)
	}
	for i := 0; i < *calls; i++ {
		ask(everyday[i%len(everyday)])
	}
	t.Logf("fuel for an everyday request: at most %d", most)
	most = 0
	large := requests(2, 300, 20)
	for i := 0; i < 50; i++ {
		ask(large)
	}
	t.Logf("fuel with 300 users: at most %d", most)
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
