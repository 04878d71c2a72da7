package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

var fireGroup = client.Group("sip:fire@iops.example")

func (g *gateway) clientConfig(user, address string) client.Config {
	return client.Config{
		Server: g.sip.String(), Address: netip.MustParseAddr(address), Realm: "iops.example", ID: mc.UserID(user), Password: "secret",
		MCPTTID: mc.ServiceID("sip:" + user + "@iops.example"), MCDataID: mc.ServiceID("sip:" + user + ".data@iops.example"),
		MayRequestPriority: true, Logger: slog.New(slog.DiscardHandler),
		Groups: []client.GroupConfig{
			{ID: fireGroup.Group, Address: netip.MustParseAddr("239.10.0.1")},
			{ID: "sip:text@iops.example", Address: netip.MustParseAddr("239.10.0.3"), Service: mc.MCData},
		},
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return ctx
}

// startClient returns a client of the library, which is discovered.
func startClient(t *testing.T, config client.Config) *client.Client {
	t.Helper()
	c, err := client.Start(config)
	must(t, err)
	t.Cleanup(func() { c.Close() })
	must(t, c.Ready(patient(t)))
	return c
}

// next reads events up to the first that matches.
func next[E client.Event](t *testing.T, c *client.Client, matches func(E) bool) (e E) {
	t.Helper()
	for event := range c.Events(patient(t)) {
		if e, ok := event.(E); ok && matches(e) {
			return e
		}
	}
	t.Fatalf("no matching %T", e)
	return e
}

func TestTheClientRecoversWhenTheGatewayForgetsIt(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			// With no state directory, a restart forgets everything.
			g := serve(t, listeners+crew+"discovery: {period: 1s}", nil)
			config := g.clientConfig("engine1", "127.0.1.1")
			config.Transport = transport
			c := startClient(t, config)
			if granted, err := c.SetPriority(patient(t), true); !granted || err != nil {
				t.Fatalf("priority: %v, %v", granted, err)
			}
			_, err := c.Subscribe(patient(t), mc.MCPTT, client.User("sip:engine2@iops.example"))
			must(t, err)
			next(t, c, func(p client.Presence) bool { return p.Status == client.Absent })

			g.restart()
			g.awaitLog("priority state changed", "engine1", "high")
			other := startClient(t, g.clientConfig("engine2", "127.0.1.2"))
			next(t, c, func(p client.Presence) bool { return p.Address == other.Addr().Addr() })

			must(t, other.SetAvailability(patient(t), client.Availability{Withheld: true}))
			next(t, c, func(p client.Presence) bool { return p.Status == client.Withheld })
			g.hangUp(listeners + crew + "discovery: {period: 2s}")
			next(t, c, func(d client.Discovered) bool { return d.Period.Seconds() == 2 })
			must(t, other.Close())
			g.awaitLog("not discovered", "engine2", "unregistered")
		})
	}
}

func TestTheClientSaysWhyItIsRefused(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	for want, spoil := range map[string]func(*client.Config){
		"401 Unauthorized: the credentials were refused": func(c *client.Config) { c.Password = "wrong" },
		"403 Forbidden: the ID does not belong":          func(c *client.Config) { c.MCPTTID = "sip:engine2@iops.example" },
		"127.0.0.1 is the gateway's own":                 func(c *client.Config) { c.Address = g.sip.Addr() },
	} {
		config := g.clientConfig("engine1", "127.0.1.1")
		spoil(&config)
		c, err := client.Start(config)
		must(t, err)
		if err := c.Ready(patient(t)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		must(t, c.Close())
	}
}

// The packets that come out of the tunnel are whole IP packets, so they are a raw-IP capture as they stand.
func TestTsharkDecodesATunnelledCall(t *testing.T) {
	t.Parallel()
	tshark := testenv.Program(t, "tshark")
	g := serve(t, listeners+crew, nil)
	tap := g.discovered("engine3", "127.0.1.3", "fire")
	a, b := startClient(t, g.clientConfig("engine1", "127.0.1.1")), startClient(t, g.clientConfig("engine2", "127.0.1.2"))

	speech := make([]int16, 5*160)
	for i := range speech {
		speech[i] = int16(i%40*400 - 8000)
	}
	for _, pair := range [][2]*client.Client{{a, b}, {b, a}} {
		var wav bytes.Buffer
		must(t, client.WriteWAV(&wav, speech))
		pcm, err := client.ReadWAV(&wav)
		must(t, err)
		sent, err := pair[0].Talk(patient(t), fireGroup, pcm)
		must(t, err)
		for _, want := range sent {
			if got := next(t, pair[1], func(client.Voice) bool { return true }); !bytes.Equal(got.Payload, want.Payload) || got.Sequence != want.Sequence {
				t.Fatalf("heard %+v, not %+v", got, want)
			}
		}
		next(t, pair[1], func(f client.FloorChanged) bool { return f.State == client.FloorIdle })
	}

	end := tap.transmit("127.0.1.3:9", []byte("end"))
	pcap := testenv.Hex(t, "d4c3b2a1 02000400 00000000 00000000 ffff0000 65000000")
	var voicePort string
	for whole := tap.receive(); !bytes.Equal(whole, end); whole = tap.receive() {
		length := binary.LittleEndian.AppendUint32(nil, uint32(len(whole)))
		pcap = slices.Concat(pcap, make([]byte, 8), length, length, whole)
		if _, sdp, found := strings.Cut(string(whole), "m=audio "); found {
			voicePort, _, _ = strings.Cut(sdp, " ")
		}
	}
	must(t, os.WriteFile(filepath.Join(g.dir, "call.pcap"), pcap, 0o600))
	decoded := run(t, g.dir, tshark, "-n", "-r", "call.pcap", "-V", "-d", "udp.port=="+voicePort+",rtp",
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE")

	if strings.Count(decoded, "Payload type: ITU-T G.711 PCMU") != 10 || !holdsAll(decoded, []string{
		"Floor Granted", "Floor Request", "Floor Taken", "Floor Release", "User ID: sip:engine2@iops.example", "Checksum Status: Good",
	}) || strings.Contains(decoded, "Expert Info (Warning") || strings.Contains(decoded, "Expert Info (Error") || strings.Contains(decoded, "Malformed") {
		t.Errorf("tshark made this of it:\n%s", decoded)
	}
}
