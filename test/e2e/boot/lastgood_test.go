package boot

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

const (
	site     = e2e.Site + e2e.StateDir + "users_file: roster.csv\n"
	header   = "id,password,mcptt_id,groups\n"
	ladder1  = "ladder1,secret,sip:ladder1@iops.example,sip:fire@iops.example\n"
	ladder2  = "ladder2,secret,sip:ladder2@iops.example,sip:fire@iops.example\n"
	typo     = "ladder3,secret,sip:ladder3@iops.example,sip:fier@iops.example\n"
	copyName = "state/last-good-config.zip"

	atStart    = "the config had a fault at the start, so the last good one serves"
	noWarnings = `"warnings":[]`
)

func serve(t *testing.T) *e2e.Gateway {
	return e2e.Serve(t, site, map[string][]byte{"roster.csv": []byte(header + ladder1 + ladder2)})
}

func register(g *e2e.Gateway, user string) e2e.Message {
	return g.Phone(user, "127.0.1.1", "udp").Do("REGISTER", "")
}

func TestATypoAndThenAPowerCut(t *testing.T) {
	t.Parallel()
	g := serve(t)
	g.API().Want("PUT /users/engine1/bar", "", 204)
	g.Write("roster.csv", []byte(header+ladder1))
	g.API().Want("POST /reload", "", 204)

	g.Write("roster.csv", []byte(header+ladder1+ladder2+typo))
	g.API().Want("POST /reload", "", 422)
	g.API().Want("GET /status", "", 200, "the last reload was refused", "row 4", "sip:fier@iops.example")

	for range 2 { // a start from the copy leaves the copy
		g.Crash()
		register(g, "ladder1").Want(t, 200)
		register(g, "ladder2").Want(t, 401)
		register(g, "engine1").Want(t, 403, "barred")
	}
	g.Shell("iopsgw status", true, "WARNING "+atStart, "row 4")
	g.Shell("iopsgw check", false, "row 4")
	g.API().Want("GET /journal?audit=true&limit=1", "", 200, "config-refused")

	g.Write("roster.csv", []byte(header+ladder2))
	g.API().Want("POST /reload", "", 204)
	g.API().Want("GET /status", "", 200, noWarnings)
	register(g, "ladder2").Want(t, 200)

	if info, err := os.Stat(filepath.Join(g.Dir, copyName)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the copy holds passwords, and is %v: %v", info, err)
	}
}

func TestEveryKindOfFaultIsOutlived(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	e2e.Run(t, g.Dir, testenv.Program(t, "openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=x", "-keyout", "key.pem", "-out", "cert.pem")
	secure := strings.Replace(site, `sip: {`, `sip: {tls: {listen: "127.0.0.1:0", cert: cert.pem, key: key.pem}, tokens: {keys: [cert.pem]}, `, 1)
	g.Write("roster.csv", []byte(header+ladder1))
	g.Write("site.yaml", []byte(secure))
	g.Start()
	g.Stop()

	// The folder is moved whole, and the faults add up.
	moved := filepath.Join(t.TempDir(), "site")
	e2e.Must(t, os.Rename(g.Dir, moved))
	g.Dir = moved
	for _, c := range []struct{ file, content, cause string }{
		{"site.yaml", secure + "plugins: [{name: p, path: absent.wasm}]", "plugin p"},
		{"key.pem", "", "sip.tls.cert"},
		{"site.yaml", "\t" + secure, "site.yaml"},
		{"site.yaml", "\x00\x00\x00", "not UTF-8"},
	} {
		g.Write(c.file, []byte(c.content))
		g.Start()
		g.API().Want("GET /status", "", 200, atStart, c.cause)
		register(g, "ladder1").Want(t, 200)
		g.Stop()
	}
}

func TestTheCopyIsFoundInTheStateDirectory(t *testing.T) {
	t.Parallel()
	elsewhere := t.TempDir()
	config := e2e.Site + "state_dir: " + elsewhere + " # on the data disk\n"
	g := e2e.Serve(t, config, nil)
	g.Stop()
	g.Write("site.yaml", []byte(config+"users: ["))
	g.Start()
	g.Stop()

	e2e.Must(t, os.Remove(filepath.Join(g.Dir, "site.yaml")))
	e2e.Outcome(t, g.Dir, "", "serve -c site.yaml", 1, "no such file")
	g.Start("STATE_DIRECTORY=" + elsewhere)
	register(g, "engine1").Want(t, 200)
}

func TestACopyThatMayBeWrongNeverServes(t *testing.T) {
	t.Parallel()
	g := serve(t)
	g.Stop()
	g.Write("drill.yaml", []byte(site+"relm: x"))
	e2e.Outcome(t, g.Dir, "", "serve -c drill.yaml", 1, "relm") // the copy is of another config

	good, err := os.ReadFile(filepath.Join(g.Dir, copyName))
	e2e.Must(t, err)
	g.Write("site.yaml", nil)
	g.Write(copyName, bytes.Replace(good, []byte("ladder1,secret"), []byte("ladder1,secreu"), 1))
	e2e.Outcome(t, g.Dir, "", "serve -c site.yaml", 1, "realm", "the last good config cannot serve either", "checksum")
	g.Write(copyName, good)

	// A later config keeps no state, so the copy would not learn whom that one removes.
	g.Write("site.yaml", []byte(e2e.Site))
	g.Start()
	g.Stop()
	g.Write("site.yaml", nil)
	e2e.Outcome(t, g.Dir, "", "serve -c site.yaml", 1, "realm")
}

func TestAPrimaryKeepsItsOwnCopy(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.IsPrimary = true
	g.Write("site.yaml", []byte(e2e.Site+e2e.StateDir))
	g.Start()
	g.Write("site.yaml", []byte(e2e.Site+e2e.StateDir+"relm: x"))
	g.Kill()
	g.Start()
	register(g, "engine1").Want(t, 200)
	e2e.API{Gateway: g, Token: e2e.PrimaryToken}.Want("GET /warnings", "", 200, atStart, "relm")
}

func TestVersion1OfTheCopyOpens(t *testing.T) {
	t.Parallel()
	kept, err := os.ReadFile("testdata/last-good-config-1.zip")
	e2e.Must(t, err)
	g := e2e.NewGateway(t)
	e2e.Must(t, os.Mkdir(filepath.Join(g.Dir, "state"), 0o700))
	g.Write(copyName, kept)
	g.Start()
	register(g, "ladder1").Want(t, 200)
}
