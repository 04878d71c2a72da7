package operator

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/internal/api"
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

	// An exercise has a gateway of its own, on which they can take part.
	g.Write("x.yaml", []byte("{version: 1, site_file: site.yaml, handsets: [{id: guest}, {id: engine1}], "+
		"steps: [{as: guest, do: emergency fire}, {as: engine1, expect: call-started emergency=true}]}"))
	g.Shell("iopsgw exercise x.yaml", true)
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

	// A workbook is in the last good config like any file.
	g.Write("crew.xlsx", fixture("workbook.xlsx"))
	g.HangUp(strings.Replace(site, "roster.csv", "crew.xlsx", 1))
	g.API().Await("GET /status", `"warnings":[]`)
	g.Shell("iopsgw check --print", true, "id: engine2", "239.164.111.41")
	g.RestartWith(func() { g.Write("crew.xlsx", fixture("workbook.xlsx")[:700]) })
	g.Discovered("engine2", "127.0.1.2", "fire")
	g.Shell("iopsgw status", true, "the last good one serves", "the workbook is damaged")
}

func TestAVisitingCrew(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, minimalSite, map[string][]byte{"roster.csv": []byte("id,groups,password\nengine1,fire,secret\n")})
	d := g.API()
	const crew = "Call sign;Talkgroups;PIN;Agency\ncounty7;fire;secret;=1+1\ncounty8;fire, text;;=1+1\n"
	d.As("wall", "read-only").Want("POST /visitors?preview=true", crew, 403)
	d.Want("POST /visitors", "id,groups\nengine1,ems", 422, `row 2, column A (id): \"engine1\" is one of the site's own users`)
	d.Want("POST /visitors", "id,groups\n\na,fir", 422, `the new crew: row 3, column B (groups): no group \"fir\"`)
	d.Want("POST /visitors", "", 422, "no header")
	d.Want("POST /visitors?preview=true", "id,groups\nEngine1,ems", 200, `\"Engine1\" and \"engine1\" look alike`)
	preview := d.Want("POST /visitors?preview=true", crew, 200, `"user":"county7","effect":"added"`, `{"key":"password","old":"","new":"(secret)"}`)
	d.Want("GET /users/county7", "", 404)

	// The site's own files have a fault, and the operator has set a period. The crew changes neither.
	g.Write("roster.csv", []byte("id,groups\nengine1,fir\n"))
	d.Want("POST /reload", "", 422)
	d.Want("PUT /period", `{"seconds": 77}`, 204)
	var plan api.VisitorsPlan
	e2e.Must(t, json.Unmarshal([]byte(preview), &plan))
	d.Want("POST /visitors?digest="+plan.Digest, crew, 200)
	d.Want("POST /visitors?digest="+plan.Digest, crew, 409)
	d.Want("GET /status", "", 200, `"period_seconds":77`, "the last reload was refused")
	p := g.Discovered("county7", "127.0.1.7", "fire")
	d.Want("GET /journal?audit=true", "", 200, `"action":"add-visitors"`, `county7 added password=\"(secret)\" agency=\"=1+1\" groups=\"sip:fire@iops.example\""`, "2 in all: county7, county8")
	g.Shell("stat -c %a state/visiting-crews.csv; cat state/visiting-crews.csv", true, "600", "county7,secret,'=1+1,fire")

	// The last good config has them, and so have the files.
	g.Restart()
	g.API().Want("GET /visitors", "", 200, `"id":"county7"`, `"has_password":false`)
	g.Write("roster.csv", []byte("id,groups,password\nengine1,fire,secret\n"))
	g.Shell("sed -i s/county8/county9/ state/visiting-crews.csv && iopsgw reload && iopsgw provision county7 --server 127.0.0.1", true, "password: secret")
	d = g.API()
	d.Want("POST /visitors", "id,groups\ncounty9,ems", 200, `"effect":"changed"`, `"new":"sip:ems@iops.example"`, `"unchanged":1`)
	d.Want("POST /visitors", "id,groups,agency\ncounty7,ems,=1+1", 200, `"keys":[{"key":"groups",`) // and not the password
	d.Want("DELETE /visitors?user=engine1", "", 404)
	d.Want("DELETE /visitors", "", 400)
	d.Want("DELETE /visitors?agency=%3D1%2B1", "", 200, `[{"user":"county7","effect":"removed"}]`)
	p.Do("REGISTER", "").Want(t, 401)
	d.Want("DELETE /visitors?user=county9", "", 200)
	g.Shell("test ! -e state/visiting-crews.csv && iopsgw status", true, "of 1 present")
}
