package e2e

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The decision log holds each request as its plugin saw it.
func TestSecretsReachNoLogNoAPIAndNoPlugin(t *testing.T) {
	t.Parallel()
	const password, guess = "hose-reel-7", "hose-reel-8"
	g := serve(t, strings.Replace(listeners+crew, "password: secret", "password: "+password, 1)+kept+
		`plugins: [{name: roles, path: "builtin:role-priority"}]`, nil)
	p := g.phone("engine1", "127.0.1.1", "udp")
	p.password = guess
	p.do("REGISTER", "").want(t, 401)
	p.password = password
	p.register()
	p.publish(`priority="true"`, "").want(t, 200)

	d, shown := g.desk(), map[string]string{}
	for _, request := range []string{"GET /users", "GET /users/engine1", "GET /decisions", "GET /export"} {
		shown[request] = d.want(request, "", 200)
	}
	g.stop()
	decisions, err := os.ReadFile(filepath.Join(g.dir, "state/plugins/decisions.jsonl"))
	must(t, err)
	shown["the decision log"], shown["the log"] = string(decisions), strings.Join(g.logged(), "\n")

	a1 := []byte("engine1:iops.example:" + password)
	for where, text := range shown {
		if !strings.Contains(text, "engine1") {
			t.Errorf("%s does not speak of the user", where)
		}
		for _, secret := range []string{password, guess, fmt.Sprintf("%x", md5.Sum(a1)), fmt.Sprintf("%x", sha256.Sum256(a1)), d.token} {
			if strings.Contains(text, secret) {
				t.Errorf("%s holds %s", where, secret)
			}
		}
	}
}
