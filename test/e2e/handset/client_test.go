package handset

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestTheClientRecoversWhenTheGatewayForgetsIt(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			// With no state directory, a restart forgets everything.
			g := e2e.Serve(t, e2e.Site+"discovery: {period: 1s}", nil)
			config := g.ClientConfig("engine1", "127.0.1.1")
			config.Transport = transport
			c := e2e.StartClient(t, config)
			if granted, err := c.SetPriority(e2e.Context(t), true); !granted || err != nil {
				t.Fatalf("priority: %v, %v", granted, err)
			}
			_, err := c.Subscribe(e2e.Context(t), mc.MCPTT, client.User("sip:engine2@iops.example"))
			e2e.Must(t, err)
			e2e.NextEvent(t, c, func(p client.Presence) bool { return p.Status == client.Absent })

			g.Restart()
			g.AwaitLog("priority state changed", "engine1", "high")
			other := e2e.StartClient(t, g.ClientConfig("engine2", "127.0.1.2"))
			e2e.NextEvent(t, c, func(p client.Presence) bool { return p.Address == other.Addr().Addr() })

			e2e.Must(t, other.SetAvailability(e2e.Context(t), client.Availability{Withheld: true}))
			e2e.NextEvent(t, c, func(p client.Presence) bool { return p.Status == client.Withheld })
			g.HangUp(e2e.Site + "discovery: {period: 2s}")
			e2e.NextEvent(t, c, func(d client.Discovered) bool { return d.Period.Seconds() == 2 })
			e2e.Must(t, other.Close())
			g.AwaitLog("not discovered", "engine2", "unregistered")
		})
	}
}

func TestTheClientSaysWhyItIsRefused(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	for want, spoil := range map[string]func(*client.Config){
		"401 Unauthorized: the credentials were refused": func(c *client.Config) { c.Password = "wrong" },
		"403 Forbidden: the ID does not belong":          func(c *client.Config) { c.MCPTTID = "sip:engine2@iops.example" },
	} {
		config := g.ClientConfig("engine1", "127.0.1.1")
		spoil(&config)
		c, err := client.Start(config)
		e2e.Must(t, err)
		if err := c.Ready(e2e.Context(t)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		e2e.Must(t, c.Close())
	}
}

func TestClientsThatShareTheGatewaysAddressGetAliases(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	a, b := e2e.StartClient(t, g.ClientConfig("engine1", "127.0.0.1")), e2e.StartClient(t, g.ClientConfig("engine2", "127.0.0.1"))
	_, err := a.Talk(e2e.Context(t), client.User("sip:engine2@iops.example"), make([]int16, 5*client.FrameSamples))
	e2e.Must(t, err)
	e2e.NextEvent(t, b, func(v client.Voice) bool { return v.Talker == "sip:engine1@iops.example" })
	g.API().Want("GET /users/engine1", "", 200, `"address":"198.1`)
}

// The packets that come out of the tunnel are whole IP packets, so they are a raw-IP capture as they stand.
func TestTsharkDecodesATunnelledCall(t *testing.T) {
	t.Parallel()
	tshark := testenv.Program(t, "tshark")
	g := e2e.Serve(t, e2e.Site, nil)
	tap := g.Discovered("engine3", "127.0.1.3", "fire")
	a, b := e2e.StartClient(t, g.ClientConfig("engine1", "127.0.1.1")), e2e.StartClient(t, g.ClientConfig("engine2", "127.0.1.2"))

	speech := make([]int16, 5*160)
	for i := range speech {
		speech[i] = int16(i%40*400 - 8000)
	}
	for _, pair := range [][2]*client.Client{{a, b}, {b, a}} {
		var wav bytes.Buffer
		e2e.Must(t, client.WriteWAV(&wav, speech))
		pcm, err := client.ReadWAV(&wav)
		e2e.Must(t, err)
		sent, err := pair[0].Talk(e2e.Context(t), e2e.FireGroup, pcm)
		e2e.Must(t, err)
		for _, want := range sent {
			if got := e2e.NextEvent(t, pair[1], func(client.Voice) bool { return true }); !bytes.Equal(got.Payload, want.Payload) || got.Sequence != want.Sequence {
				t.Fatalf("heard %+v, not %+v", got, want)
			}
		}
		e2e.NextEvent(t, pair[1], func(f client.FloorChanged) bool { return f.State == client.FloorIdle })
	}

	end := tap.Transmit("127.0.1.3:9", []byte("end"))
	pcap := testenv.Hex(t, "d4c3b2a1 02000400 00000000 00000000 ffff0000 65000000")
	var voicePort string
	for whole := tap.Receive(); !bytes.Equal(whole, end); whole = tap.Receive() {
		length := binary.LittleEndian.AppendUint32(nil, uint32(len(whole)))
		pcap = slices.Concat(pcap, make([]byte, 8), length, length, whole)
		if _, sdp, found := strings.Cut(string(whole), "m=audio "); found {
			voicePort, _, _ = strings.Cut(sdp, " ")
		}
	}
	e2e.Must(t, os.WriteFile(filepath.Join(g.Dir, "call.pcap"), pcap, 0o600))
	decoded := e2e.Run(t, g.Dir, tshark, "-n", "-r", "call.pcap", "-V", "-d", "udp.port=="+voicePort+",rtp",
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE")

	if strings.Count(decoded, "Payload type: ITU-T G.711 PCMU") != 10 || !e2e.HoldsAll(decoded, []string{
		"Floor Granted", "Floor Request", "Floor Taken", "Floor Release", "User ID: sip:engine2@iops.example", "Checksum Status: Good",
	}) || strings.Contains(decoded, "Expert Info (Warning") || strings.Contains(decoded, "Expert Info (Error") || strings.Contains(decoded, "Malformed") {
		t.Errorf("tshark made this of it:\n%s", decoded)
	}
}
