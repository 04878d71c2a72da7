package e2e

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/testenv"
)

func TestSIPp(t *testing.T) {
	t.Parallel()
	sipp := testenv.Program(t, "sipp")
	scenario, err := filepath.Abs("testdata/handset.xml")
	must(t, err)
	// SIPp opens ports of fixed numbers.
	testenv.InNamespace(t, func() {
		g := serve(t, listeners+crew, nil)
		g.discovered("engine2", "127.0.1.2", "fire")
		for _, transport := range []string{"u1", "t1"} {
			run(t, g.dir, sipp, g.sip.String(), "-sf", scenario, "-t", transport, "-i", "127.0.1.1", "-ci", "127.0.0.1",
				"-m", "1", "-nostdin", "-timeout", "30s", "-timeout_error")
		}
	})
}

func TestBaresipRegisters(t *testing.T) {
	t.Parallel()
	baresip := testenv.Program(t, "baresip")
	// It would otherwise look at the machine's interfaces and name servers.
	testenv.InNamespace(t, func() {
		g := serve(t, listeners+crew, nil)
		g.write("config", []byte("sip_listen 127.0.0.1:0\nnet_interface 127.0.0.1\nmodule_path /usr/lib/baresip/modules\nmodule g711.so\nmodule_app account.so\n"))
		g.write("accounts", fmt.Appendf(nil, "<sip:engine1@iops.example>;auth_pass=secret;outbound=\"sip:%s\"\n", g.sip))

		ctx, cancel := context.WithTimeout(t.Context(), patience)
		command := exec.CommandContext(ctx, baresip, "-f", g.dir)
		out, err := command.StdoutPipe()
		must(t, err)
		must(t, command.Start())
		defer func() { cancel(); _ = command.Wait() }()
		var said []string
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if said = append(said, lines.Text()); holdsAll(lines.Text(), []string{"engine1@iops.example", "200 OK", "[1 binding]"}) {
				return
			}
		}
		t.Errorf("baresip did not register:\n%s", strings.Join(said, "\n"))
	})
}

// validate has xmllint check bodies against the published schema.
func validate(t *testing.T, bodies []string) {
	t.Helper()
	dir, args := t.TempDir(), []string{"--noout", "--nonet", "--schema", filepath.Join(testenv.Root(t), "docs/iopsgw.xsd")}
	for i, body := range bodies {
		args = append(args, fmt.Sprintf("%d.xml", i))
		must(t, os.WriteFile(filepath.Join(dir, args[len(args)-1]), []byte(body), 0o600))
	}
	run(t, dir, testenv.Program(t, "xmllint"), args...)
}

func TestBodiesMatchTheSchema(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew+`  - {id: seen, password: secret, mcptt_id: "sip:seen@iops.example", may_set_availability: false}`, nil)
	p, other := g.discovered("engine1", "127.0.1.1", "fire", "ems"), g.discovered("engine2", "127.0.1.2", "fire")
	seen := g.discovered("seen", "127.0.1.9")
	seen.publish("", `<availability shared="false"/>`).want(t, 200, `availability="failure"`)

	p.do("OPTIONS", `<ip-connectivity-request service="mcptt" id="sip:engine1@iops.example"/>`).want(t, 200, "ip-connectivity-response")
	p.subscribe(refs("user", "engine2", "engine3", "seen", "&lt;&quot;&#10;")+refs("group", "fire")).want(t, 200, "unknown-user")
	p.expect(`address="127.0.1.2"`, "not-discovered", `address="127.0.1.9"`, `others="1"`)
	other.publish("", refs("group", "fire")+`<availability shared="false"/>`).want(t, 200)
	p.expect(`status="withheld"></user>`)
	p.publish("", "").want(t, 200)
	p.expect(`status="withheld"></group>`)
	g.hangUp(listeners + crew + "discovery: {period: 60s}")
	p.expect("MESSAGE ", `period="60"`)
	p.publish("", "", "Expires: 0").want(t, 200, "not-discovered")

	validate(t, append(append(p.bodies, seen.bodies...), p.discoveryRequest(`priority="true"`, refs("group", "fire"))))
}
