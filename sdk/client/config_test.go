package client

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

const minimal = `version: 1
server: 127.0.0.1
realm: iops.example
id: engine1
password: secret
mcptt_id: sip:engine1@iops.example
`

func load(t *testing.T, text string) (Config, error) {
	path := filepath.Join(t.TempDir(), "handset.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return LoadConfig(path)
}

func TestLoadConfig(t *testing.T) {
	cfg, err := load(t, minimal+`
may_upgrade_to_emergency: false
groups: [{id: "sip:fire@x", address: 239.10.0.1, codecs: [amr-wb], key: `+strings.Repeat("0f", 32)+`}]
mcptt: {talk_limit: 2s}
timers: {sds: {count: 2}}
`)
	if err != nil {
		t.Fatal(err)
	}
	server, full, err := cfg.resolve()
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "addresses", fmt.Sprint(server, full.Address), "127.0.0.1:5060 127.0.0.1")
	equal(t, "permissions", fmt.Sprint(permitted(full.MayUpgradeToEmergency), permitted(full.Groups[0].EmergencyCalls)), "false true")
	equal(t, "key", full.Groups[0].Key[31], 0x0f)
	equal(t, "key as printed", fmt.Sprint(full.Groups[0].Key), "(secret)")
	equal(t, "a warning that fits the limit", full.MCPTT.TalkWarning, time.Second)
	equal(t, "repeat", full.Timers.SDS, Repeat{40 * ms, 2})
}

func TestTheFileOfTheFirstReleaseOpens(t *testing.T) {
	cfg, err := LoadConfig("testdata/handset-v1.yaml") // which refuses a key that it does not know
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "token file", filepath.Base(filepath.Dir(cfg.TLS.TokenFile)), "testdata")
	equal(t, "PDN", cfg.PDN, PDN{HomePLMN: "00101", VisitedPLMN: "001001", APN: "iops", User: "engine1", Password: "modem"})
	equal(t, "key", cfg.Groups[0].Key[31], 0xbf)
	equal(t, "may transmit", permitted(cfg.Groups[1].MayTransmit), false)
	equal(t, "talk limit", cfg.MCPTT.TalkLimit, time.Minute)
	equal(t, "repeat", cfg.Timers.SDS, Repeat{50 * ms, 3})
}

func TestConfigFaultsNameTheirPlace(t *testing.T) {
	const group = `groups: [{id: "sip:g@x", address: 239.1.1.1, `
	for text, want := range map[string]string{
		"pasword: x":                                                  ":7:1: pasword: unknown key",
		"transport: sctp":                                             ":7:1: transport: \"sctp\" is not udp, tcp or tls",
		"address: 0.0.0.0":                                            "cannot be reached",
		"address: 10.0.0.1\nip_version: 6":                            "is not IPv6",
		"pdn: {home_plmn: 1}":                                         "pdn.home_plmn",
		"log: [call]":                                                 "calls",
		"mcptt: {talk_warning: 30s}":                                  "not shorter than the 30s",
		"mcptt: {priority_levels: 1}":                                 "not 2 to 256",
		"timers: {announcement: 2m}":                                  "not 1s to 65s",
		"timers: {sds: {interval: -1s}}":                              "timers.sds.interval: -1s is negative",
		"groups: [{id: g, address: 10.0.0.1}]":                        "groups[0].address: give the group's multicast address",
		group + "service: mcdata}]":                                   "no mcdata_id",
		group + "key: abc}]":                                          "64 hexadecimal digits",
		group + "encrypted_only: true}]":                              "has no key",
		group + "codecs: [G729]}]":                                    "unknown codec",
		group + "queue_size: 26}]":                                    "not 0 to 25",
		group + "}, {id: h, address: 239.1.1.1}]":                     "groups[1].id: sip:g@x has the same",
		group + "}]\nip_version: 6":                                   "239.1.1.1 is not IPv6",
		"may_set_availability: false\navailability: {withheld: true}": "may_set_availability is false",
	} {
		if _, err := load(t, minimal+text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	for version, want := range map[string]string{"": `start the file with "version: 1"`, "version: 2": "2 is not known"} {
		if _, err := load(t, strings.Replace(minimal, "version: 1", version, 1)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	equal(t, "faults of an empty config", strings.Count(Config{}.Check().Error(), "missing"), 4)
}

func TestUserWithoutAuthorisationDoesNotStart(t *testing.T) {
	cfg, _ := load(t, minimal+"may_use_iops: false")
	_, err := Start(cfg)
	wantErr(t, err, ErrNotAuthorised)
}

func TestDocumentedConfigLoads(t *testing.T) {
	page, err := os.ReadFile("../../docs/handsets/library.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(page, -1)
	equal(t, "the page has a config", len(blocks) > 0, true)
	for _, block := range blocks {
		if _, err := load(t, string(block[1])); err != nil {
			t.Error(err)
		}
	}
}
