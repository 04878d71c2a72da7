package config

import (
	"fmt"
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/lastgood"
	"example.com/iopsgw/sdk/mc"
)

const starter = `
realm: iops.example
users_file: roster
groups: [{id: command}, {id: fire}, {id: ems}, {id: text, service: mcdata}]
`

func loadSite(site, roster string) (*Config, error) {
	return LoadKept("site.yaml", lastgood.Files{"site.yaml": {Content: []byte(site)}, "roster": {Content: []byte(roster)}})
}

func mustLoad(t testing.TB, site, roster string) *Config {
	t.Helper()
	c, err := loadSite(site, roster)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestANameAndGroupsAreEnough(t *testing.T) {
	c := mustLoad(t, starter, `id,groups,receive_only,mcptt_id
voice,Fire
both,"fire,ems;text",text
own,sip:fire@iops.example text,,sip:7@elsewhere
none,
`)
	for id, want := range map[mc.UserID]string{
		"voice": "sip:voice@iops.example  [sip:fire@iops.example] []",
		"both":  "sip:both@iops.example sip:both@iops.example [sip:fire@iops.example sip:ems@iops.example sip:text@iops.example] [sip:text@iops.example]",
		"own":   "sip:7@elsewhere sip:own@iops.example [sip:fire@iops.example sip:text@iops.example] []",
		"none":  "  [] []",
	} {
		u := c.Directory.User(id)
		if got := fmt.Sprintf("%s %s %s %s", u.MCPTTID, u.MCDataID, u.Groups, u.ReceiveOnly); got != want || u.HasPassword() {
			t.Errorf("%s is %s", id, got)
		}
	}
}

func TestShortNamesAreNotGuessed(t *testing.T) {
	site := strings.Replace(starter, "groups: [", `groups: [{id: "sip:fire@b"}, {id: "sip:air@b"}, {id: "sip:sea@b"}, {id: "sip:sea@c"}, `, 1)
	if got := fmt.Sprint(mustLoad(t, site, "id,groups\na,fire air").Users[0].Groups); got != "[sip:fire@iops.example sip:air@b]" {
		t.Errorf("got %s", got)
	}
	for roster, want := range map[string]string{
		"id,groups\na,sea":    `row 2, column B (groups): "sea" may be sip:sea@b or sip:sea@c`,
		"id,groups\na,comand": `no group "comand" is defined; did you mean "command"?`,
		"id,groups,mcptt_id\na,fire,sip:b@iops.example\nb,fire": `"sip:b@iops.example" already belongs to a`,
	} {
		if _, err := loadSite(site, roster); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v", roster, err)
		}
	}
}

// The addresses are literal, because handsets have stored them. They were worked out with sha256sum.
func TestAnAllottedAddressNeverMoves(t *testing.T) {
	const head, roster = "realm: iops.example\nusers_file: roster\n", "id,groups\na,fire"
	for site, want := range map[string]string{
		"groups: [{id: fire}]": "239.164.111.41",
		`groups: [{id: air}, {id: sea, address: 239.10.0.1}, {id: "sip:fire@iops.example"}]`: "239.164.111.41",
		"groups: [{id: fire}]\nmedia: {listen: '[::1]:5070', ue_networks: ['fd00::/64']}":    "ff15::246f:2949:17e1:54b0",
	} {
		if got := mustLoad(t, head+site, roster).Directory.Group("sip:fire@iops.example").Address.String(); got != want {
			t.Errorf("%s gives %s", site, got)
		}
	}
	if _, err := loadSite(head+"groups: [{id: air, address: 239.164.111.41}, {id: fire}]", roster); err == nil || !strings.Contains(err.Error(), "give the newer of them another address") {
		t.Errorf("a clash gives %v", err)
	}
}

func BenchmarkLoad100000Users(b *testing.B) {
	var roster strings.Builder
	roster.WriteString("id,password,agency,groups,may_request_priority,role\n")
	for i := range 100_000 {
		fmt.Fprintf(&roster, "unit%d,secret%[1]d,agency%d,fire ems text,yes,crew\n", i, i%20)
	}
	b.ReportAllocs()
	for b.Loop() {
		mustLoad(b, starter, roster.String()).Warnings()
	}
}
