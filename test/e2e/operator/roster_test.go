package operator

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

const minimalSite = e2e.Listeners + e2e.StateDir + `
realm: iops.example
admin: {listen: "127.0.0.1:0"}
log: {format: json}
users_file: roster.csv
groups: [{id: fire}, {id: ems}, {id: text, service: mcdata}]
`

func TestAUserWithNoPasswordLoadsAndCannotRegister(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, minimalSite, map[string][]byte{"roster.csv": []byte("id,groups,password\nengine1,fire,secret\nguest,fire text\n")})
	g.Discovered("engine1", "127.0.1.1", "fire")
	for _, login := range []string{"guest", "guest@iops.example"} {
		for _, sha256 := range []bool{false, true} {
			p := g.Phone("guest", "127.0.1.2", "udp")
			p.Login, p.Password, p.SHA256 = login, "", sha256
			p.Do("REGISTER", "").Want(t, 401)
		}
	}
	g.Shell("iopsgw check", true, "guest has no password", "iopsgw invite guest", "The config is valid")
	g.Shell("iopsgw provision guest --server 127.0.0.1", false, "guest has no password", "iopsgw invite guest", "put a password in the roster")
	g.Shell("iopsgw provision --all -o out --server 127.0.0.1", true, "Wrote 1 of 1", "iopsgw invite guest")
}

func TestARosterIsReadAsMeantOrEarnsAWarning(t *testing.T) {
	t.Parallel()
	fixture := func(name string) []byte {
		content, err := os.ReadFile(filepath.Join(testenv.Root(t), "gateway/internal/roster/testdata", name))
		e2e.Must(t, err)
		return content
	}
	site := strings.Replace(minimalSite, "{id: ems}", "{id: command}", 1) + "plugins: [{name: p, path: 'builtin:mutual-aid'}]"
	g := e2e.Serve(t, site, map[string][]byte{"roster.csv": fixture("covert.csv")})
	g.Discovered("medic1", "127.0.1.1", "command").Subscribe(e2e.Refs("user", "spyx")).Want(t, 403, "not shared with your agency")

	const warning = `"talkgroups" is read as an attribute`
	g.Write("roster.csv", fixture("talkgroups.csv"))
	g.Shell("iopsgw check", true, warning, "Nobody is in these groups: sip:fire@iops.example")
	g.Shell("iopsgw reload && iopsgw status", true, "WARNING", warning)

	// A workbook is in the last good config like any file, and a group's address is the same for every command.
	g.Write("crew.xlsx", fixture("workbook.xlsx"))
	g.HangUp(strings.Replace(site, "roster.csv", "crew.xlsx", 1))
	g.API().Await("GET /status", `"warnings":[]`)
	g.Shell("iopsgw provision engine2 --server 127.0.0.1", true, "239.164.111.41")
	g.RestartWith(func() { g.Write("crew.xlsx", fixture("workbook.xlsx")[:700]) })
	g.Discovered("engine2", "127.0.1.2", "fire")
	g.Shell("iopsgw status", true, "the last good one serves", "the workbook is damaged")
}
