package core

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func startOpen5GS(t *testing.T) *coresim.Sim {
	sim, err := coresim.Start(coresim.Options{Profile: coresim.Open5GS})
	e2e.Must(t, err)
	t.Cleanup(sim.Close)
	return sim
}

// awaitSessions waits until the core holds exactly those sessions.
func awaitSessions(t *testing.T, sim *coresim.Sim, want ...string) {
	t.Helper()
	var got []string
	for start := time.Now(); time.Since(start) < e2e.Patience; time.Sleep(10 * time.Millisecond) {
		got = nil
		for _, s := range sim.State().Sessions {
			got = append(got, fmt.Sprintf("%v at %d, ARP %d", s.UE, s.Down, s.Rules[0].ARP))
		}
		if slices.Equal(got, want) {
			return
		}
	}
	t.Fatalf("the core holds %q, want %q", got, want)
}

func TestOnlyActiveUsersHoldQoS(t *testing.T) {
	t.Parallel()
	sim := startOpen5GS(t)
	g := e2e.Serve(t, e2e.Site+`qos: {mode: n5, hold: active, linger: 100ms, n5: {url: "`+sim.URL()+`", timeout: 1m,
  qos_references: {routine: iops-routine, high: iops-high, emergency: iops-emergency}}}`, nil)
	configA, configB := g.ClientConfig("engine1", "127.0.1.1"), g.ClientConfig("engine2", "127.0.1.2")
	configA.MCPTT.Codecs, configB.MCPTT.Codecs = []client.Codec{client.PCMU, client.Opus}, []client.Codec{client.Opus}
	a, b := e2e.StartClient(t, configA), e2e.StartClient(t, configB)
	g.Discovered("medic1", "127.0.1.4", "ems")

	peer := client.User("sip:engine2@iops.example")
	_, err := a.Call(e2e.Context(t), peer, client.CallOptions{})
	e2e.Must(t, err)
	awaitSessions(t, sim, "127.0.1.1 at 67200, ARP 8", "127.0.1.2 at 67200, ARP 8") // the callee chose Opus
	e2e.Must(t, a.Hangup(peer))
	awaitSessions(t, sim)

	_, err = a.SetPriority(e2e.Context(t), true)
	e2e.Must(t, err)
	awaitSessions(t, sim, "127.0.1.1 at 128000, ARP 4")

	_, err = sim.Do("delay 1m") // no voice waits for the core
	e2e.Must(t, err)
	e2e.Must(t, a.RequestFloor(e2e.Context(t), e2e.FireGroup))
	_, err = a.SendVoice(e2e.FireGroup, make([]byte, 160), 20*time.Millisecond)
	e2e.Must(t, err)
	e2e.NextEvent(t, b, func(client.Voice) bool { return true })
	_, err = sim.Do("delay 0s")
	e2e.Must(t, err)
	_, err = sim.Do("restart") // and so the answers that are held back never come
	e2e.Must(t, err)
	awaitSessions(t, sim, "127.0.1.1 at 107200, ARP 4", "127.0.1.2 at 107200, ARP 8")

	e2e.Must(t, a.SetEmergency(e2e.FireGroup, true))
	awaitSessions(t, sim, "127.0.1.1 at 107200, ARP 1", "127.0.1.2 at 107200, ARP 1")
	g.API().Await("GET /status", `"warnings":[]`)
}

func TestAPrivateCallGetsItsQoSBackAfterACrash(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		sim := startOpen5GS(t)
		g := e2e.Serve(t, e2e.Site+e2e.StateDir+`qos: {mode: n5, hold: active, linger: 0s, n5: {url: "`+sim.URL()+`", timeout: 1m}}`, nil)
		a := e2e.StartClient(t, g.ClientConfig("engine1", "127.0.1.1"))
		e2e.StartClient(t, g.ClientConfig("engine2", "127.0.1.2"))
		peer := client.User("sip:engine2@iops.example")
		_, err := a.Call(e2e.Context(t), peer, client.CallOptions{})
		e2e.Must(t, err)
		both := []string{"127.0.1.1 at 107200, ARP 8", "127.0.1.2 at 107200, ARP 8"}
		awaitSessions(t, sim, both...)

		g.Phone("medic1", "127.0.1.4", "udp").Register() // whose 200 waits for the disk
		g.Crash()
		_, err = sim.Do("restart") // so that it holds only what the new gateway asks for
		e2e.Must(t, err)
		awaitSessions(t, sim, both...)
		e2e.Must(t, a.Hangup(peer))
		awaitSessions(t, sim)
	})
}

func TestTheStatusWarnsOfOpen5GS(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		sim := startOpen5GS(t)
		g := e2e.Serve(t, `
sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0", routed: {interface: lo}}
qos: {mode: n5, bitrate: 5000000, n5: {url: "`+sim.URL()+`", qos_reference: typo}}
`+e2e.StateDir+e2e.Crew, nil)
		g.Discovered("engine1", "127.0.1.1", "fire")
		warnings := []string{"set qos.hold", "set qos.n5.qos_references", "remove media.routed", "Unknown qosReference"}
		g.API().Await("GET /status", warnings...)
		g.Shell("iopsgw status", true, append(warnings, "WARNING not every user")...)
	})
}

// After a connection that ends with no DPR, freeDiameter discards answers until its watchdogs are answered.
func TestNoAnswerIsLostAfterACrashBehindFreeDiameter(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		testenv.IP(t, "link add br0 up type bridge") // freeDiameter needs an address that is not loopback
		testenv.IP(t, "addr add 192.0.2.1/24 dev br0")
		sim := startOpen5GS(t)
		// With this time-out, one lost answer fails the test.
		g := e2e.Serve(t, e2e.Site+e2e.StateDir+`qos: {mode: rx, rx: {peer: "`+testenv.DiameterRelay(t, sim.DiameterAddr())+`",
  realm: iops.example, origin_host: af.iops.example, timeout: 5m}}`, nil)
		for n := 1; n <= 3; n++ {
			g.Discovered(fmt.Sprint("engine", n), fmt.Sprint("127.0.1.", n), "fire")
		}
		for range 3 {
			g.API().Await("GET /status", `"held":3`)
			g.Phone("medic1", "127.0.1.4", "udp").Register() // whose 200 waits for the disk
			g.Crash()
			g.RewindLog() // the line may come before that of the start
			g.AwaitLog("QoS sessions from before the restart are gone")
		}
		g.API().Await("GET /status", `"held":3`)
	})
}
