//go:build slow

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

func TestTheLongTalkersExerciseWithoutRace(t *testing.T) {
	module, dir := guesttest.Go(t, "./long-talker"), t.TempDir()
	exercise, err := os.ReadFile("long-talker/exercise.yaml")
	if err != nil {
		t.Fatal(err)
	}
	moved := strings.NewReplacer("from: long-talker.wasm", "from: "+module, "site_file: ../..", "site_file: "+testenv.Root(t))
	if err := os.WriteFile(filepath.Join(dir, "exercise.yaml"), []byte(moved.Replace(string(exercise))), 0o600); err != nil {
		t.Fatal(err)
	}
	guesttest.Run(t, dir, nil, testenv.Binary(t), "exercise", "exercise.yaml")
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
	sample, tables := sampleOf(t, filepath.Join(name, "README.md")), map[string][]byte{}
	module := guesttest.Load(t, path, string(sample.Config))
	for table, file := range sample.Data {
		tables[table], _ = os.ReadFile(filepath.Join(name, file))
		for i := range 10_000 {
			tables[table] = fmt.Appendf(tables[table], "unit%d,08:00,20:00\n", i)
		}
	}
	if err := module.SetData(tables); err != nil {
		t.Fatal(err)
	}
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
