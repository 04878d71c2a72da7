package config

import (
	"errors"
	"fmt"
	"os"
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

func TestAClashWithAVisitorSaysWhatToDo(t *testing.T) {
	for roster, want := range map[string]string{
		"id,groups\ncounty7,fire": `the user "county7" is listed twice (this is a visitor: remove them`,
		"id,groups\na,fir":        `did you mean "fire"?` + "\n",
	} {
		_, err := LoadKept("site.yaml", lastgood.Files{
			"site.yaml": {Content: []byte(starter + "state_dir: state")}, "roster": {Content: []byte(roster)},
			keptVisitors: {Content: []byte("id,groups\ncounty7,fire")},
		})
		if got := fmt.Sprintln(err); !strings.Contains(got, want) {
			t.Errorf("%q gives %s", roster, got)
		}
	}
}

func TestVisitorsWhoCannotBeReachedEarnAWarning(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(
		os.WriteFile("site.yaml", []byte(starter+"state_dir: ."), 0o600), os.WriteFile("roster", []byte("id,groups\na,fire"), 0o600),
		os.Symlink(visitorsName, visitorsName),
	); err != nil {
		t.Fatal(err)
	}
	c, err := Load("site.yaml")
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprint(c.Warnings()); !strings.Contains(got, "any visitors are left out") {
		t.Errorf("got %s", got)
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

func fixture(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile("../roster/testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

const mutualAid = "plugins: [{name: p, path: 'builtin:mutual-aid'}]"

func TestRostersAsAgenciesKeepThem(t *testing.T) {
	for name, want := range map[string]struct{ lastUser, warning string }{
		"minimal.csv":     {"engine1 fire [sip:fire@iops.example] map[]", ""},
		"short-group.csv": {"a fire [sip:fire@iops.example sip:ems@iops.example] map[role:crew]", ""},
		"workbook.xlsx":   {"engine2 fire [sip:fire@iops.example] map[role:crew]", ""},
		"covert.csv":      {"spyyes police [sip:command@iops.example] map[covert:yes]", ""},
		// The first release loaded these, so they keep their meaning.
		"talkgroups.csv": {"e1 fire [] map[role:crew talkgroups:sip:fire@iops.example]", `roster: row 1, column E (talkgroups): "talkgroups" is read as an attribute, which plugins see, and not as groups`},
		"smart.csv":      {"e2 fire [sip:fire@iops.example] map[role:crew]", `row 2, column C (agency): the quotation marks in "“fire”"`},
		"case-id.csv":    {"engine1 fire [sip:fire@iops.example] map[role:crew]", `row 2, column A (id): "Engine1" and "engine1" look alike`},
		"macroman.csv":   {"engine2 fire [sip:fire@iops.example] map[role:FŸhrer]", `gives "MŸller"; from a Mac it would be "Müller"`},
	} {
		c := mustLoad(t, starter+mutualAid, fixture(t, name))
		u, warnings := c.Users[len(c.Users)-1], strings.Join(c.Warnings(), "\n")
		if got := fmt.Sprintf("%s %s %s %s", u.ID, u.Agency, u.Groups, u.Attributes); got != want.lastUser {
			t.Errorf("%s ends with %s", name, got)
		}
		if !strings.Contains(warnings, want.warning) || want.warning == "" && warnings != "" {
			t.Errorf("%s warns: %s", name, warnings)
		}
	}
}

func TestWhatIsProbablyAMistakeEarnsAWarning(t *testing.T) {
	const crew = "id,agency,groups,role\na,fire,fire,commander\nb,fire,fire,crew\n"
	stock := func(name, config string) string {
		return fmt.Sprintf("plugins: [{name: p, path: 'builtin:%s', config: %s}]", name, config)
	}
	for _, c := range [][3]string{
		{"", "id,groups\nAB,fire\nAb,fire\naB,fire", `row 3, column A (id): "Ab" and "AB" look alike, but are two users; rename or delete one (1 more like it)`},
		{"", "id,groups\noca1,fire\n\u043e\u0441\u04301,fire", `"\u043e\u0441\u04301" and "oca1" look alike`},
		{"", "id,groups,mcptt_id\na,fire\nb,fire,sip:A@iops.example", `"sip:A@iops.example" and "sip:a@iops.example" look alike`},
		{"", "id,groups\na,fire\nTotal", `row 3, column B (groups): "Total" has no groups and no service ID`},
		{"", "id,password,Funkgruppen\na,b,fire", `row 2 (groups): "a" has no groups and no service ID`},
		{"", "id,password,fire,ems\na,b,x,", `the yes under "fire" does not put "a" into that group`},
		{"", crew + "c,fier,fire", `row 4, column B (agency): "fier" and "fire" are read as two agencies`},
		{"", "id,agency,groups\na,north fire,fire\nb,north-fire,fire", "are read as two agencies"},
		{"users: [{id: A, password: p}]", crew, `users[0].id: "A" and "a" look alike`},
		{"plugins: [{name: p, path: p, agencies: [fire, air, fier]}]", crew, `the agency "fier", which no user has (did you mean "fire"?)`},
		{"handset: {mcdata: {refuse_from: ['sip:z@x']}}", crew, `handset.mcdata.refuse_from names "sip:z@x"`},
		{stock("visibility", "{may_see: {'*': fier}}"), crew, `plugin p names the agency "fier"`},
		{stock("visibility", "{see_all: {rank: 5}}"), crew, `plugin p reads the attribute "rank", which nobody has`},
		{stock("visibility", "{see_all: {role: [commnader]}}"), crew, `looks for "commnader" under "role", which "commander" does not match`},
		{stock("role-priority", "{attribute: rol, calls: {crew: high}}"), crew, `reads the attribute "rol", and not "role"`},
		{mutualAid, "id,groups,Covert (Y/N)\na,fire,y", `reads the attribute "covert", and not "covert_(y/n)"`},
		{mutualAid, "id,groups,covert\na,fire,at night", `reads "at night" under "covert" as neither yes nor no`},

		// These are in order.
		{stock("role-priority", "{calls: {commander: high, liaison: high, '*': routine}}"), crew, ""},
		{"", crew + "c,ems,fire\nd,emt,fire\ne,fire2,fire\n1-11,,fire\n11-1,,fire\nEngine1,,fire", ""},
	} {
		got := strings.Join(mustLoad(t, starter+c[0], c[1]).Warnings(), "\n")
		if !strings.Contains(got, c[2]) || c[2] == "" && got != "" {
			t.Errorf("%s with %q\n got %s\nwant %s", c[0], c[1], got, c[2])
		}
	}
}
