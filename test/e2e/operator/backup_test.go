package operator

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestASiteMovesToAnotherMachine(t *testing.T) {
	t.Parallel()
	outside := e2e.NewGateway(t) // a folder apart from the site's
	outside.Write("roster.csv", []byte("id,password,mcptt_id\nvisitor,secret,sip:visitor@iops.example\n"))
	config := e2e.Site + "state_dir: " + outside.Dir + "/lib\nusers_file: " + outside.Dir + "/roster.csv\nplugins: [{name: p, path: p.wasm}]\n"
	old := e2e.Serve(t, config, map[string][]byte{"p.wasm": e2e.StockPolicy(t, "visibility")})
	night := old.API().As("night", "admin")
	night.Want("PUT /users/engine3/bar", "", 204)
	night.Want("PUT /plugins/p/module", string(e2e.StockPolicy(t, "mutual-aid")), 200)
	night.Want("PUT /plugins/p/shadow", string(e2e.StockPolicy(t, "visibility")), 200)

	old.Shell("iopsgw backup site.zip; ls -l site.zip", true, "keep it private", "-rw-------", "does not hold the values of IOPSGW_ADMIN_LISTEN")
	old.Shell("iopsgw backup site.zip", false, "site.zip is there already")
	old.Shell("iopsgw restore site.zip . --replace --state-dir "+outside.Dir+"/lib", false, "a gateway is running")
	old.Stop()
	e2e.Must(t, os.RemoveAll(outside.Dir))

	fresh, archive := e2e.NewGateway(t), filepath.Join(old.Dir, "site.zip")
	fresh.Shell("head -c 9000 "+archive+" >../short.zip; iopsgw restore ../short.zip new || ls new", false, "cut short")
	fresh.Shell("iopsgw restore "+archive+" .", true, "Restored iops.example", "roster.csv is now outside/1-roster.csv", "lib is now state",
		"Set these variables", "IOPSGW_ADMIN_LISTEN", "Then start it")
	if open := fresh.Shell("find . -mindepth 1 '(' -perm -g=r -o -perm -o=r ')'", true); open != "" {
		t.Errorf("others can read:\n%s", open)
	}
	fresh.Shell("iopsgw restore "+archive+" .", false, "already has", "site.yaml", "--replace")

	fresh.Start()
	if trouble := fresh.Logged(`"level":"ERROR"`); len(trouble) > 0 {
		t.Error(trouble)
	}
	night.Gateway = fresh
	fresh.Phone("engine3", "127.0.1.3", "udp").Do("REGISTER", "").Want(t, 403, "barred")
	night.Want("GET /users/visitor", "", 200)
	night.Want("GET /export?audit=true", "", 200, `"actor":"night","action":"bar"`)
	night.Want("GET /plugins", "", 200, `"shadow":{`)
	night.Want("POST /plugins/p/rollback", "", 200)

	// With a fault in the files, what serves is what is kept. And another program can open the archive.
	fresh.Write("site.yaml", []byte(e2e.StateDir+"realm: [\n"))
	fresh.Shell("iopsgw backup - >second.zip", true, "the last good config in their place")
	fresh.Shell(testenv.Program(t, "unzip")+" -p second.zip site/outside/1-roster.csv", true, "visitor,secret")
}

func TestRestoreSaysWhatTheNewMachineLacks(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Write("site.yaml", []byte(strings.Replace(e2e.Site, "127.0.0.1:0", "192.0.2.7:5060", 1)+"plugins: [{name: p, path: p.wasm}]\n"))
	g.Shell("IOPSGW_STATE_DIR=$PWD/unused iopsgw backup site.zip", true, "p.wasm, but there is no such file", "there is no state in")
	g.Shell("iopsgw restore site.zip new", false, "sip.listen", "does not have the address 192.0.2.7", "mend this before you start it", "p.wasm", "set state_dir to")
}
