package handset

import (
	"errors"
	"strings"
	"testing"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
)

// In this site engine2 has three names.
var (
	namesSite = strings.Replace(e2e.Site, "sip:engine2@", "sip:pump2@", 1)
	voiceName = client.User("sip:pump2@iops.example")
	dataName  = client.User("sip:engine2.data@iops.example")
	ownName   = client.User("sip:engine2@iops.example")
)

func sendTo(t *testing.T, c *client.Client, to client.Target, want client.MessageStatus) {
	t.Helper()
	sent, err := c.Send(client.Message{To: to, Payloads: client.Text("hello"), WantDelivery: true})
	e2e.Must(t, err)
	report := e2e.NextEvent(t, c, func(r client.MessageReport) bool {
		return r.ID == sent.ID && r.Status != client.Held && r.Status != client.Sent && r.Status != client.Taken
	})
	if report.Status != want || report.To != to {
		t.Errorf("a message to %v: %+v", to, report)
	}
}

func TestAnyNameFindsAUser(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, namesSite, nil)
	cfg := bare(g, "engine1", "127.0.1.1")
	cfg.MCPTT.MaxPrivateCalls = 2 // a name is another peer until the gateway has answered
	engine1, engine2 := e2e.StartClient(t, cfg), e2e.StartClient(t, bare(g, "engine2", "127.0.1.2"))
	for _, name := range []client.Target{dataName, ownName, voiceName} { // the later ones find the call going on
		sendTo(t, engine1, name, client.Delivered)
		_, err := engine1.Talk(e2e.Context(t), name, make([]int16, client.FrameSamples))
		e2e.Must(t, err)
		e2e.NextEvent(t, engine2, func(client.Voice) bool { return true })
		if calls := engine1.Calls(); len(calls) != 1 || calls[0].Target != voiceName {
			t.Errorf("calling %v: %+v", name, calls)
		}
	}
	e2e.Must(t, engine1.Hangup(dataName))
	sendTo(t, engine1, client.User("sip:engine1@iops.example"), client.Unaddressed) // itself
	sendTo(t, engine1, client.User("sip:nobody@iops.example"), client.Unaddressed)

	engine3 := e2e.StartClient(t, bare(g, "engine3", "127.0.1.3"))
	e2e.Must(t, engine3.RaiseEmergency(dataName, nil))
	e2e.NextEvent(t, engine2, func(c client.CallStarted) bool { return c.EmergencyBy == "sip:engine3@iops.example" })
	e2e.NextEvent(t, engine3, emergencyIs(voiceName, client.EmergencyConfirmed))
	e2e.Must(t, engine3.CancelEmergency(dataName, ""))
	e2e.NextEvent(t, engine3, emergencyIs(voiceName, client.EmergencyEnded))

	answers, err := engine3.Subscribe(e2e.Context(t), mc.MCData, voiceName)
	if err != nil || !answers[0].Accepted || answers[0].SameAs != dataName.User {
		t.Errorf("got %+v, %v", answers, err)
	}
	for _, name := range []string{"engine2", "pump2", "engine2.data", "pump2@iops.example", "sip:engine2.data@iops.example"} {
		g.API().Want("GET /users/"+name, "", 200, `"id":"engine2"`)
	}
	g.API().Want("GET /users/pump2@elsewhere.example", "", 404)
}

func TestANameGivesNoWithheldUserAway(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, namesSite, nil)
	hidden := bare(g, "engine2", "127.0.1.2")
	hidden.Availability.Only = []mc.ServiceID{"sip:engine3@iops.example"}
	e2e.StartClient(t, hidden)
	engine1 := e2e.StartClient(t, bare(g, "engine1", "127.0.1.1"))

	answers, err := engine1.Subscribe(e2e.Context(t), mc.MCData, voiceName, ownName)
	e2e.Must(t, err)
	if answers[0] != (client.Subscription{Target: voiceName, Reason: "wrong-service"}) || answers[1] != (client.Subscription{Target: ownName, Reason: "unknown-user"}) {
		t.Errorf("got %+v", answers)
	}
	if _, err := engine1.Call(e2e.Context(t), dataName, client.CallOptions{}); !errors.Is(err, client.Unreachable) {
		t.Errorf("got %v", err)
	}
	// The one user who may know is named by their voice ID, and may send a text too.
	sendTo(t, e2e.StartClient(t, bare(g, "engine3", "127.0.1.3")), voiceName, client.Delivered)
}
