package conf_test

import (
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"example.com/iopsgw/internal/conf"
)

type user struct {
	ID      string            `koanf:"id"`
	Enabled bool              `koanf:"enabled" default:"true"`
	Tags    map[string]string `koanf:"tags"`
}

type site struct {
	StateDir string `koanf:"state_dir"`
	Media    struct {
		Listen   netip.AddrPort `koanf:"listen" default:"127.0.0.1:5070"`
		Networks []netip.Prefix `koanf:"ue_networks"`
		TTL      uint8          `koanf:"ttl"`
	} `koanf:"media"`
	Period time.Duration   `koanf:"period"`
	Users  []user          `koanf:"users"`
	Free   json.RawMessage `koanf:"free"`
}

const sample = `state_dir: état
period: 2s
media: {ue_networks: 10.0.0.0/8}
users:
  - &first {id: 007, tags: {a.b: no}}
  - {<<: *first, id: 1e3, enabled: No}
free: {cap: 3, id: 007, roles: [a, true]}
`

func TestLoad(t *testing.T) {
	var want site
	want.StateDir, want.Period = "état", 2*time.Second
	want.Media.Listen = netip.MustParseAddrPort("127.0.0.1:5070")
	want.Media.Networks = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	tags := map[string]string{"a.b": "no"}
	want.Users = []user{{"007", true, tags}, {"1e3", false, tags}}
	want.Free = json.RawMessage(`{"cap":3,"id":"007","roles":["a",true]}`)

	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	for name, text := range map[string]string{
		"plain": sample, "BOM": "\ufeff" + sample, "UTF-16": utf16,
		"CRLF": strings.ReplaceAll(sample, "\n", "\r\n"), "markers": "---\n" + sample + "---\n",
	} {
		var got site
		if _, err := conf.Parse("site.yaml", []byte(text), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestFaultsNamePlaceAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"media:\n  lisen: x":                     `site.yaml:2:3: media.lisen: unknown key; did you mean "listen"?`,
		"zzz: 1":                                 `site.yaml:1:1: zzz: unknown key; known: state_dir, media, period, users, free`,
		"period: 1s\nperiod: 2s":                 `site.yaml:2:1: period: duplicate key; it is already on line 1`,
		"free:\n  a: 1\n  a: 2":                  `site.yaml:3:3: free.a: duplicate key; it is already on line 2`,
		"period: 30":                             `site.yaml:1:1: period: "30" is not a duration with its unit`,
		"media: {listen: localhost:5}":           `media.listen: "localhost:5" is not an IP address and port`,
		"media: {ttl: 256}":                      `media.ttl: 256 is out of range`,
		"users:\n- id: a\n- enabled: hm":         `site.yaml:3:3: users[1].enabled: "hm" is neither true nor false`,
		"users: {id: a}":                         `users: expected a list`,
		"state_dir: “a”":                         `state_dir: curly quotes`,
		"period:1s":                              `site.yaml: expected "key: value" pairs`,
		"```yaml\nperiod: 1s\n```":               `line 1 is a Markdown fence`,
		"period: 1s\nstate_dir:\u00a0a\nfree: 1": `line 2 has a no-break space`,
		"media:\n\tttl: 1":                       `line 2 is indented with a tab`,
		"period: 1s\nstate_dir: \xe9t":           `line 2 is not UTF-8`,
		"period: 1s\n---\nstate_dir: a":          `line 2: a second document`,
		"free: &a [*a]":                          `more than 2000000 values or 64 levels`,
		"media: &a {<<: *a}":                     `more than 2000000 values or 64 levels`,
		"period: x\nmedia: {ttl: -1}\n  ":        "such as 30s or 250ms\nsite.yaml:2:9: media.ttl",
	} {
		if _, err := conf.Parse("site.yaml", []byte(text), new(site)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestASlipInBracesDoesNotShowTheValue(t *testing.T) {
	for text, want := range map[string]string{
		"users: [{id:s3cret}]":    "site.yaml:1:9: users[0].id: put a space after the colon",
		"users: [{id: a,s3cret}]": "site.yaml:1:9: users[0]: something here is no",
	} {
		if _, err := conf.Parse("site.yaml", []byte(text), new(site)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestEnvironment(t *testing.T) {
	path := filepath.Join(t.TempDir(), "site.yaml")
	if err := os.WriteFile(path, []byte(sample), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("APP_STATE_DIR", "elsewhere")
	t.Setenv("APP_MEDIA_UE_NETWORKS", "10.1.0.0/16, ::1/128")
	t.Setenv("APP_SOMEONE_ELSES", "x")
	var got site
	src, err := conf.LoadWithEnv(path, "APP_", &got)
	if err != nil || got.StateDir != "elsewhere" || len(got.Media.Networks) != 2 || got.Period != 2*time.Second {
		t.Fatalf("got %+v, %v", got, err)
	}
	src.Faultf("media.ue_networks[0]", "no")
	src.Faultf("users[1].password", "missing")
	if want := "$APP_MEDIA_UE_NETWORKS: no\n" + path + ":6:5: users[1].password: missing"; src.Err().Error() != want {
		t.Errorf("got %v, want %s", src.Err(), want)
	}

	t.Setenv("APP_MEDIA_LISTN", "x")
	t.Setenv("APP_PERIOD", "soon")
	_, err = conf.LoadWithEnv(path, "APP_", &got)
	for _, want := range []string{`$APP_MEDIA_LISTN: unknown variable; did you mean "APP_MEDIA_LISTEN"?`, `$APP_PERIOD: "soon" is not`} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := conf.Parse("site.yaml", data, new(site)); err != nil && !strings.HasPrefix(err.Error(), "site.yaml") {
			t.Errorf("the error names no place: %v", err)
		}
	})
}
