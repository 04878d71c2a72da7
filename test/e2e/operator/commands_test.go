package operator

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	out := e2e.Run(t, t.TempDir(), testenv.Binary(t), "demo")
	if !e2e.HoldsAll(out, []string{"police may not see ems", "the new plugin allows it", "every listener got every packet"}) {
		t.Errorf("the timeline:\n%s", out)
	}
}

func TestCheckPrintsTheExampleWithoutSecrets(t *testing.T) {
	t.Parallel()
	out := e2e.Run(t, testenv.Root(t), testenv.Binary(t), "check", "--config", "examples/site.yaml", "--print")
	if !e2e.HoldsAll(out, []string{"id: chief1", "role: commander", "may_use_iops: true", "address: 239.10.0.3"}) ||
		strings.Contains(out, "secret") || strings.Contains(out, "digest") || strings.Contains(out, "site.yaml") {
		t.Errorf("printed:\n%s", out)
	}
}

func TestCheckNamesEachFault(t *testing.T) {
	t.Parallel()
	const good = `realm: iops.example
groups:
  - {id: "sip:fire@x", service: mcptt, address: 239.10.0.1}
users:
  - id: engine1
    password: secret
    mcptt_id: sip:engine1@x
    groups: [sip:fire@x]
`
	for _, c := range [][3]string{
		{"[sip:fire@x]", "[sip:fires@x]", `site.yaml:8:14: users[0].groups[0]: no group "sip:fires@x" is defined; did you mean "sip:fire@x"?`},
		{"password", "pasword", `site.yaml:6:5: users[0].pasword: unknown key; did you mean "password"?`},
		{"users:", "realm: other\nusers:", "site.yaml:4:1: realm: duplicate key; it is already on line 1"},
		{"239.10.0.1", "239.10.0", `site.yaml:3:40: groups[0].address: "239.10.0" is not an IP address`},
		{"239.10.0.1", "10.0.0.1", "groups[0].address: a multicast address is required"},
		{"users:", "  - {id: \"sip:b@x\", address: 239.10.0.1}\nusers:", "groups[1].address: 239.10.0.1 already belongs to sip:fire@x"},
		{"password: secret", "digests: {md5: abc}", "users[0].digests.md5: expected 32 hexadecimal digits"},
		{"id: engine1", "id: engine 1", "cannot be a SIP user name"},
		{"id: engine1", "id: ..", "cannot be a SIP user name"}, // no path of the API could name them
		{"users:", "users:\n  - {id: engine1, password: p, mcptt_id: \"sip:engine1@x\"}", `users[1].mcptt_id: "sip:engine1@x" already belongs to engine1`},
		{"realm: iops.example", "version: 2", "version: this release reads version 1\nsite.yaml: realm: a domain name is required"},
		{"users:", "discovery: {period: 500ms}\nusers:", "discovery.period: use whole seconds, from 1s"},
		{"users:", "sip: {listen: 5060}\nusers:", `sip.listen: "5060" is not an IP address and port`},
		{"users:", "media: {listen: \"0.0.0.0:5070\"}\nusers:", "media.ue_networks: name the networks"},
		{"users:", "media: {ue_networks: [\"fd00::/64\"]}\nusers:", `listen on "[::]:5070" for both IP versions`},
		{"users:", "admin: {listen: \"127.0.0.1:5060\"}\nusers:", "admin.listen: 127.0.0.1:5060 is sip.listen already"},
		{"users:", "users:\n  - {id: a, password: p, agency: fire}\n  - {id: b, password: p, agency: Fire.}", `users[1].agency: "Fire." and "fire" would be two`},
		{"users:", "plugins: [{name: p, path: p, agencies: [EMS]}]\nusers:\n  - {id: a, password: p, agency: ems}", `plugins[0].agencies: "EMS" and "ems"`},
		{"users:", "plugins: [{name: p, path: missing.wasm}]\nusers:", "missing.wasm"},
	} {
		dir := t.TempDir()
		e2e.Must(t, os.WriteFile(filepath.Join(dir, "site.yaml"), []byte(strings.Replace(good, c[0], c[1], 1)), 0o600))
		command := exec.CommandContext(t.Context(), testenv.Binary(t), "check", "--config", "site.yaml")
		command.Dir = dir
		out, err := command.CombinedOutput()
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 || !strings.Contains(string(out), c[2]) {
			t.Errorf("with %q: %v\n got %swant %s", c[1], err, out, c[2])
		}
	}
}

func TestDemoKeepLeavesAConsoleOpen(t *testing.T) {
	t.Parallel()
	demo := exec.CommandContext(t.Context(), testenv.Binary(t), "demo", "--keep")
	out, err := demo.StdoutPipe()
	e2e.Must(t, err)
	e2e.Must(t, demo.Start())
	lines := bufio.NewScanner(out)
	for lines.Scan() {
		if strings.Contains(lines.Text(), "http://") {
			break
		}
	}
	users := e2e.Run(t, "", testenv.Binary(t), "users", "--state", "present", "--url", strings.TrimSpace(lines.Text()))
	e2e.Must(t, demo.Process.Signal(os.Interrupt))
	if err := demo.Wait(); err != nil || !e2e.HoldsAll(users, []string{"engine1", "patrol1"}) {
		t.Errorf("%v, with these users:\n%s", err, users)
	}
}
