package backup

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/iopsgw/gateway/internal/lastgood"
	"example.com/iopsgw/gateway/internal/store"
)

// tree is the content of files, by their paths in a folder.
type tree map[string]string

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (files tree) plant(t *testing.T) (dir string) {
	dir = t.TempDir()
	for name, content := range files {
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	return dir
}

func (files tree) wantIn(t *testing.T, dir string) {
	t.Helper()
	got := tree{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			var content []byte
			content, err = os.ReadFile(filepath.Join(dir, name))
			got[name] = string(content)
		}
		return err
	}))
	if diff := cmp.Diff(files, got); diff != "" {
		t.Errorf("wanted (-) and found (+):\n%s", diff)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func open(t *testing.T, packed []byte) (*Archive, error) {
	path := filepath.Join(t.TempDir(), "backup.zip")
	must(t, os.WriteFile(path, packed, 0o600))
	a, err := Open(t.Context(), path)
	if err == nil {
		t.Cleanup(a.Close)
	}
	return a, err
}

// backUp takes the config at etc/site.yaml in dir.
func backUp(t *testing.T, dir, stateDir, config string, others ...string) (*Archive, []string) {
	var packed bytes.Buffer
	warnings, err := Write(t.Context(), &packed, Site{
		Config: filepath.Join(dir, "etc/site.yaml"), StateDir: filepath.Join(dir, stateDir),
		Read: lastgood.Files{"site.yaml": {Content: []byte(config)}}, Others: others,
	})
	must(t, err)
	a, err := open(t, packed.Bytes())
	must(t, err)
	return a, warnings
}

func TestFilesFromAnywhereComeTogether(t *testing.T) {
	old := tree{
		"etc/roster.csv": "users", "etc/unnamed": "no", "etc/plugins/a.wasm": "a", "ssl/site.key": "one", "other/site.key": "two", "disk/big": "linked",
		"lib/state.db": "db", "lib/audit.jsonl": "torn", "lib/ca/key": "ca", "lib/.keep": "kept",
		"lib/state.db.new": "no", "lib/.tokens.json.123": "no", "lib/before-restore-1/state.db": "no",
	}.plant(t)
	must(t, os.Symlink("../disk", filepath.Join(old, "lib/more")))
	config := strings.ReplaceAll("# Müller's\r\nstate_dir: OLD/lib # stays\r\nusers_file: roster.csv\r\n"+
		"tls: {é: 'OLD/ssl/site.key', b: &k \"../other/site.key\", c: *k}\r\nplugins: [{path: OLD/etc/plugins/a.wasm, config: {state_dir: OLD/lib}, ca: ../lib/ca/key}]\r\n", "OLD", old)
	a, warnings := backUp(t, old, "lib", config, "roster.csv", old+"/ssl/site.key", "../other/site.key", old+"/etc/plugins/a.wasm", "../lib/ca/key", "gone.wasm")
	if len(warnings) != 1 || !strings.Contains(warnings[0], "gone.wasm") {
		t.Errorf("the warnings are %q", warnings)
	}

	fresh := t.TempDir()
	done, err := a.Restore(t.Context(), Target{Dir: fresh})
	must(t, err)
	tree{
		"site.yaml": "# Müller's\r\nstate_dir: \"state\" # stays\r\nusers_file: roster.csv\r\n" +
			"tls: {é: \"outside/2-site.key\", b: &k \"outside/1-site.key\", c: *k}\r\n" +
			"plugins: [{path: \"plugins/a.wasm\", config: {state_dir: " + old + "/lib}, ca: \"state/ca/key\"}]\r\n",
		"roster.csv": "users", "plugins/a.wasm": "a", "outside/1-site.key": "two", "outside/2-site.key": "one",
		"state/state.db": "db", "state/audit.jsonl": "torn", "state/ca/key": "ca", "state/.keep": "kept", "state/more/big": "linked",
	}.wantIn(t, fresh)
	if len(done.Changes) != 5 {
		t.Errorf("the changes are %q", done.Changes)
	}
}

func TestPathsAreFoundWhateverEndsTheLines(t *testing.T) {
	for _, end := range []string{"\n", "\r\n", "\r"} {
		start := "realm: a" + end + end + "state_dir: "
		if got, _ := repoint([]byte("\ufeff"+start+"/old"), "/new", "/new/state", nil); string(got) != start+`"state"` {
			t.Errorf("got %q", got)
		}
	}
}

func TestTheStateMayBeInTheSitesOwnFolder(t *testing.T) {
	const config = "state_dir: .\nusers_file: roster.csv\n"
	a, _ := backUp(t, tree{"etc/site.yaml": config, "etc/roster.csv": "users", "etc/state.db": "db"}.plant(t), "etc", config, "roster.csv")
	fresh := t.TempDir()
	_, err := a.Restore(t.Context(), Target{Dir: fresh})
	must(t, err)
	tree{"site.yaml": config, "roster.csv": "users", "state.db": "db"}.wantIn(t, fresh)
	_, err = a.Restore(t.Context(), Target{Dir: fresh, Replace: true})
	must(t, err)
}

func TestNothingIsOverwritten(t *testing.T) {
	a, _ := backUp(t, tree{"etc/state/state.db": "new", "etc/sub/a.wasm": "new"}.plant(t), "etc/state", "new", "sub/a.wasm")
	there := tree{"site.yaml": "old", "sub/a.wasm": "old", "notes.txt": "mine", "state/audit.jsonl": "old", "state/primary/state.db": "old"}
	dir := there.plant(t)
	refused := func(ctx context.Context, to Target, want string) {
		t.Helper()
		_, err := a.Restore(ctx, to)
		wantError(t, err, want)
		there.wantIn(t, dir)
	}
	refused(t.Context(), Target{Dir: dir}, "already has site.yaml, sub/a.wasm")
	refused(t.Context(), Target{Dir: t.TempDir(), StateDir: dir + "/state"}, "already holds a gateway's state")
	refused(t.Context(), Target{Dir: t.TempDir(), StateDir: dir, Replace: true}, "is not a gateway's state directory")
	for _, used := range []string{"state", "state/primary"} {
		lock, err := store.Lock(filepath.Join(dir, used))
		must(t, err)
		refused(t.Context(), Target{Dir: dir, Replace: true}, "a gateway is running")
		lock.Close()
	}
	interrupted, interrupt := context.WithCancel(t.Context())
	interrupt()
	refused(interrupted, Target{Dir: dir, Replace: true}, "canceled") // once the old files have been moved

	done, err := a.Restore(t.Context(), Target{Dir: dir, Replace: true})
	must(t, err)
	aside := filepath.Base(done.SetAside[0])
	tree{
		"site.yaml": "new", "sub/a.wasm": "new", "notes.txt": "mine", "state/state.db": "new",
		aside + "/site.yaml": "old", aside + "/sub/a.wasm": "old", "state/" + aside + "/audit.jsonl": "old", "state/" + aside + "/primary/state.db": "old",
	}.wantIn(t, dir)
}

func TestALinkLeadsNoWriteOutOfTheFolder(t *testing.T) {
	a, _ := backUp(t, tree{"etc/plugins/a.wasm": "a"}.plant(t), "etc/state", "config", "plugins/a.wasm")
	dir, elsewhere := t.TempDir(), t.TempDir()
	must(t, os.Symlink(elsewhere, filepath.Join(dir, "plugins")))
	_, err := a.Restore(t.Context(), Target{Dir: dir, Replace: true})
	wantError(t, err, "escapes")
	tree{}.wantIn(t, elsewhere)
}

// handMade packs names and contents in turn. A content of "link" makes a link.
func handMade(t *testing.T, pairs ...string) []byte {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for i := 0; i < len(pairs); i += 2 {
		header := &zip.FileHeader{Name: pairs[i]}
		if pairs[i+1] == "link" {
			header.SetMode(fs.ModeSymlink)
		}
		w, err := archive.CreateHeader(header)
		must(t, err)
		_, err = io.WriteString(w, pairs[i+1])
		must(t, err)
	}
	must(t, archive.Close())
	return packed.Bytes()
}

// The manifest is literal, since every later release must read it.
func TestVersion1AndWhatIsRefused(t *testing.T) {
	const config = "state_dir: state"
	file := func(name, content string) string {
		return fmt.Sprintf(`{"name":%q,"size":%d,"sha256":"%x","modified":"2026-01-01T00:00:00Z"}`, name, len(content), sha256.Sum256([]byte(content)))
	}
	manifest := `{"version":1,"realm":"iops.example","release":"v1","made":"2026-01-01T00:00:00Z","config":"site/site.yaml","state_dir":"state",
		"names":{"site.yaml":"site/site.yaml"},"files":[` + file("site/site.yaml", config) + "," + file("state/state.db", "db") + "]}"
	edited := func(from, to string, more ...string) []byte {
		return handMade(t, append([]string{"backup.json", strings.Replace(manifest, from, to, 1), "site/site.yaml", config, "state/state.db", "db"}, more...)...)
	}
	sound := edited("", "", "site/", "", "__MACOSX/._site", "as another tool packs it")
	a, err := open(t, sound)
	must(t, err)
	dir := t.TempDir()
	_, err = a.Restore(t.Context(), Target{Dir: dir})
	must(t, err)
	tree{"site.yaml": config, "state/state.db": "db"}.wantIn(t, dir)

	for _, c := range []struct {
		packed []byte
		want   string
	}{
		{nil, "is empty"},
		{[]byte(config), "is not a backup"},
		{[]byte{0x1f, 0x8b, 8, 0}, "gunzip"},
		{sound[:len(sound)-30], "cut short"},
		{bytes.Replace(sound, []byte(config), []byte("state_dir: other"), 1), "damaged: site/site.yaml: zip: checksum error"},
		{handMade(t, "manifest.json", "{}"), "has no backup.json"},
		{handMade(t, "north/backup.json", manifest), "is not at the top"},
		{handMade(t, "backup.json", manifest, "site/site.yaml", config), "damaged: state/state.db is missing"},
		{handMade(t, "backup.json", manifest, "site/site.yaml", config, "state/state.db", "DB"), "state/state.db has changed"},
		{edited(`"size":2`, `"size":1`), "state/state.db has changed"},
		{edited(`"version":1`, `"version":2,"files":3`), "has version 2, and this release reads version 1"},
		{edited(`"version":1,`, ``), "no valid version"},
		{edited(`"size":2`, `"size":9223372036854775807`), "limit of 64 GiB"},
		{edited(`"state/state.db"`, `"state/../../x"`), "not safe"},
		{edited(`"state/state.db"`, `"etc/x"`), "neither the site nor its state"},
		{edited(`"state/state.db"`, `"site/site.yaml"`), "listed twice"},
		{edited(`"state_dir":"state"`, `"state_dir":"/tmp/x"`), "not safe"},
		{edited(`"state_dir":"state"`, `"state_dir":"../x"`), "not safe"},
		{edited(`"config":"site/site.yaml"`, `"config":"state/state.db"`), "lists no config"},
		{edited(`"site.yaml":"site/site.yaml"`, `"a":"nowhere/a"`), "which is not listed"},
		{edited("", "", "/tmp/x", "x"), "not safe"},
		{edited("", "", `site\..\x`, "x"), "not safe"},
		{edited("", "", "site/\x1b[2J", "x"), `"site/\x1b[2J" is not a plain path`},
		{edited("", "", "site/x", "link"), "is a link"},
		{edited("", "", "site/site.yaml", "another"), "is in it twice"},
	} {
		_, err := open(t, c.packed)
		wantError(t, err, c.want)
	}
}

func TestALineThatIsBeingWrittenIsTakenWhole(t *testing.T) {
	for size, want := range map[int64]string{0: "", 4: "one\n", 5: "one\ntwo\n", 9: "one\ntwo\nthr"} {
		if got, err := io.ReadAll(&wholeLines{strings.NewReader("one\ntwo\nthr"), size, '\n'}); string(got) != want || err != nil {
			t.Errorf("%d bytes give %q, %v", size, got, err)
		}
	}
}

func TestALogThatRotatesMeanwhileIsNoticed(t *testing.T) {
	dir, looks := tree{"audit.jsonl": "old\n"}.plant(t), 0
	s := &snapshot{contents: map[string]content{}, opened: map[string]*os.File{}}
	defer s.close()
	wantError(t, s.take(t.Context(), map[string]content{}, func() (*listing, error) {
		if looks++; looks == 2 {
			must(t, os.Rename(dir+"/audit.jsonl", dir+"/audit.jsonl.1"))
			must(t, os.WriteFile(dir+"/audit.jsonl", []byte("new\n"), 0o600))
		}
		return list(dir, nil)
	}), "keep changing")
}
