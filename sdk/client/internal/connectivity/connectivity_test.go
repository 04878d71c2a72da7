package connectivity

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// scriptedGateway is a gateway made of literal text, which does what the RFCs allow and ours never does.
type scriptedGateway struct {
	t       *testing.T
	socket  *net.UDPConn
	handset netip.AddrPort
	seen    []string // requests
	client  *Client
}

// startDiscovered starts a client, and takes it as far as being discovered.
func startDiscovered(t *testing.T) *scriptedGateway {
	g := startRegistered(t, Follow{})
	g.discover()
	return g
}

func startRegistered(t *testing.T, follow Follow) *scriptedGateway {
	loopback := netip.MustParseAddr("127.0.0.1")
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	if err != nil {
		t.Fatal(err)
	}
	g := &scriptedGateway{t: t, socket: socket}
	if g.client, err = Start(Config{
		Server: socket.LocalAddr().(*net.UDPAddr).AddrPort(), Local: loopback, Realm: "x", User: "engine1", Follow: follow,
		Media: netip.AddrPortFrom(loopback, 9), Profiles: []Profile{{Service: mc.MCPTT, ID: "sip:engine1@x"}},
	}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		g.client.locked(func() { g.client.registered = false }) // nobody is left to answer
		g.client.Close()
		socket.Close()
	})
	g.answer(g.expect("REGISTER "), "200 OK", "", "Contact: <sip:engine1@x>;expires=600", "Expires: 9999")
	return g
}

func (g *scriptedGateway) discover() {
	g.answer(g.expect("OPTIONS "), "200 OK", `<ip-connectivity-response id="a" supported="true"/>`)
	g.answer(g.expect("PUBLISH "), "200 OK", `<discovery-response id="a" status="discovered" period="3600" media="127.0.0.1:9"/>`, "SIP-ETag: a")
}

// expect returns the next message that is no retransmission, which must hold the parts.
func (g *scriptedGateway) expect(parts ...string) (message string) {
	g.t.Helper()
	for buf := make([]byte, 4096); message == "" || slices.Contains(g.seen, message); {
		_ = g.socket.SetReadDeadline(time.Now().Add(30 * time.Second))
		n, from, err := g.socket.ReadFromUDPAddrPort(buf)
		if err != nil {
			g.t.Fatalf("waiting for %q: %v", parts, err)
		}
		message, g.handset = string(buf[:n]), from
	}
	if g.seen = append(g.seen, message); slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(message, part) }) {
		g.t.Fatalf("expected %q in\n%s", parts, message)
	}
	return message
}

func header(message, name string) string {
	return regexp.MustCompile("\n" + name + ": (.*)\r").FindStringSubmatch(message)[1]
}

func (g *scriptedGateway) send(line, body string, headers ...string) {
	_, _ = g.socket.WriteToUDPAddrPort(fmt.Appendf(nil, "%s\r\n%s\r\n\r\n%s", line, strings.Join(headers, "\r\n"), body), g.handset)
}

func (g *scriptedGateway) answer(request, status, body string, headers ...string) {
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq"} {
		headers = append(headers, name+": "+header(request, name))
	}
	g.send("SIP/2.0 "+status, body, append(headers, "To: <sip:iops@x>;TAG=far")...)
}

// notify sends a NOTIFY for a SUBSCRIBE. The given headers come first, and so count.
func (g *scriptedGateway) notify(subscribe, status string, headers ...string) {
	g.t.Helper()
	n := len(g.seen)
	g.send("NOTIFY sip:engine1@x SIP/2.0", fmt.Sprintf(`<notify id="a" version="%d"/>`, n), append(headers,
		fmt.Sprint("Via: SIP/2.0/UDP x;branch=z9hG4bK", n), "From: <sip:iops@x>;tag=far", "To: "+header(subscribe, "From"),
		"Call-ID: "+header(subscribe, "Call-ID"), fmt.Sprintf("CSeq: %d NOTIFY", n), "Event: iops-connectivity", "Subscription-State: active")...)
	g.expect("SIP/2.0 " + status)
}

// subscribe has the client watch one more user, and returns its request and a wait for the call to end.
func (g *scriptedGateway) subscribe(parts ...string) (request string, wait func()) {
	g.t.Helper()
	done, target := make(chan error, 1), mc.ServiceID(fmt.Sprint("sip:unit", len(g.seen)))
	go func() {
		_, err := g.client.Subscribe(g.t.Context(), mc.MCPTT, []mc.ServiceID{target}, nil)
		done <- err
	}()
	return g.expect(append(parts, "SUBSCRIBE ")...), func() {
		if err := <-done; err != nil {
			g.t.Fatal(err)
		}
	}
}

// due checks when the client next has something to say.
func (g *scriptedGateway) due(what string, want time.Duration) {
	g.t.Helper()
	if in := time.Until(g.client.deadline()); in > want || in < want-20*time.Second {
		g.t.Errorf("%s: the next request is due in %v, not %v", what, in, want)
	}
}

const subscribed = `<subscribe-response id="a"/>`

func TestRequestsKeepToTheirDialog(t *testing.T) {
	g := startDiscovered(t)
	first, wait := g.subscribe("SUBSCRIBE sip:iops@x ", "CSeq: 1 ")
	g.answer(first, "200 OK", subscribed, "Contact: <sip:a@192.0.2.1>", "Record-Route: <sip:far;lr>, <sip:near;lr>")
	wait()
	callIDs := map[string]bool{}
	for _, request := range g.seen {
		callIDs[header(request, "Call-ID")] = true
	}
	if len(callIDs) != len(g.seen) {
		t.Errorf("unrelated requests share a Call-ID:\n%s", g.seen)
	}

	refresh, wait := g.subscribe("SUBSCRIBE sip:a@192.0.2.1 ", "CSeq: 2 ", ";tag=far", "\nRoute: <sip:near;lr>, <sip:far;lr>")
	g.answer(refresh, "200 OK", subscribed)
	wait()
	g.notify(first, "481", "From: <sip:iops@x>;tag=fork")
	g.notify(first, "489", "Event: presence")
	g.notify(first, "200", "Contact: <sip:b@192.0.2.2>", "Record-Route: <sip:other;lr>")

	refresh, wait = g.subscribe("SUBSCRIBE sip:b@192.0.2.2 ", "CSeq: 3 ", "\nRoute: <sip:other;lr>")
	g.answer(refresh, "404 Not Found", "")
	g.answer(g.expect("SUBSCRIBE sip:iops@x ", "CSeq: 1 ", "To: <sip:iops@x>\r"), "200 OK", subscribed)
	wait()
}

func TestTheGatewaysTimesAreKept(t *testing.T) {
	g := startDiscovered(t)
	if err := g.client.Ready(t.Context()); err != nil {
		t.Fatal(err)
	}
	g.due("registered", 5*time.Minute)

	request, wait := g.subscribe()
	g.answer(request, "200 OK", subscribed, "Expires: 120")
	wait()
	g.due("not yet notified", timerN)
	g.notify(request, "200")
	g.due("notified", time.Minute)
	g.notify(request, "200", "Subscription-State: Terminated; reason=probation; retry-after=90")
	g.due("on probation", 90*time.Second)

	request, wait = g.subscribe()
	g.notify(request, "200", "Subscription-State: terminated;reason=probation;retry-after=30")
	g.answer(request, "200 OK", subscribed)
	wait()
	g.due("ended before the response came", 30*time.Second)
}

// The request that finds the link down is of one service, and the other's discovery lapses meanwhile.
func TestADiscoveryThatLapsedIsSubscribedAgain(t *testing.T) {
	g := startDiscovered(t)
	request, wait := g.subscribe()
	g.answer(request, "200 OK", subscribed)
	wait()
	g.notify(request, "200")
	g.client.locked(func() { g.client.services[0].expires = time.Time{} })
	g.client.markStale(os.ErrDeadlineExceeded, false)

	go func() { _ = g.client.reconcile(t.Context()) }()
	g.answer(g.expect("REGISTER "), "200 OK", "", "Expires: 600")
	g.answer(g.expect("PUBLISH "), "200 OK", `<discovery-response id="a" status="discovered" period="3600" media="127.0.0.1:9"/>`, "SIP-ETag: b")
	g.expect("SUBSCRIBE ")
}

// A gateway that has lost its state answers 403 too. To take that for a refusal would end the user's calls and emergencies.
func TestOnlyARefusedRegistrationRefusesTheUser(t *testing.T) {
	g := startDiscovered(t)
	if err := g.client.Ready(t.Context()); err != nil {
		t.Fatal(err)
	}
	lost := make(chan Lost, 2)
	g.client.locked(func() {
		g.client.config.OnEvent = func(e Event) {
			if l, ok := e.(Lost); ok {
				lost <- l
			}
		}
	})
	g.client.Refresh()
	g.answer(g.expect("PUBLISH "), "403 Forbidden", "")
	if l := <-lost; l.Refused {
		t.Errorf("a refresh that found no registration gave %+v", l)
	}
	g.answer(g.expect("REGISTER "), "200 OK", "", "Expires: 600")
	g.answer(g.expect("PUBLISH "), "200 OK", `<discovery-response id="a" status="discovered" period="3600" media="127.0.0.1:9"/>`, "SIP-ETag: b")

	if err := g.client.takeTurn(t.Context()); err != nil {
		t.Fatal(err)
	}
	g.client.locked(g.client.refreshAll)
	g.client.endTurn()
	g.answer(g.expect("REGISTER "), "403 Forbidden", "")
	if l := <-lost; !l.Refused {
		t.Errorf("a refused registration gave %+v", l)
	}
}
