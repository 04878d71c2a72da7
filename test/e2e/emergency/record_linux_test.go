package emergency

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
)

const inFire = `group="sip:fire@iops.example"`

// extended returns a phone that is discovered in the fire group, and asks for the emergency flow.
func extended(g *e2e.Gateway, user, address string) *e2e.Phone {
	g.T.Helper()
	p := g.Phone(user, address, "udp")
	p.Register()
	p.Publish(`extended="true"`, e2e.Refs("group", "fire")).Want(g.T, 200, `extended="true"`)
	return p
}

func request(p *e2e.Phone, attributes, children string) e2e.Message {
	p.T.Helper()
	return p.Do("MESSAGE", fmt.Sprintf(`<emergency-request xmlns="urn:iopsgw:1" id="sip:%s@iops.example" %s>%s</emergency-request>`, p.User, attributes, children))
}

// told answers the gateway's requests up to one that holds the parts.
func told(p *e2e.Phone, parts ...string) {
	p.T.Helper()
	for !e2e.HoldsAll(p.Expect().Raw, parts) {
		p.T.Log(p.User, "is told something else first")
	}
}

func TestAConfirmedEmergencyOutlastsItsHandsetAndTheGateway(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	raiser := g.Phone("engine1", "127.0.1.1", "udp") // not even registered
	request(raiser, `action="raise" press="p1" `+inFire, `<location lat="48.5" lon="2.25"/>`).Want(t, 200, `status="open"`)
	g.Crash()

	late := extended(g, "engine2", "127.0.1.2")
	told(late, `<emergency user="sip:engine1@iops.example" `+inFire+` press="p1"`, `status="open"`, `<location lat="48.5" lon="2.25">`)
	request(late, `action="cancel" user="sip:engine1@iops.example" `+inFire, "").Want(t, 403, "not authorised to cancel")
	late.Announce("fire", "239.10.0.1", monp.BasicGroupCall, 100)
	g.AwaitLog("packets dropped")

	request(raiser, `action="cancel" press="p1" `+inFire, "").Want(t, 200, `status="cleared"`)
	told(late, `press="p1"`, `status="cleared" by="engine1" reason="cancelled by its owner"`)
	g.Crash()
	request(raiser, `action="raise" press="p1" `+inFire, "").Want(t, 200, `status="cleared"`) // a late repeat
	e2e.ValidateXML(t, append(raiser.Bodies, late.Bodies...))
}

func TestTheFirstPacketAfterARestartHasItsClass(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	raiser, listener := extended(g, "engine2", "127.0.1.2"), extended(g, "engine1", "127.0.1.1").WatchDSCP()
	request(raiser, `action="raise" press="p1" `+inFire, "").Want(t, 200)
	g.Crash()
	if raiser.Voice(1); listener.DSCP() != 46 {
		t.Error("the raiser's voice is not marked as an emergency")
	}
}

func TestNobodyRaisesInAnothersName(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	liar := g.Discovered("engine2", "127.0.1.2", "fire")
	liar.Do("MESSAGE", `<emergency-request id="sip:engine3@iops.example" action="raise" press="p" `+inFire+`/>`).Want(t, 403, "not this user's")
	g.AwaitLog("emergency request refused", `"user":"engine2"`)
	liar.User = "engine3"
	liar.Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	g.AwaitLog("packets dropped", `"user":"engine2"`)
	g.API().Want("GET /status", "", 200, `"emergencies":0`)
}

func TestAGatewayThatLostItsDiskIsToldAgain(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	c := e2e.StartClient(t, g.ClientConfig("engine1", "127.0.1.1"))
	e2e.Must(t, c.RaiseEmergency(e2e.FireGroup, nil))
	e2e.NextEvent(t, c, func(e client.EmergencyChanged) bool { return e.State == client.EmergencyConfirmed })
	g.RestartWith(func() { e2e.Must(t, os.Remove(filepath.Join(g.Dir, "state/state.db"))) })

	told(extended(g, "engine2", "127.0.1.2"), `<emergency user="sip:engine1@iops.example"`, `status="open"`)
	if shown := c.Emergencies(); len(shown) != 1 || shown[0].State != client.EmergencyConfirmed {
		t.Errorf("the raiser is shown %+v", shown)
	}
}

func TestARefreshFindsOutThatTheDiskMissedAChange(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	p, state := g.Discovered("engine1", "127.0.1.1", "fire"), filepath.Join(g.Dir, "state/state.db")
	dialog := p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200).Dialog()
	old, err := os.ReadFile(state)
	e2e.Must(t, err)
	tag := p.Publish("", e2e.Refs("group", "fire")+`<availability shared="false"/>`).Want(t, 200).Header.Get("SIP-ETag")
	contact := p.Subscribe(e2e.Refs("user", "engine3"), dialog...).Want(t, 200).Header.Get("Contact")
	g.RestartWith(func() { e2e.Must(t, os.WriteFile(state, old, 0o600)) })

	p.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).Want(t, 412)
	p.URI = contact[1 : len(contact)-1]
	p.Subscribe("", dialog...).Want(t, 481)
}

func TestABarredUserIsToldAtOnceAndWhy(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	c := e2e.StartClient(t, g.ClientConfig("engine1", "127.0.1.1"))
	g.API().Want("PUT /users/engine1/bar", "", 204)
	lost := e2e.NextEvent(t, c, func(client.Lost) bool { return true })
	if !errors.Is(lost.Cause, client.ErrNotAuthorised) || !e2e.HoldsAll(lost.Cause.Error(), []string{"the operator has barred"}) {
		t.Errorf("the cause is %v", lost.Cause)
	}
	e2e.Must(t, c.RaiseEmergency(e2e.FireGroup, nil))
	e2e.NextEvent(t, c, func(e client.EmergencyChanged) bool {
		return e.State == client.EmergencyRefused && e.Reason == "the operator has barred this user"
	})
	g.AwaitLog("emergency request refused", `"user":"engine1"`)
}
