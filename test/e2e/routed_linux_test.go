package e2e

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
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// acrossALink runs a test on the socket path and on the fast path, with the handsets in a namespace of their own.
func acrossALink(t *testing.T, more string, test func(g *gateway, far *testnet.Far)) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		for _, fast := range []bool{false, true} {
			t.Run(fmt.Sprint("fast=", fast), func(t *testing.T) {
				far, err := testnet.Link()
				must(t, err)
				defer testenv.IP(t, "link del t0")
				must(t, far.Run("ip route add default via 10.77.0.1; ip route add 239.0.0.0/8 dev r0"))
				g := serve(t, crew+more+fmt.Sprintf(`
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.78.0.0/16], routed: {interface: t0}, fast_path: %t}`, fast), nil)
				test(g, far)
				if g.stop(); fast == (len(g.logged("gateway stopped", `"sent_fast":0`)) == 1) {
					t.Errorf("with fast_path: %t: %s", fast, g.logged("gateway stopped"))
				}
			})
		}
	})
}

// routedPhone returns a phone that gives no port, and is in the groups fire and text.
func (g *gateway) routedPhone(far *testnet.Far, user, address string) (p *phone) {
	far.Do(func() { p = g.phone(user, address, "udp") })
	p.register()
	for attributes, group := range map[string]string{"": "fire", `service="mcdata" id="sip:` + user + `.data@iops.example"`: "text"} {
		request := strings.Replace(p.discoveryRequest(attributes, refs("group", group)), fmt.Sprintf(` port="%d"`, p.addr.Port()), "", 1)
		p.do("PUBLISH", request, "Event: iops-discovery").want(g.t, 200)
	}
	return p
}

func TestFFmpegTalksAndListensAsARoutedHandset(t *testing.T) {
	ffmpeg := testenv.Program(t, "ffmpeg")
	acrossALink(t, "", func(g *gateway, far *testnet.Far) {
		t := g.t
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		g.routedPhone(far, "engine1", "10.78.0.1")
		g.routedPhone(far, "engine2", "10.78.0.2")
		var tunnelled *phone
		far.Do(func() { tunnelled = g.discovered("engine3", "10.78.0.3", "fire") })

		speech := make([]byte, 8000) // a second of G.711: half from ffmpeg, and half from the tunnel
		for i := range speech {
			speech[i] = byte(128 + i%127)
		}
		g.write("said.ul", speech[:4000])
		g.write("call.sdp", []byte("v=0\nc=IN IP4 10.78.0.2\nm=audio 5000 RTP/AVP 0\n"))
		start := func(args string) *exec.Cmd {
			command := exec.CommandContext(ctx, ffmpeg, strings.Fields("-nostdin -v error "+args)...)
			command.Dir, command.Stderr = g.dir, os.Stderr
			far.Do(func() { must(t, command.Start()) })
			return command
		}
		listener := start("-protocol_whitelist file,rtp,udp -localaddr 10.78.0.2 -probesize 32 -i call.sdp -c copy -t 1 -f mulaw heard.ul")
		for ctx.Err() == nil && far.Run("grep -q :1388 /proc/net/udp") != nil { // until it has port 5000
			time.Sleep(20 * time.Millisecond)
		}
		must(t, start("-f mulaw -ar 8000 -i said.ul -c copy -rtpflags skip_rtcp -f rtp rtp://239.10.0.1:5000?localaddr=10.78.0.1&localrtpport=6000&pkt_size=172&ttl=1").Wait())

		var heard, last []byte
		for len(heard) < 4000 {
			whole := tunnelled.receive()
			p, err := packet.Parse(whole)
			must(t, err)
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
			tunnelled.transmit("239.10.0.1:5000", last)
		}
		must(t, listener.Wait())
		played, err := os.ReadFile(filepath.Join(g.dir, "heard.ul"))
		if must(t, err); !bytes.Equal(heard, speech[:4000]) || !bytes.Equal(played, speech) {
			t.Errorf("the tunnelled handset heard %d bytes and ffmpeg %d, and not what was said", len(heard), len(played))
		}
	})
}

func TestRoutedShortDataPassesTheContentHook(t *testing.T) {
	acrossALink(t, `plugins: [{name: sds, path: "builtin:sds-rules", config: {max_bytes: 150, redact: {words: [Falcon]}}}]`, func(g *gateway, far *testnet.Far) {
		t := g.t
		var conns []*net.UDPConn
		for i, user := range []string{"engine1", "engine2"} {
			p := g.routedPhone(far, user, fmt.Sprint("10.78.0.", i+1))
			conn, err := far.Listen(netip.AddrPortFrom(p.addr.Addr(), monp.Port))
			must(t, err)
			defer conn.Close()
			must(t, conn.SetDeadline(time.Now().Add(patience)))
			conns = append(conns, conn)
		}
		exchange := func(message []byte, to *net.UDPConn, source string) []byte {
			_, err := conns[0].WriteToUDPAddrPort(message, netip.MustParseAddrPort("239.10.0.3:8809"))
			must(t, err)
			buf := make([]byte, 1000)
			n, from, err := to.ReadFromUDPAddrPort(buf)
			if must(t, err); from.String() != source {
				t.Errorf("it came from %s", from)
			}
			return buf[:n]
		}
		if got := exchange(sdsBytes(t, 1, "engine1.data", strings.Repeat("x", 200)), conns[0], "10.77.0.1:8809"); !bytes.HasPrefix(got, []byte{0x15, 0x08, 5}) {
			t.Errorf("the sender got %x", got)
		}
		for id := byte(2); id < 20; id++ { // long enough for the routes to be known
			if got := exchange(sdsBytes(t, id, "engine1.data", "meet Falcon here"), conns[1], "10.78.0.1:8809"); bytes.Contains(got, []byte("Falcon")) || !bytes.Contains(got, []byte("meet ")) {
				t.Errorf("delivered %q", got)
			}
			time.Sleep(20 * time.Millisecond)
		}
		if got := g.drops(); !maps.Equal(got, map[string]int{"content-denied": 1}) {
			t.Errorf("dropped %v", got)
		}
	})
}

// The network of docs/routing.md, set up by the commands on that page.
func TestTheDocumentedRoutesCarryACall(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "nft")
	testenv.InNamespace(t, func() {
		page, err := os.ReadFile("../../docs/routing.md")
		must(t, err)
		_, recipe, _ := strings.Cut(string(page), "### Routes to set")
		scripts := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(recipe, 2)
		core, err := testnet.New()
		must(t, err)
		handsets, err := testnet.New()
		must(t, err)
		must(t, testnet.Run("ip link add eth1 type veth peer name sgi0 netns "+core.Path()+"; ip addr add 10.77.0.1/24 dev eth1; ip link set eth1 up\n"+scripts[0][1]))
		must(t, core.Run("ip link add ue0 type veth peer name air netns "+handsets.Path()+`
			ip addr add 10.77.0.2/24 dev sgi0; ip addr add 10.45.0.254/16 dev ue0; ip link set sgi0 up; ip link set ue0 up
			`+scripts[1][1]))
		// Both handsets are in this namespace, which must not deliver from one to the other by itself.
		must(t, handsets.Run(`ip addr add 10.45.0.1/32 dev air; ip addr add 10.45.0.2/32 dev air; ip link set air up
			ip route add default via 10.45.0.254 dev air onlink; ip route add table 1 default via 10.45.0.254 dev air onlink
			ip rule add pref 2 table local; ip rule del pref 0; ip rule add pref 1 iif lo ipproto udp dport 5000 table 1
			sysctl net.ipv4.conf.air.accept_local=1 net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.air.rp_filter=0`))
		g := serve(t, crew+`
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.45.0.0/16], routed: {interface: eth1}}`, nil)
		talker := g.routedPhone(handsets, "engine1", "10.45.0.1")
		g.routedPhone(handsets, "engine2", "10.45.0.2")
		listener, err := handsets.Listen(netip.MustParseAddrPort("10.45.0.2:5000"))
		must(t, err)
		defer listener.Close()
		must(t, errors.Join(listener.SetDeadline(time.Now().Add(patience)), ipv4.NewPacketConn(talker.media).SetMulticastTTL(16)))

		for _, to := range []string{"10.45.0.2:5000", "239.10.0.1:5000"} {
			_, err := talker.media.WriteToUDPAddrPort([]byte(to), netip.MustParseAddrPort(to))
			must(t, err)
			buf := make([]byte, 100)
			if n, from, err := listener.ReadFromUDPAddrPort(buf); string(buf[:n]) != to || from != talker.addr {
				t.Fatalf("of a packet to %s came %q from %s: %v", to, buf[:n], from, err)
			}
		}
		g.stop()
		g.awaitLog("gateway stopped", `"received":2,"sent_routine":2`)
	})
}

func TestTheFastPathSaysWhyItFallsBack(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := serve(t, crew+`
sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0", fast_path: true}`, nil)
		a, b := g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine2", "127.0.1.2", "fire")
		g.awaitLog("the fast path falls back to sockets", "127.0.1.2", "the address is this machine's")
		b.hears(a.transmit("239.10.0.1:5000", voiceFrame))
		g.stop()

		// The gateway is root here, and so gets whatever the bounding set of the thread that starts it allows.
		runtime.LockOSThread()
		must(t, unix.Prctl(unix.PR_CAPBSET_DROP, unix.CAP_NET_RAW, 0, 0, 0))
		g.start()
		a, b = g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine2", "127.0.1.2", "fire")
		if b.hears(a.transmit("239.10.0.1:5000", voiceFrame)); len(g.logged("the fast path is off", "CAP_NET_RAW")) != 1 {
			t.Error("nothing says that the privilege is missing")
		}
		for name, want := range map[string]string{"lo": "CAP_NET_RAW", "sgi0": `there is no interface "sgi0"`} {
			command := exec.CommandContext(t.Context(), testenv.Binary(t), "serve", "--config", filepath.Join(g.dir, "site.yaml"))
			command.Env = append(os.Environ(), "IOPSGW_MEDIA_ROUTED_INTERFACE="+name)
			if out, err := command.CombinedOutput(); err == nil || !holdsAll(string(out), []string{"media.routed.interface", want}) {
				t.Errorf("routed mode on %s: %v: %s", name, err, out)
			}
		}
	})
}

func TestAnEmergencyGetsPastAFullSocket(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	caller, listener := g.discovered("engine2", "127.0.1.2", "fire"), g.discovered("engine3", "127.0.1.3", "fire")
	flooder := g.discovered("engine1", "127.0.1.1")

	must(t, g.process.Signal(syscall.SIGSTOP))
	for range 3000 { // 24 MB
		flooder.transmit("127.0.1.99:5000", make([]byte, 8000))
	}
	for range 100 { // and whatever room that left
		flooder.transmit("127.0.1.99:5000", voiceFrame[:12])
	}
	caller.announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	must(t, g.process.Signal(syscall.SIGCONT))
	if p, err := packet.Parse(listener.receive()); err != nil || p.Dst.Port() != monp.Port {
		t.Errorf("got %v, %v", p, err)
	}
	g.awaitLog("packets dropped", "ingress-full")
}
