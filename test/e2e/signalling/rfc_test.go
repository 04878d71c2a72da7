package signalling

import (
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
)

// The forms are those of RFC 3261 7.3.1, 7.3.3, 8.1.1.3 and 11.2.
func TestHeadersAreReadInAnyLegalForm(t *testing.T) {
	t.Parallel()
	p := e2e.Serve(t, e2e.Site, nil).Discovered("engine1", "127.0.1.1")

	const from = `"Engine; \"1\", <A>" <sip:engine1@iops.example> ; TAG = near;note="a b"`
	p.Do("REGISTER", "", "Via: SIP/2.0/UDP 192.0.2.1:9\r\n ;RPORT ;branch=z9hG4bKfolded , SIP/2.0/UDP far", "From: "+from,
		"Contact: <sip:old@192.0.2.1>;ExPiReS=0 , sip:engine1@192.0.2.1:9 ; Expires = 60", "Referred-By: <broken").
		Want(t, 200, "Via: SIP/2.0/UDP 192.0.2.1:9;branch=z9hG4bKfolded;received=127.0.1.1;rport=", "\nVia: SIP/2.0/UDP far\r",
			"From: "+from+"\r", "Contact: <sip:engine1@192.0.2.1:9>;expires=60")

	const route = "<sip:192.0.2.7;lr>;ftag=near"
	res := p.Subscribe(e2e.Refs("user", "engine2"), "From: "+from, "Record-Route: "+route, "Contact: <sip:engine1@192.0.2.1:9?Subject=x>",
		"Accept: text/plain, Application/*;q=0.5").Want(t, 200, "Record-Route: "+route)
	p.Expect("NOTIFY sip:engine1@192.0.2.1:9 SIP", "To: "+from, "Accept: application/vnd.iopsgw+xml")

	compact := strings.NewReplacer("\nVia:", "\nv:", "\nFrom:", "\nf:", "\nTo:", "\nt:", "\nCall-ID:", "\ni:", "\nContact:", "\nm:", "\nEvent:", "\no:",
		"\nContent-Length:", "\nl:", ";tag=", " ;Tag=")
	p.Send(compact.Replace(p.Text("SUBSCRIBE", "", res.Dialog("Event: iops-connectivity", "Contact: <sip:moved@192.0.2.2>")...))).Want(t, 200)
	p.Expect("NOTIFY sip:moved@192.0.2.2 ", "CSeq: 2 NOTIFY")
}

func TestWhatCannotBeHonouredIsNamed(t *testing.T) {
	t.Parallel()
	p := e2e.Serve(t, e2e.Site, nil).Discovered("engine1", "127.0.1.1")
	p.Do("REGISTER", "", "Require: gruu", "Require: path,outbound").Want(t, 420, "Unsupported: gruu, outbound")
	p.Publish("", "", "e: gzip").Want(t, 415, "Accept-Encoding: identity")
	p.Subscribe(e2e.Refs("user", "engine2"), "Accept: application/pidf+xml").Want(t, 406, "Accept: application/vnd.iopsgw+xml")
	p.Do("REGISTER", "", "Contact: *, <sip:engine1@192.0.2.1:9>;expires=60", "Expires: 0").Want(t, 400, "no other contact")
	p.Do("REGISTER", "", "Contact: <sip:engine1@192.0.2.1:9").Want(t, 400, "Contact header holds no URI")
	p.Send(p.Text("OPTIONS", "", "CSeq: one")).Want(t, 400, "To: <sip:engine1@iops.example>;tag=")
}

func TestARegisterRemovesOnlyTheContactThatItNames(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Discovered("engine1", "127.0.1.1")
	p.Do("REGISTER", "", "Contact: <sip:engine1@new.example;transport=udp;ob>").Want(t, 200)
	p.Do("REGISTER", "", "Expires: 0").Want(t, 200, "Contact: <sip:engine1@new.example")
	p.Publish("", "").Want(t, 200)

	const contacts = "Contact: <sip:other@192.0.2.1>, <sip:%65ngine1@NEW.example;Transport=UDP>"
	g.Phone("engine1", "127.0.1.2", "udp").Do("REGISTER", "", contacts, "Expires: 0").Want(t, 200)
	p.Publish("", "").Want(t, 403, "not registered")
}

func TestALateRegisterChangesNothing(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Discovered("engine1", "127.0.1.1")
	p.Do("REGISTER", "", "Call-ID: boot", "CSeq: 8 REGISTER").Want(t, 200)
	p.Do("REGISTER", "", "Call-ID: boot", "CSeq: 7 REGISTER", "Expires: 0").Want(t, 500, "out of order")
	p.Publish("", "").Want(t, 200)
	p.Do("REGISTER", "", "Call-ID: reboot", "CSeq: 7 REGISTER").Want(t, 200)
	g.Phone("engine1", "127.0.1.1", "udp").Do("REGISTER", "", "Call-ID: reboot", "CSeq: 1 REGISTER").Want(t, 200)
}

func TestARefusedRefreshLeavesItsDialogAlone(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Discovered("engine1", "127.0.1.1")
	res := p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200)
	p.Expect("NOTIFY ")
	p.Subscribe(e2e.Refs("user", "nobody"), res.Dialog("Contact: <sip:moved@192.0.2.2>")...).Want(t, 403)
	g.Discovered("engine2", "127.0.1.2")
	p.Expect("NOTIFY sip:engine1@192.0.2.1:9 ")
}

func TestASecureDialogHasASecureContact(t *testing.T) {
	t.Parallel()
	s := serveSecurely(t, "")
	p := s.securePhone("engine1", "127.0.1.1")
	p.Register()
	p.Publish("", "").Want(t, 200)
	contact := "Contact: <sips:iops@" + s.tls.String() + ">"
	p.Subscribe(e2e.Refs("user", "engine2"), "Contact: <sips:engine1@192.0.2.1:9>").Want(t, 200, contact)
	p.Expect("NOTIFY sips:", contact)
}
