package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestAuthentication(t *testing.T) {
	t.Parallel()
	stored := `  - {id: stored, mcptt_id: "sip:stored@iops.example", digests: {md5: 4B6F7656189CB2F23E231F171DAFED73}}` + "\n"
	g := serve(t, listeners+crew+stored, nil)

	ready, err := http.Get(fmt.Sprintf("http://%s/readyz", g.admin))
	must(t, err)
	if ready.Body.Close(); ready.StatusCode != http.StatusOK {
		t.Errorf("/readyz: %s", ready.Status)
	}

	for _, network := range []string{"udp", "tcp"} {
		p := g.phone("engine1", "127.0.1.1", network)
		p.send(p.text("OPTIONS", "")).want(t, 200, "Allow: ", "Allow-Events: iops-discovery, iops-connectivity",
			"received=127.0.1.1", "rport="+strings.Split(p.conn.LocalAddr().String(), ":")[1])
		for _, method := range []string{"REGISTER", "PUBLISH", "SUBSCRIBE", "MESSAGE", "INVITE", "OPTIONS"} {
			p.send(p.text(method, "x")).want(t, 401, `realm="iops.example"`, `qop="auth"`, "algorithm=MD5", "algorithm=SHA-256")
		}
		p.publish("", "").want(t, 403, "not registered")
		for _, p.sha256 = range []bool{false, true} {
			// No new challenge: the nonce serves again with a higher count.
			p.send(p.text("REGISTER", "", "Expires: 99999")).want(t, 200, "Contact: <sip:engine1@192.0.2.1:9>;expires=3600")
		}
		p.count--
		p.send(p.text("REGISTER", "")).want(t, 401, "stale=true")
		p.do("INVITE", "").want(t, 405, "Allow: ")
		p.do("REGISTER", "", "Require: gruu").want(t, 420, "Unsupported: gruu")
		p.do("REGISTER", "", "From: <sip:engine2@iops.example>;tag=1").want(t, 403, "From is not")
		p.do("REGISTER", "", "To: <sip:engine2@iops.example>").want(t, 403, "To is not")
		p.do("REGISTER", "", "Contact: *", "Expires: 0").want(t, 200)
	}

	g.phone("stored", "127.0.1.2", "udp").register()
	wrong, nobody := g.phone("engine1", "127.0.1.1", "udp"), g.phone("nobody", "127.0.1.1", "udp")
	wrong.password = "guess"
	a, b := wrong.do("REGISTER", "").want(t, 401), nobody.do("REGISTER", "").want(t, 401)
	if a.header.Get("Warning") != b.header.Get("Warning") || strings.Contains(a.raw+b.raw, "stale") {
		t.Errorf("the answers tell a wrong password from an unknown user:\n%s%s", a.raw, b.raw)
	}
}

func TestARetransmissionGetsTheSameAnswer(t *testing.T) {
	t.Parallel()
	p := serve(t, listeners+crew, nil).discovered("engine1", "127.0.1.1")
	first := p.publish("", "").want(t, 200)
	if again := p.send(p.last); again.raw != first.raw {
		t.Errorf("first:\n%s\nthen:\n%s", first.raw, again.raw)
	}
}

func TestBadInputIsNamedAndChangesNothing(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	for _, network := range []string{"udp", "tcp"} {
		p := g.phone("engine1", "127.0.1.1", network)
		p.register()
		tag := p.publish("", "").want(t, 200).header.Get("SIP-ETag")
		good := p.discoveryRequest("", "")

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
			res := p.do("PUBLISH", strings.Replace(good, c.old, c.new, 1), "Event: iops-discovery").want(t, c.status, c.cause)
			if res.header.Get("X") != "" {
				t.Errorf("the request's text became a header:\n%s", res.raw)
			}
		}
		p.do("PUBLISH", good, "Event: presence").want(t, 489, "Allow-Events")
		p.do("PUBLISH", good, "Event: iops-discovery", "Content-Type: text/plain").want(t, 415, "Accept: application/vnd.iopsgw+xml")
		p.do("PUBLISH", good, "Event: iops-discovery", "Expires: soon").want(t, 400, "Expires is not a number")
		p.do("PUBLISH", "", "Event: iops-discovery").want(t, 400, "SIP-If-Match")
		p.do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: other").want(t, 412)
		p.do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: one, other").want(t, 400, "one entity tag")
		p.do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: one", "SIP-If-Match: other").want(t, 400, "one entity tag")
		p.do("SUBSCRIBE", `<subscribe-request service="mcptt" id="sip:engine1@iops.example"/>`, "Event: iops-connectivity").want(t, 400, "at least one")

		p.send(p.text("OPTIONS", "", "CSeq: one")).want(t, 400, "CSeq")
		p.send(p.text("OPTIONS", "", "CSeq: 1 INVITE")).want(t, 400, "method in CSeq")
		p.send(p.text("OPTIONS", "", "no colon")).want(t, 400, "no colon")
		p.send(p.text("OPTIONS", "", strings.Repeat("X: y\r\n", 3000)+"X: y")).want(t, 400, "more than 128 header lines")
		p.send(strings.Replace(p.text("OPTIONS", ""), "Call-ID", "Other", 1)).want(t, 400, "Call-ID header is missing")
		p.send(strings.ReplaceAll(p.text("OPTIONS", ""), "\r\n", "\n")).want(t, 400, "CRLF")
		p.send(strings.Replace(p.text("OPTIONS", ""), " SIP/2.0\r", "\r", 1)).want(t, 400, "not a SIP message")
		if network == "udp" {
			p.send(p.text("OPTIONS", "x", "Content-Length: 9")).want(t, 400, "shorter than Content-Length")
			for range 100 {
				p.send(p.text("OPTIONS", "", "CSeq: one")).want(t, 400)
			}
		}

		p.do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).want(t, 200, `status="discovered"`)
		if network == "tcp" {
			p.send(p.text("OPTIONS", "", "Content-Length: 99999")).want(t, 513, "the limit is")
		}
	}
	g.stop()
	if lines := len(g.logged("malformed SIP")); lines == 0 || lines > 20 {
		t.Errorf("%d lines of log for over a hundred malformed messages", lines)
	}
}

func TestDiscovery(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew+`  - {id: guest, password: secret, mcptt_id: "sip:guest@iops.example", may_use_iops: false}`, nil)
	supports := func(p *phone, user string) message {
		p.register()
		return p.do("OPTIONS", `<ip-connectivity-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:`+user+`@iops.example"/>`)
	}
	p, guest := g.phone("engine1", "127.0.1.1", "udp"), g.phone("guest", "127.0.1.9", "udp")
	supports(p, "engine1").want(t, 200, `supported="true"`)
	supports(p, "engine2").want(t, 403)
	supports(guest, "guest").want(t, 200, `supported="false"`)
	guest.publish("", "").want(t, 403, "not authorised")

	res := p.publish(`priority="true" colour="red"`, refs("group", "fire", "ems", "text", "fire6")+`<future><group id="x"/></future>`).want(t, 200, "Expires: 90")
	want := `<discovery-response xmlns="urn:iopsgw:1" id="sip:engine1@iops.example" status="discovered" period="30" priority="true" media="` + g.media.String() + `">` +
		`<group id="sip:ems@iops.example" status="failure" reason="not-a-member"></group>` +
		`<group id="sip:text@iops.example" status="failure" reason="wrong-service"></group>` +
		`<group id="sip:fire6@iops.example" status="failure" reason="address-family"></group></discovery-response>`
	if res.body != want {
		t.Errorf("got  %s\nwant %s", res.body, want)
	}

	refresh := func(p *phone, after message, headers ...string) message {
		return p.do("PUBLISH", "", append(headers, "Event: iops-discovery", "SIP-If-Match: "+after.header.Get("SIP-ETag"))...)
	}
	other := g.discovered("engine2", "127.0.1.2")
	other.publish(`priority="true"`, "").want(t, 200, `status="discovered"`, `priority="false"`)
	refresh(other, res).want(t, 412)

	next := refresh(p, res).want(t, 200, `priority="true"`)
	refresh(p, res).want(t, 412)
	refresh(p, next, "Expires: 0").want(t, 200, `status="not-discovered"`, "Expires: 0")
	p.publish("", "").want(t, 200, `priority="false"`)

	other.addr = p.addr
	other.publish("", "").want(t, 403, "another user holds 127.0.1.1")
	g.discovered("engine3", "127.0.1.1")
	g.awaitLog("not discovered", "engine1", "address-taken-over")
}

func TestReminderNewPeriodAndExpiry(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	watcher, p := g.discovered("engine1", "127.0.1.1"), g.discovered("engine2", "127.0.1.2")
	watcher.subscribe(refs("user", "engine2")).want(t, 200)
	watcher.expect(`status="discovered"`)

	g.hangUp(listeners + crew + "discovery: {period: 1s}")
	watcher.expect("MESSAGE ", `period="1"`)
	p.expect("MESSAGE sip:engine2@192.0.2.1:9", `period="1"`)
	p.publish("", "").want(t, 200, "Expires: 3")
	p.expect("MESSAGE ", `<discovery-response`, `status="discovered"`)
	watcher.expect("NOTIFY ", `status="not-discovered"`)
}

func TestReload(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	stays, goes := g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine3", "127.0.1.3", "fire")
	stays.subscribe(refs("group", "fire")).want(t, 200)
	stays.expect(`others="1"`)

	g.hangUp(listeners + crew + "discovry: {}")
	g.awaitLog("reload refused", `did you mean \"discovery\"`)
	g.hangUp(listeners + strings.Replace(crew, "realm: iops", "realm: other", 1))
	g.awaitLog("reload refused", "a restart is needed to change realm")
	stays.hears(goes.transmit("239.10.0.1:5000", []byte("before")))

	g.hangUp(listeners + strings.ReplaceAll(crew, "engine3", "engine4"))
	g.awaitLog("config reloaded")
	stays.expect(`others="0"`)
	goes.publish("", "").want(t, 401)
	goes.transmit("239.10.0.1:5000", []byte("after"))
	stays.hears(g.discovered("engine4", "127.0.1.4", "fire").transmit("239.10.0.1:5000", []byte("new")))
}

func TestARegisterMayReplaceItsContact(t *testing.T) {
	t.Parallel()
	p := serve(t, listeners+crew, nil).discovered("engine1", "127.0.1.1")
	const old, next = "<sip:engine1@192.0.2.1:9>;expires=0", "<sip:engine1@[2001:db8::1]:9>;expires=60"
	for _, contacts := range []string{old + ", " + next, next + ", " + old} {
		p.do("REGISTER", "", "Contact: "+contacts).want(t, 200, "Contact: "+next)
	}
	const via = "SIP/2.0/UDP [2001:db8::1]:9;branch=z9hG4bKsix"
	p.send(p.text("OPTIONS", "", "Via: "+via)).want(t, 200, "Via: "+via+";received=127.0.1.1")
}
