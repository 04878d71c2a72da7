package signalling

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
)

func TestAuthentication(t *testing.T) {
	t.Parallel()
	stored := `  - {id: stored, mcptt_id: "sip:stored@iops.example", digests: {md5: 4B6F7656189CB2F23E231F171DAFED73}}` + "\n"
	g := e2e.Serve(t, e2e.Site+stored, nil)

	ready, err := http.Get(fmt.Sprintf("http://%s/readyz", g.Admin))
	e2e.Must(t, err)
	if ready.Body.Close(); ready.StatusCode != http.StatusOK {
		t.Errorf("/readyz: %s", ready.Status)
	}

	for _, network := range []string{"udp", "tcp"} {
		p := g.Phone("engine1", "127.0.1.1", network)
		p.Send(p.Text("OPTIONS", "")).Want(t, 200, "Allow: ", "Allow-Events: iops-discovery, iops-connectivity",
			"received=127.0.1.1", "rport="+strings.Split(p.Conn.LocalAddr().String(), ":")[1])
		for _, method := range []string{"REGISTER", "PUBLISH", "SUBSCRIBE", "MESSAGE", "INVITE", "OPTIONS"} {
			p.Send(p.Text(method, "x")).Want(t, 401, `realm="iops.example"`, `qop="auth"`, "algorithm=MD5", "algorithm=SHA-256")
		}
		p.Publish("", "").Want(t, 403, "not registered")
		for _, p.SHA256 = range []bool{false, true} {
			// No new challenge: the nonce serves again with a higher count.
			p.Send(p.Text("REGISTER", "", "Expires: 99999")).Want(t, 200, "Contact: <sip:engine1@192.0.2.1:9>;expires=3600")
		}
		p.NonceCount--
		p.Send(p.Text("REGISTER", "")).Want(t, 401, "stale=true")
		p.Do("INVITE", "").Want(t, 405, "Allow: ")
		p.Do("REGISTER", "", "Require: gruu").Want(t, 420, "Unsupported: gruu")
		p.Do("REGISTER", "", "From: <sip:engine2@iops.example>;tag=1").Want(t, 403, "From is not")
		p.Do("REGISTER", "", "To: <sip:engine2@iops.example>").Want(t, 403, "To is not")
		p.Do("REGISTER", "", "Contact: *", "Expires: 0").Want(t, 200)
	}

	g.Phone("stored", "127.0.1.2", "udp").Register()
	wrong, nobody := g.Phone("engine1", "127.0.1.1", "udp"), g.Phone("nobody", "127.0.1.1", "udp")
	wrong.Password = "guess"
	a, b := wrong.Do("REGISTER", "").Want(t, 401), nobody.Do("REGISTER", "").Want(t, 401)
	if a.Header.Get("Warning") != b.Header.Get("Warning") || strings.Contains(a.Raw+b.Raw, "stale") {
		t.Errorf("the answers tell a wrong password from an unknown user:\n%s%s", a.Raw, b.Raw)
	}
}

func TestARetransmissionGetsTheSameAnswer(t *testing.T) {
	t.Parallel()
	p := e2e.Serve(t, e2e.Site, nil).Discovered("engine1", "127.0.1.1")
	first := p.Publish("", "").Want(t, 200)
	if again := p.Send(p.Last); again.Raw != first.Raw {
		t.Errorf("first:\n%s\nthen:\n%s", first.Raw, again.Raw)
	}
}

func TestBadInputIsNamedAndChangesNothing(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	for _, network := range []string{"udp", "tcp"} {
		p := g.Phone("engine1", "127.0.1.1", network)
		p.Register()
		tag := p.Publish("", "").Want(t, 200).Header.Get("SIP-ETag")
		good := p.DiscoveryRequest("", "")

		for _, c := range []struct {
			old, new string
			status   int
			cause    string
		}{
			{"</discovery-request>", "", 400, "unexpected EOF"},
			{"</discovery-request>", "</discovery-request><x/>", 400, "second root"},
			{"<discovery-request", "<!DOCTYPE x [<!ENTITY a 'b'>]><discovery-request", 400, "DOCTYPE"},
			{"urn:iopsgw:1", "urn:other", 400, "in the namespace urn:iopsgw:1"},
			{"<connectivity", strings.Repeat("<a>", 100) + "<connectivity", 400, "nested deeper"},
			{"<connectivity", "<unknown", 400, "connectivity element"},
			{`"mcptt"`, `"mcvideo"`, 400, "unknown service 'mcvideo'"},
			{`service="mcptt"`, `priority="perhaps" service="mcptt"`, 400, "'perhaps' is not allowed"},
			{`127.0.1.1`, `127.0.1&#13;&#10;X: y`, 400, "bad XML at connectivity"},
			{`port="`, `port="7000`, 400, "is not allowed"},
			{`127.0.1.1`, `192.0.2.7`, 403, "outside ue_networks"},
			{`127.0.1.1`, `127.0.0.1`, 403, "the gateway's own"},
			{`sip:engine1@`, `sip:engine2@`, 403, "does not belong"},
			{`"mcptt"`, `"mcdata"`, 403, "does not belong"},
		} {
			res := p.Do("PUBLISH", strings.Replace(good, c.old, c.new, 1), "Event: iops-discovery").Want(t, c.status, c.cause)
			if res.Header.Get("X") != "" {
				t.Errorf("the request's text became a header:\n%s", res.Raw)
			}
		}
		p.Do("PUBLISH", good, "Event: presence").Want(t, 489, "Allow-Events")
		p.Do("PUBLISH", good, "Event: iops-discovery", "Content-Type: text/plain").Want(t, 415, "Accept: application/vnd.iopsgw+xml")
		p.Do("PUBLISH", good, "Event: iops-discovery", "Expires: soon").Want(t, 400, "Expires is not a number")
		p.Do("PUBLISH", "", "Event: iops-discovery").Want(t, 400, "SIP-If-Match")
		p.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: other").Want(t, 412)
		p.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: one, other").Want(t, 400, "one entity tag")
		p.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: one", "SIP-If-Match: other").Want(t, 400, "one entity tag")
		p.Do("SUBSCRIBE", `<subscribe-request service="mcptt" id="sip:engine1@iops.example"/>`, "Event: iops-connectivity").Want(t, 400, "at least one")

		p.Send(p.Text("OPTIONS", "", "CSeq: one")).Want(t, 400, "CSeq")
		p.Send(p.Text("OPTIONS", "", "CSeq: 1 INVITE")).Want(t, 400, "method in CSeq")
		p.Send(p.Text("OPTIONS", "", "no colon")).Want(t, 400, "no colon")
		p.Send(p.Text("OPTIONS", "", strings.Repeat("X: y\r\n", 3000)+"X: y")).Want(t, 400, "more than 128 header lines")
		p.Send(strings.Replace(p.Text("OPTIONS", ""), "Call-ID", "Other", 1)).Want(t, 400, "Call-ID header is missing")
		p.Send(strings.ReplaceAll(p.Text("OPTIONS", ""), "\r\n", "\n")).Want(t, 400, "CRLF")
		p.Send(strings.Replace(p.Text("OPTIONS", ""), " SIP/2.0\r", "\r", 1)).Want(t, 400, "not a SIP message")
		if network == "udp" {
			p.Send(p.Text("OPTIONS", "x", "Content-Length: 9")).Want(t, 400, "shorter than Content-Length")
			for range 100 {
				p.Send(p.Text("OPTIONS", "", "CSeq: one")).Want(t, 400)
			}
		}

		p.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).Want(t, 200, `status="discovered"`)
		if network == "tcp" {
			p.Send(p.Text("OPTIONS", "", "Content-Length: 99999")).Want(t, 513, "the limit is")
		}
	}
	g.Stop()
	if lines := len(g.Logged("malformed SIP")); lines == 0 || lines > 20 {
		t.Errorf("%d lines of log for over a hundred malformed messages", lines)
	}
}

func TestDiscovery(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+`  - {id: guest, password: secret, mcptt_id: "sip:guest@iops.example", may_use_iops: false}`, nil)
	supports := func(p *e2e.Phone, user string) e2e.Message {
		p.Register()
		return p.Do("OPTIONS", `<ip-connectivity-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:`+user+`@iops.example"/>`)
	}
	p, guest := g.Phone("engine1", "127.0.1.1", "udp"), g.Phone("guest", "127.0.1.9", "udp")
	supports(p, "engine1").Want(t, 200, `supported="true"`)
	supports(p, "engine2").Want(t, 403)
	supports(guest, "guest").Want(t, 200, `supported="false"`)
	guest.Publish("", "").Want(t, 403, "not authorised")

	res := p.Publish(`priority="true" colour="red"`, e2e.Refs("group", "fire", "ems", "text", "fire6")+`<future><group id="x"/></future>`).Want(t, 200, "Expires: 90")
	want := `<discovery-response xmlns="urn:iopsgw:1" id="sip:engine1@iops.example" status="discovered" period="30" priority="true" media="` + g.Media.String() + `">` +
		`<group id="sip:ems@iops.example" status="failure" reason="not-a-member"></group>` +
		`<group id="sip:text@iops.example" status="failure" reason="wrong-service"></group>` +
		`<group id="sip:fire6@iops.example" status="failure" reason="address-family"></group></discovery-response>`
	if res.Body != want {
		t.Errorf("got  %s\nwant %s", res.Body, want)
	}

	refresh := func(p *e2e.Phone, after e2e.Message, headers ...string) e2e.Message {
		return p.Do("PUBLISH", "", append(headers, "Event: iops-discovery", "SIP-If-Match: "+after.Header.Get("SIP-ETag"))...)
	}
	other := g.Discovered("engine2", "127.0.1.2")
	other.Publish(`priority="true"`, "").Want(t, 200, `status="discovered"`, `priority="false"`)
	refresh(other, res).Want(t, 412)

	next := refresh(p, res).Want(t, 200, `priority="true"`)
	refresh(p, res).Want(t, 412)
	refresh(p, next, "Expires: 0").Want(t, 200, `status="not-discovered"`, "Expires: 0")
	p.Publish("", "").Want(t, 200, `priority="false"`)

	other.Addr = p.Addr
	other.Publish("", "").Want(t, 403, "another user holds 127.0.1.1")
	g.Discovered("engine3", "127.0.1.1")
	g.AwaitLog("not discovered", "engine1", "address-taken-over")
}

func TestReminderNewPeriodAndExpiry(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	watcher, p := g.Discovered("engine1", "127.0.1.1"), g.Discovered("engine2", "127.0.1.2")
	watcher.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200)
	watcher.Expect(`status="discovered"`)

	g.HangUp(e2e.Site + "discovery: {period: 1s}")
	watcher.Expect("MESSAGE ", `period="1"`)
	p.Expect("MESSAGE sip:engine2@192.0.2.1:9", `period="1"`)
	p.Publish("", "").Want(t, 200, "Expires: 3")
	p.Expect("MESSAGE ", `<discovery-response`, `status="discovered"`)
	watcher.Expect("NOTIFY ", `status="not-discovered"`)
}

func TestReload(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	stays, goes := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine3", "127.0.1.3", "fire")
	stays.Subscribe(e2e.Refs("group", "fire")).Want(t, 200)
	stays.Expect(`others="1"`)

	g.HangUp(e2e.Site + "discovry: {}")
	g.AwaitLog("reload refused", `did you mean \"discovery\"`)
	g.HangUp(e2e.Listeners + strings.Replace(e2e.Crew, "realm: iops", "realm: other", 1))
	g.AwaitLog("reload refused", "a restart is needed to change realm")
	stays.Hears(goes.Transmit("239.10.0.1:5000", []byte("before")))

	g.HangUp(e2e.Listeners + strings.ReplaceAll(e2e.Crew, "engine3", "engine4"))
	g.AwaitLog("config reloaded")
	stays.Expect(`others="0"`)
	goes.Publish("", "").Want(t, 401)
	goes.Transmit("239.10.0.1:5000", []byte("after"))
	stays.Hears(g.Discovered("engine4", "127.0.1.4", "fire").Transmit("239.10.0.1:5000", []byte("new")))
}

func TestARegisterMayReplaceItsContact(t *testing.T) {
	t.Parallel()
	p := e2e.Serve(t, e2e.Site, nil).Discovered("engine1", "127.0.1.1")
	const old, next = "<sip:engine1@192.0.2.1:9>;expires=0", "<sip:engine1@[2001:db8::1]:9>;expires=60"
	for _, contacts := range []string{old + ", " + next, next + ", " + old} {
		p.Do("REGISTER", "", "Contact: "+contacts).Want(t, 200, "Contact: "+next)
	}
	const via = "SIP/2.0/UDP [2001:db8::1]:9;branch=z9hG4bKsix"
	p.Send(p.Text("OPTIONS", "", "Via: "+via)).Want(t, 200, "Via: "+via+";received=127.0.1.1")
}
