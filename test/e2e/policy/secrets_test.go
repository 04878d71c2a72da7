package policy

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
)

// The decision log holds each request as its plugin saw it.
func TestSecretsReachNoLogNoAPIAndNoPlugin(t *testing.T) {
	t.Parallel()
	const password, guess = "hose-reel-7", "hose-reel-8"
	g := e2e.Serve(t, strings.Replace(e2e.Site, "password: secret", "password: "+password, 1)+e2e.StateDir+
		`plugins: [{name: roles, path: "builtin:role-priority"}]`, nil)
	p := g.Phone("engine1", "127.0.1.1", "udp")
	p.Password = guess
	p.Do("REGISTER", "").Want(t, 401)
	p.Password = password
	p.Register()
	p.Publish(`priority="true"`, "").Want(t, 200)

	d, shown := g.API(), map[string]string{}
	for _, request := range []string{"GET /users", "GET /users/engine1", "GET /decisions", "GET /export"} {
		shown[request] = d.Want(request, "", 200)
	}
	g.Stop()
	decisions, err := os.ReadFile(filepath.Join(g.Dir, "state/plugins/decisions.jsonl"))
	e2e.Must(t, err)
	shown["the decision log"], shown["the log"] = string(decisions), strings.Join(g.Logged(), "\n")

	a1 := []byte("engine1:iops.example:" + password)
	for where, text := range shown {
		if !strings.Contains(text, "engine1") {
			t.Errorf("%s does not speak of the user", where)
		}
		for _, secret := range []string{password, guess, fmt.Sprintf("%x", md5.Sum(a1)), fmt.Sprintf("%x", sha256.Sum256(a1)), d.Token} {
			if strings.Contains(text, secret) {
				t.Errorf("%s holds %s", where, secret)
			}
		}
	}
}
