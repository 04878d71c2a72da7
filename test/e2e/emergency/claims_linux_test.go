package emergency

import (
	"bytes"
	"testing"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// report sends link checks until one is answered with the reason, and fails if anything else comes.
func report(p *e2e.Phone, reason string, talk func()) {
	p.T.Helper()
	for ctx := e2e.Context(p.T); ; e2e.Must(p.T, ctx.Err()) {
		talk()
		p.Transmit(p.Addr.Addr().String()+":8810", []byte("IOPS\x01"))
		switch got := p.TryReceive(); {
		case bytes.HasSuffix(got, []byte("IOPS\x02"+reason)):
			return
		case got != nil && !bytes.Contains(got, []byte("IOPS\x02")):
			p.T.Fatalf("%s got %q, want a report of %q", p.User, got, reason)
		}
	}
}

func TestATalkerIsToldWhyTheirVoiceIsDropped(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := extended(g, "engine1", "127.0.1.1")
	report(p, "", func() { p.Voice(1) })
	report(p, "not-a-member", func() { p.Transmit("239.10.0.2:5000", e2e.VoiceFrame) })
	report(p, "over-rate", func() {
		for range 50 {
			p.Transmit(e2e.FireVoice, append(e2e.VoiceFrame[:12:12], make([]byte, 1000)...))
		}
	})
}

func TestAScanOfAddressesDoesNotFindAWithheldUser(t *testing.T) {
	t.Parallel()
	for name, plugins := range map[string]string{"by choice": "", "by a plugin": `plugins: [{name: v, path: "builtin:visibility", config: {may_see: {ems: [fire]}}}]`} {
		t.Run(name, func(t *testing.T) {
			g := e2e.Serve(t, e2e.Site+plugins, nil)
			scanner, hidden := extended(g, "engine1", "127.0.1.1"), g.Discovered("medic1", "127.0.1.4")
			if plugins == "" {
				hidden.Publish("", `<availability shared="false"/>`).Want(t, 200)
			}
			// The scanner is told what they would be of an empty address.
			report(scanner, "unknown-destination", func() { scanner.Transmit("127.0.1.4:5000", e2e.VoiceFrame) })
			for hidden.Transmit("127.0.1.1:5000", e2e.VoiceFrame); !bytes.HasSuffix(scanner.Receive(), e2e.VoiceFrame); {
				t.Log("a late report comes first")
			}
			hidden.Hears(scanner.Transmit("127.0.1.4:5000", append(e2e.VoiceFrame[:12:12], "an answer"...)))
		})
	}
}

func TestAPluginLowersOnlyItsOwnAgencysUsers(t *testing.T) {
	t.Parallel()
	config := `sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0", sender_kbps: {routine: 0, high: 0, emergency: 0}}` + e2e.Crew +
		"  - {<<: *fire, id: police1, agency: police, mcptt_id: \"sip:police1@iops.example\", mcdata_id: \"\", groups: [sip:fire@iops.example]}\n"
	g := e2e.Serve(t, config+"plugins: [{name: p, path: p.wasm, agencies: [police]}]", map[string][]byte{"p.wasm": testenv.Plugin(t, "iops_priority_v1", "41 00")})
	raiser, officer := extended(g, "engine1", "127.0.1.1"), extended(g, "police1", "127.0.1.5")
	listener := extended(g, "engine2", "127.0.1.2").WatchDSCP()
	raiser.Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	listener.Receive()
	for n, ctx := 0, e2e.Context(t); ; n++ {
		e2e.Must(t, ctx.Err())
		if officer.Voice(n); listener.DSCP() == 0 {
			break // the plugin has decided
		}
	}
	for n := range 50 {
		if raiser.Voice(n); listener.DSCP() != 46 {
			t.Fatalf("the raiser's packet %d has lost its class", n)
		}
	}
}

func TestAMessageThatCannotBeReadIsStillShown(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	c, p := e2e.StartClient(t, g.ClientConfig("engine1", "127.0.1.1")), g.Discovered("engine2", "127.0.1.2")
	p.Publish(`service="mcdata" id="sip:engine2.data@iops.example"`, e2e.Refs("group", "text")).Want(t, 200)
	message := e2e.SDS(t, 1, "engine2.data", "ciphertext")
	message[1] |= 0x40 // protected
	p.Transmit("239.10.0.3:8809", message)
	e2e.NextEvent(t, c, func(client.MessageUnreadable) bool { return true })
}
