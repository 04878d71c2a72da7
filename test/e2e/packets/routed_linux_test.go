package packets

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// acrossALink runs a test on each path, with the handsets in a namespace of their own.
func acrossALink(t *testing.T, more string, test func(g *e2e.Gateway, far *testnet.Far)) {
	t.Parallel()
	testenv.OnEveryPath(t, func(t *testing.T, path string) {
		far, err := testnet.Link()
		e2e.Must(t, err)
		e2e.Must(t, far.Run("ip route add default via 10.77.0.1; ip route add 239.0.0.0/8 dev r0"))
		g := e2e.Serve(t, e2e.Crew+more+fmt.Sprintf(`
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.78.0.0/16], routed: {interface: t0}, fast_path: %t}`, path != "sockets"), nil)
		g.API().Want("GET /status", "", 200, `"path":"`+path+`"`)
		test(g, far)
		g.Stop()
		none := func(count string) bool { return len(g.Logged("gateway stopped", `"`+count+`":0`)) == 1 }
		if none("sent_fast") != (path == "sockets") || none("sent_cloned") == (path == "ebpf") {
			t.Error(g.Logged("gateway stopped"))
		}
	})
}

// routedPhone returns a phone that gives no port, and is in the groups fire and text.
func routedPhone(g *e2e.Gateway, far *testnet.Far, user, address string) (p *e2e.Phone) {
	far.Do(func() { p = g.Phone(user, address, "udp") })
	p.Register()
	for attributes, group := range map[string]string{"": "fire", `service="mcdata" id="sip:` + user + `.data@iops.example"`: "text"} {
		request := strings.Replace(p.DiscoveryRequest(attributes, e2e.Refs("group", group)), fmt.Sprintf(` port="%d"`, p.Addr.Port()), "", 1)
		p.Do("PUBLISH", request, "Event: iops-discovery").Want(g.T, 200)
	}
	return p
}

func TestFFmpegTalksAndListensAsARoutedHandset(t *testing.T) {
	ffmpeg := testenv.Program(t, "ffmpeg")
	acrossALink(t, "", func(g *e2e.Gateway, far *testnet.Far) {
		t := g.T
		ctx, cancel := context.WithTimeout(t.Context(), e2e.Patience)
		defer cancel()
		routedPhone(g, far, "engine1", "10.78.0.1")
		routedPhone(g, far, "engine2", "10.78.0.2")
		var tunnelled *e2e.Phone
		far.Do(func() { tunnelled = g.Discovered("engine3", "10.78.0.3", "fire") })

		speech := make([]byte, 8000) // a second of G.711: half from ffmpeg, and half from the tunnel
		for i := range speech {
			speech[i] = byte(128 + i%127)
		}
		g.Write("said.ul", speech[:4000])
		g.Write("call.sdp", []byte("v=0\nc=IN IP4 10.78.0.2\nm=audio 5000 RTP/AVP 0\n"))
		start := func(args string) *exec.Cmd {
			command := exec.CommandContext(ctx, ffmpeg, strings.Fields("-nostdin -v error "+args)...)
			command.Dir, command.Stderr = g.Dir, os.Stderr
			far.Do(func() { e2e.Must(t, command.Start()) })
			return command
		}
		listener := start("-protocol_whitelist file,rtp,udp -localaddr 10.78.0.2 -probesize 32 -i call.sdp -c copy -t 1 -f mulaw heard.ul")
		for ctx.Err() == nil && far.Run("grep -q :1388 /proc/net/udp") != nil { // until it has port 5000
			time.Sleep(20 * time.Millisecond)
		}
		e2e.Must(t, start("-f mulaw -ar 8000 -i said.ul -c copy -rtpflags skip_rtcp -f rtp rtp://239.10.0.1:5000?localaddr=10.78.0.1&localrtpport=6000&pkt_size=172&ttl=1").Wait())

		var heard, last []byte
		for len(heard) < 4000 {
			whole := tunnelled.Receive()
			p, err := packet.Parse(whole)
			e2e.Must(t, err)
			if summed, _ := p.AppendBinary(nil); p.Src.String() != "10.78.0.1:6000" || p.Dst.String() != "239.10.0.1:5000" || !bytes.Equal(whole[20:], summed[20:]) {
				t.Fatalf("the tunnel brought %x", whole)
			}
			heard, last = append(heard, p.Payload[12:]...), p.Payload
		}
		// The answer carries on the same RTP stream, which is all that ffmpeg follows, and runs a little over.
		for payload := range slices.Chunk(slices.Concat(speech[4000:], speech[:800]), 160) {
			header := binary.BigEndian.AppendUint16([]byte{0x80, 0}, binary.BigEndian.Uint16(last[2:])+1)
			header = binary.BigEndian.AppendUint32(header, binary.BigEndian.Uint32(last[4:])+uint32(len(last)-12))
			last = slices.Concat(header, last[8:12], payload)
			tunnelled.Transmit("239.10.0.1:5000", last)
		}
		e2e.Must(t, listener.Wait())
		played, err := os.ReadFile(filepath.Join(g.Dir, "heard.ul"))
		if e2e.Must(t, err); !bytes.Equal(heard, speech[:4000]) || !bytes.Equal(played, speech) {
			t.Errorf("the tunnelled handset heard %d bytes and ffmpeg %d, and not what was said", len(heard), len(played))
		}
	})
}

func TestRoutedShortDataPassesTheContentHook(t *testing.T) {
	acrossALink(t, `plugins: [{name: sds, path: "builtin:sds-rules", config: {max_bytes: 150, redact: {words: [Falcon]}}}]`, func(g *e2e.Gateway, far *testnet.Far) {
		t := g.T
		var conns []*net.UDPConn
		for i, user := range []string{"engine1", "engine2"} {
			p := routedPhone(g, far, user, fmt.Sprint("10.78.0.", i+1))
			conn, err := far.Listen(netip.AddrPortFrom(p.Addr.Addr(), monp.Port))
			e2e.Must(t, err)
			defer conn.Close()
			e2e.Must(t, conn.SetDeadline(time.Now().Add(e2e.Patience)))
			conns = append(conns, conn)
		}
		exchange := func(message []byte, to *net.UDPConn, source string) []byte {
			_, err := conns[0].WriteToUDPAddrPort(message, netip.MustParseAddrPort("239.10.0.3:8809"))
			e2e.Must(t, err)
			buf := make([]byte, 1000)
			n, from, err := to.ReadFromUDPAddrPort(buf)
			if e2e.Must(t, err); from.String() != source {
				t.Errorf("it came from %s", from)
			}
			return buf[:n]
		}
		if got := exchange(e2e.SDS(t, 1, "engine1.data", strings.Repeat("x", 200)), conns[0], "10.77.0.1:8809"); !bytes.HasPrefix(got, []byte{0x15, 0x08, 5}) {
			t.Errorf("the sender got %x", got)
		}
		for id := byte(2); id < 20; id++ { // long enough for the routes to be known
			if got := exchange(e2e.SDS(t, id, "engine1.data", "meet Falcon here"), conns[1], "10.78.0.1:8809"); bytes.Contains(got, []byte("Falcon")) || !bytes.Contains(got, []byte("meet ")) {
				t.Errorf("delivered %q", got)
			}
			time.Sleep(20 * time.Millisecond)
		}
		if got := g.Drops(); !maps.Equal(got, map[string]int{"content-denied": 1}) {
			t.Errorf("dropped %v", got)
		}
	})
}

// The network of docs/operators/routing.md, set up by the commands on that page.
func TestTheDocumentedRoutesCarryACall(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "nft")
	testenv.InNamespace(t, func() {
		page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "operators/routing.md"))
		e2e.Must(t, err)
		_, recipe, _ := strings.Cut(string(page), "### Routes to set")
		scripts := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(recipe, 2)
		core, err := testnet.New()
		e2e.Must(t, err)
		handsets, err := testnet.New()
		e2e.Must(t, err)
		e2e.Must(t, testnet.Run("ip link add eth1 type veth peer name sgi0 netns "+core.Path()+"; ip addr add 10.77.0.1/24 dev eth1; ip link set eth1 up\n"+scripts[0][1]))
		e2e.Must(t, core.Run("ip link add ue0 type veth peer name air netns "+handsets.Path()+`
			ip addr add 10.77.0.2/24 dev sgi0; ip addr add 10.45.0.254/16 dev ue0; ip link set sgi0 up; ip link set ue0 up
			`+scripts[1][1]))
		// Both handsets are in this namespace, which must not deliver from one to the other by itself.
		e2e.Must(t, handsets.Run(`ip addr add 10.45.0.1/32 dev air; ip addr add 10.45.0.2/32 dev air; ip link set air up
			ip route add default via 10.45.0.254 dev air onlink; ip route add table 1 default via 10.45.0.254 dev air onlink
			ip rule add pref 2 table local; ip rule del pref 0; ip rule add pref 1 iif lo ipproto udp dport 5000 table 1
			sysctl net.ipv4.conf.air.accept_local=1 net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.air.rp_filter=0`))
		g := e2e.Serve(t, e2e.Crew+`
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.45.0.0/16], routed: {interface: eth1}}`, nil)
		talker := routedPhone(g, handsets, "engine1", "10.45.0.1")
		routedPhone(g, handsets, "engine2", "10.45.0.2")
		listener, err := handsets.Listen(netip.MustParseAddrPort("10.45.0.2:5000"))
		e2e.Must(t, err)
		defer listener.Close()
		e2e.Must(t, errors.Join(listener.SetDeadline(time.Now().Add(e2e.Patience)), ipv4.NewPacketConn(talker.Media).SetMulticastTTL(16)))

		for _, to := range []string{"10.45.0.2:5000", "239.10.0.1:5000"} {
			_, err := talker.Media.WriteToUDPAddrPort([]byte(to), netip.MustParseAddrPort(to))
			e2e.Must(t, err)
			buf := make([]byte, 100)
			if n, from, err := listener.ReadFromUDPAddrPort(buf); string(buf[:n]) != to || from != talker.Addr {
				t.Fatalf("of a packet to %s came %q from %s: %v", to, buf[:n], from, err)
			}
		}
		g.Stop()
		g.AwaitLog("gateway stopped", `"received":2,"sent_routine":2`)
	})
}

func TestAnEmergencyGetsPastAFullSocket(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	caller, listener := g.Discovered("engine2", "127.0.1.2", "fire"), g.Discovered("engine3", "127.0.1.3", "fire")
	flooder := g.Discovered("engine1", "127.0.1.1")

	e2e.Must(t, g.Process.Signal(syscall.SIGSTOP))
	for range 3000 { // 24 MB
		flooder.Transmit("127.0.1.99:5000", make([]byte, 8000))
	}
	for range 100 { // and whatever room that left
		flooder.Transmit("127.0.1.99:5000", e2e.VoiceFrame[:12])
	}
	caller.Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	e2e.Must(t, g.Process.Signal(syscall.SIGCONT))
	if p, err := packet.Parse(listener.Receive()); err != nil || p.Dst.Port() != monp.Port {
		t.Errorf("got %v, %v", p, err)
	}
	g.AwaitLog("packets dropped", "ingress-full")
}

func TestTheRoutedInterfaceMayComeAfterTheStart(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, e2e.Crew+`
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.78.0.0/16], routed: {interface: t0}}`, nil)
		far, err := testnet.Link()
		e2e.Must(t, err)
		e2e.Must(t, far.Run("ip route add 239.0.0.0/8 dev r0"))
		g.API().Await("GET /status", `"warnings":[]`)

		var tunnelled *e2e.Phone
		far.Do(func() { tunnelled = g.Discovered("engine2", "10.78.0.2", "fire") })
		_, err = routedPhone(g, far, "engine1", "10.78.0.1").Media.WriteToUDPAddrPort(e2e.VoiceFrame, netip.MustParseAddrPort("239.10.0.1:5000"))
		if e2e.Must(t, err); !bytes.HasSuffix(tunnelled.Receive(), e2e.VoiceFrame) {
			t.Error("the tunnel brought something else")
		}
	})
}
