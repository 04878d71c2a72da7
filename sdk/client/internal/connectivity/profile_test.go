package connectivity

import (
	"errors"
	"net/netip"
	"testing"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

func follow(guessed bool) Follow {
	return Follow{Guessed: guessed, Apply: func(p *body.Profile) ([]Profile, error) {
		profile := Profile{Service: mc.MCPTT, ID: p.MCPTTID}
		for _, g := range p.Groups {
			profile.Groups = append(profile.Groups, Group{g.ID, netip.MustParseAddr("239.1.1.1")})
		}
		return []Profile{profile}, nil
	}}
}

func page(attributes, group string) string {
	return `<profile mcptt-id="sip:pump@x" ` + attributes + `><group id="` + group + `" service="mcptt" address="239.1.1.1"/></profile>`
}

func TestPagesOutlastAFailureAndStartAgainAfterAReload(t *testing.T) {
	g := startRegistered(t, follow(true))
	g.answer(g.expect("OPTIONS ", "<profile-request"), "200 OK", page(`version="a" next="1"`, "old"))
	g.answer(g.expect(`from="1"`), "200 OK", page(`version="b"`, "two"))
	g.answer(g.expect(`"urn:iopsgw:1"></profile-request>`), "200 OK", page(`version="b" next="1"`, "one"))
	g.answer(g.expect(`from="1"`), "503 Busy", "")
	g.answer(g.expect("REGISTER "), "200 OK", "")
	g.answer(g.expect(`from="1"`), "200 OK", page(`version="b"`, "two"))
	g.answer(g.expect("<ip-connectivity-request", `id="sip:pump@x"`), "200 OK", `<ip-connectivity-response id="a" supported="true"/>`)

	// A refresh asks for nothing more, until its answer names another version.
	const discovered = `<discovery-response id="a" status="discovered" period="3600" media="127.0.0.1:9" profile=`
	g.answer(g.expect("PUBLISH ", `</connectivity><group id="one" address="239.1.1.1"></group><group id="two" `), "200 OK", discovered+`"b"/>`, "SIP-ETag: a")
	g.ready()
	g.client.Refresh()
	g.answer(g.expect("PUBLISH "), "200 OK", discovered+`"c"/>`, "SIP-ETag: b")
	g.expect(`have="b"`)
}

func TestALateReminderDoesNotKeepAGroupRefused(t *testing.T) {
	const discovered = `<discovery-response id="sip:pump@x" status="discovered" period="3600" media="127.0.0.1:9" profile=`
	g := startRegistered(t, follow(true))
	g.answer(g.expect("<profile-request"), "200 OK", page(`version="new"`, "fire"))
	g.answer(g.expect("<ip-connectivity-request"), "200 OK", `<ip-connectivity-response id="a" supported="true"/>`)
	g.answer(g.expect("PUBLISH "), "200 OK", discovered+`"new"/>`, "SIP-ETag: a")
	g.ready()

	late := new(body.DiscoveryResponse)
	if err := body.Unmarshal([]byte(discovered+`"old"><group id="fire" status="failure"/></discovery-response>`), late); err != nil {
		t.Fatal(err)
	}
	g.client.locked(func() { g.client.onReminder(g.client.services[0], late) })
	g.answer(g.expect(`have="new"`), "200 OK", `<profile version="new" unchanged="true"/>`)
	g.expect("PUBLISH ")
}

func TestAGatewayOfTheFirstReleaseHasNoProfiles(t *testing.T) {
	g := startRegistered(t, follow(false))
	g.answer(g.expect("<profile-request"), "400 Bad Request", "")
	g.discover()
	g.ready()

	g = startRegistered(t, follow(true))
	g.answer(g.expect("<profile-request"), "400 Bad Request", "")
	ready := make(chan error)
	go func() { ready <- g.client.Ready(t.Context()) }()
	for {
		g.answer(g.expect("REGISTER "), "200 OK", "")
		g.answer(g.expect("<profile-request"), "400 Bad Request", "")
		select {
		case err := <-ready:
			if !errors.Is(err, ErrNoProfiles) {
				t.Errorf("got %v", err)
			}
			return
		default:
		}
	}
}

func (g *scriptedGateway) ready() {
	g.t.Helper()
	if err := g.client.Ready(g.t.Context()); err != nil {
		g.t.Fatal(err)
	}
}
