package operator

import (
	"testing"

	"example.com/iopsgw/test/e2e"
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
