package e2e

import (
	"strings"
	"testing"
)

// The forms are those of RFC 3261 7.3.1, 7.3.3, 8.1.1.3 and 11.2.
func TestHeadersAreReadInAnyLegalForm(t *testing.T) {
	t.Parallel()
	p := serve(t, listeners+crew, nil).discovered("engine1", "127.0.1.1")

	const from = `"Engine; \"1\", <A>" <sip:engine1@iops.example> ; TAG = near;note="a b"`
	p.do("REGISTER", "", "Via: SIP/2.0/UDP 192.0.2.1:9\r\n ;RPORT ;branch=z9hG4bKfolded , SIP/2.0/UDP far", "From: "+from,
		"Contact: <sip:old@192.0.2.1>;ExPiReS=0 , sip:engine1@192.0.2.1:9 ; Expires = 60", "Referred-By: <broken").
		want(t, 200, "Via: SIP/2.0/UDP 192.0.2.1:9;branch=z9hG4bKfolded;received=127.0.1.1;rport=", "\nVia: SIP/2.0/UDP far\r",
			"From: "+from+"\r", "Contact: <sip:engine1@192.0.2.1:9>;expires=60")

	const route = "<sip:192.0.2.7;lr>;ftag=near"
	res := p.subscribe(refs("user", "engine2"), "From: "+from, "Record-Route: "+route, "Contact: <sip:engine1@192.0.2.1:9?Subject=x>",
		"Accept: text/plain, Application/*;q=0.5").want(t, 200, "Record-Route: "+route)
	p.expect("NOTIFY sip:engine1@192.0.2.1:9 SIP", "To: "+from, "Accept: application/vnd.iopsgw+xml")

	compact := strings.NewReplacer("\nVia:", "\nv:", "\nFrom:", "\nf:", "\nTo:", "\nt:", "\nCall-ID:", "\ni:", "\nContact:", "\nm:", "\nEvent:", "\no:",
		"\nContent-Length:", "\nl:", ";tag=", " ;Tag=")
	p.send(compact.Replace(p.text("SUBSCRIBE", "", res.dialog("Event: iops-connectivity", "Contact: <sip:moved@192.0.2.2>")...))).want(t, 200)
	p.expect("NOTIFY sip:moved@192.0.2.2 ", "CSeq: 2 NOTIFY")
}

func TestWhatCannotBeHonouredIsNamed(t *testing.T) {
	t.Parallel()
	p := serve(t, listeners+crew, nil).discovered("engine1", "127.0.1.1")
	p.do("REGISTER", "", "Require: gruu", "Require: path,outbound").want(t, 420, "Unsupported: gruu, path, outbound")
	p.publish("", "", "e: gzip").want(t, 415, "Accept-Encoding: identity")
	p.subscribe(refs("user", "engine2"), "Accept: application/pidf+xml").want(t, 406, "Accept: application/vnd.iopsgw+xml")
	p.do("REGISTER", "", "Contact: *, <sip:engine1@192.0.2.1:9>;expires=60", "Expires: 0").want(t, 400, "no other contact")
	p.do("REGISTER", "", "Contact: <sip:engine1@192.0.2.1:9").want(t, 400, "Contact header holds no URI")
	p.send(p.text("OPTIONS", "", "CSeq: one")).want(t, 400, "To: <sip:engine1@iops.example>;tag=")
}

func TestARegisterRemovesOnlyTheContactThatItNames(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	p := g.discovered("engine1", "127.0.1.1")
	p.do("REGISTER", "", "Contact: <sip:engine1@new.example;transport=udp;ob>").want(t, 200)
	p.do("REGISTER", "", "Expires: 0").want(t, 200, "Contact: <sip:engine1@new.example")
	p.publish("", "").want(t, 200)

	const contacts = "Contact: <sip:other@192.0.2.1>, <sip:%65ngine1@NEW.example;Transport=UDP>"
	g.phone("engine1", "127.0.1.2", "udp").do("REGISTER", "", contacts, "Expires: 0").want(t, 200)
	p.publish("", "").want(t, 403, "not registered")
}

func TestALateRegisterChangesNothing(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	p := g.discovered("engine1", "127.0.1.1")
	p.do("REGISTER", "", "Call-ID: boot", "CSeq: 8 REGISTER").want(t, 200)
	p.do("REGISTER", "", "Call-ID: boot", "CSeq: 7 REGISTER", "Expires: 0").want(t, 500, "out of order")
	p.publish("", "").want(t, 200)
	p.do("REGISTER", "", "Call-ID: reboot", "CSeq: 7 REGISTER").want(t, 200)
	g.phone("engine1", "127.0.1.1", "udp").do("REGISTER", "", "Call-ID: reboot", "CSeq: 1 REGISTER").want(t, 200)
}

func TestARefusedRefreshLeavesItsDialogAlone(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	p := g.discovered("engine1", "127.0.1.1")
	res := p.subscribe(refs("user", "engine2")).want(t, 200)
	p.expect("NOTIFY ")
	p.subscribe(refs("user", "nobody"), res.dialog("Contact: <sip:moved@192.0.2.2>")...).want(t, 403)
	g.discovered("engine2", "127.0.1.2")
	p.expect("NOTIFY sip:engine1@192.0.2.1:9 ")
}

func TestASecureDialogHasASecureContact(t *testing.T) {
	t.Parallel()
	s := serveSecurely(t, "")
	p := s.securePhone("engine1", "127.0.1.1")
	p.register()
	p.publish("", "").want(t, 200)
	contact := "Contact: <sips:iops@" + s.tls.String() + ">"
	p.subscribe(refs("user", "engine2"), "Contact: <sips:engine1@192.0.2.1:9>").want(t, 200, contact)
	p.expect("NOTIFY sips:", contact)
}
