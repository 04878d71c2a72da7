package signalling

import (
	"bufio"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestSIPp(t *testing.T) {
	t.Parallel()
	sipp := testenv.Program(t, "sipp")
	scenario, err := filepath.Abs("testdata/handset.xml")
	e2e.Must(t, err)
	// SIPp opens ports of fixed numbers.
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, e2e.Site, nil)
		g.Discovered("engine2", "127.0.1.2", "fire")
		for _, transport := range []string{"u1", "t1"} {
			e2e.Run(t, g.Dir, sipp, g.SIP.String(), "-sf", scenario, "-t", transport, "-i", "127.0.1.1", "-ci", "127.0.0.1",
				"-m", "1", "-nostdin", "-timeout", "30s", "-timeout_error")
		}
	})
}

func TestBaresipRegisters(t *testing.T) {
	t.Parallel()
	baresip := testenv.Program(t, "baresip")
	// It would otherwise look at the machine's interfaces and name servers.
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, e2e.Site, nil)
		g.Write("config", []byte("sip_listen 127.0.0.1:0\nnet_interface 127.0.0.1\nmodule_path /usr/lib/baresip/modules\nmodule g711.so\nmodule_app account.so\n"))
		g.Write("accounts", fmt.Appendf(nil, "<sip:engine1@iops.example>;auth_pass=secret;outbound=\"sip:%s\"\n", g.SIP))

		ctx, cancel := context.WithTimeout(t.Context(), e2e.Patience)
		command := exec.CommandContext(ctx, baresip, "-f", g.Dir)
		out, err := command.StdoutPipe()
		e2e.Must(t, err)
		e2e.Must(t, command.Start())
		defer func() { cancel(); _ = command.Wait() }()
		var said []string
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if said = append(said, lines.Text()); e2e.HoldsAll(lines.Text(), []string{"engine1@iops.example", "200 OK", "[1 binding]"}) {
				return
			}
		}
		t.Errorf("baresip did not register:\n%s", strings.Join(said, "\n"))
	})
}

func TestBodiesMatchTheSchema(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+`  - {id: seen, password: secret, mcptt_id: "sip:seen@iops.example", may_set_availability: false}`, nil)
	p, other := g.Discovered("engine1", "127.0.1.1", "fire", "ems"), g.Discovered("engine2", "127.0.1.2", "fire")
	seen := g.Discovered("seen", "127.0.1.9")
	seen.Publish("", `<availability shared="false"/>`).Want(t, 200, `availability="failure"`)

	p.Do("OPTIONS", `<ip-connectivity-request service="mcptt" id="sip:engine1@iops.example"/>`).Want(t, 200, "ip-connectivity-response")
	p.Subscribe(e2e.Refs("user", "engine2", "engine3", "seen", "&lt;&quot;&#10;")+e2e.Refs("group", "fire")).Want(t, 200, "unknown-user")
	p.Expect(`address="127.0.1.2"`, "not-discovered", `address="127.0.1.9"`, `others="1"`)
	other.Publish("", e2e.Refs("group", "fire")+`<availability shared="false"/>`).Want(t, 200)
	p.Expect(`status="withheld"></user>`)
	p.Publish("", "").Want(t, 200)
	p.Expect(`status="withheld"></group>`)
	g.HangUp(e2e.Site + "discovery: {period: 60s}")
	p.Expect("MESSAGE ", `period="60"`)
	p.Publish("", "", "Expires: 0").Want(t, 200, "not-discovered")

	e2e.ValidateXML(t, append(append(p.Bodies, seen.Bodies...), p.DiscoveryRequest(`priority="true"`, e2e.Refs("group", "fire"))))
}
