package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/testenv"
)

const (
	bearerTMGI    = "00000100F110"
	bearerAddress = "239.20.0.1:5080"
	oneBearer     = `bearers: [{tmgi: "` + bearerTMGI + `", address: "` + bearerAddress + `"}]`
	usageType     = "Content-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	fireVoice     = "239.10.0.1:5000"

	// The MCMC messages of sip:fire@iops.example on that bearer.
	fireField = "0215 7369703a6669726540696f70732e6578616d706c65 00"
	fireMap   = "80cc000e 00000001 4d434d43" + fireField + "0106 00000100f110  000e 1200 000013d8 000013d8 ef140001"
	fireUnmap = "81cc0008 00000001 4d434d43" + fireField
)

// report sends a lone usage-info body.
func (p *phone) report(status string) message {
	p.t.Helper()
	return p.do("MESSAGE", `<?xml version="1.0" encoding="UTF-8"?>
<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><mbms-listening-status>
  <mbms-listening-status>`+status+`</mbms-listening-status><general-purpose>true</general-purpose><TMGI>`+bearerTMGI+`</TMGI>
</mbms-listening-status><version>1</version></mcptt-mbms-usage-info>`, usageType)
}

// listen takes the announcement of the bearer, and reports that the phone hears it.
func (p *phone) listen() *phone {
	p.t.Helper()
	p.expect("multipart/mixed", "<TMGI>"+bearerTMGI+"</TMGI>", "<GPMS>2</GPMS>", "m=application 5080 udp MCPTT\r\nc=IN IP4 239.20.0.1\r\n")
	p.report("listening").want(p.t, 200)
	return p
}

// antenna hears the bearer on lo.
type antenna struct {
	t *testing.T
	*net.UDPConn
}

func newAntenna(t *testing.T) antenna {
	lo, err := net.InterfaceByName("lo")
	must(t, err)
	conn, err := net.ListenMulticastUDP("udp4", lo, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(bearerAddress)))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return antenna{t, conn}
}

// hears checks that only subchannel control comes before a datagram that ends in want.
func (a antenna) hears(want []byte) {
	a.t.Helper()
	must(a.t, a.SetReadDeadline(time.Now().Add(patience)))
	for b := make([]byte, 2000); ; {
		n, err := a.Read(b)
		must(a.t, err)
		if bytes.HasSuffix(b[:n], want) {
			return
		}
		if n < 40 || string(b[36:40]) != "MCMC" || !bytes.Equal(b[16:20], []byte{239, 20, 0, 1}) {
			a.t.Fatalf("the bearer has\n%x\nwant\n%x", b[:n], want)
		}
	}
}

// voice sends RTP packet n to the fire group.
func (p *phone) voice(n int) []byte {
	return p.transmit(fireVoice, fmt.Appendf([]byte{0x80, 0, byte(n >> 8), byte(n), 0, 0, 0, 0, 0, 0, 0, 1}, "word %d", n))
}

// hearsNoMore checks that nothing waits at the phones, by a private packet that follows whatever does.
func hearsNoMore(from *phone, phones ...*phone) {
	from.t.Helper()
	for _, p := range phones {
		p.hears(from.transmit(fmt.Sprint(p.addr.Addr(), ":9"), []byte("end")))
	}
}

func TestAGroupGoesOnABearerAndComesOff(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := serve(t, listeners+crew+"state_dir: state\nbroadcast: {mode: multicast, interface: lo, min_listeners: 2, idle: 4s, "+oneBearer+"}", nil)
		air := newAntenna(t)
		a, b := g.discovered("engine1", "127.0.1.1", "fire").listen(), g.discovered("engine2", "127.0.1.2", "fire").listen()
		c := g.discovered("engine3", "127.0.1.3", "fire")
		c.report("deaf").want(t, 400, "not listening or not-listening")

		first := a.voice(1)
		b.hears(first)
		c.hears(first)
		air.hears(testenv.Hex(t, fireMap))
		g.awaitLog("group mapped")
		second := a.voice(2)
		air.hears(second)
		c.hears(second)
		hearsNoMore(a, b)

		c.listen()
		b.report("not-listening").want(t, 200)
		third := a.voice(3)
		air.hears(third)
		b.hears(third)
		hearsNoMore(a, b, c)

		// The reports hold after a loss of power.
		g.crash()
		fourth := a.voice(4)
		b.hears(fourth)
		c.hears(fourth)
		g.awaitLog("group mapped")
		fifth := a.voice(5)
		air.hears(fifth)
		b.hears(fifth)
		hearsNoMore(a, c)

		air.hears(testenv.Hex(t, fireUnmap))
		g.awaitLog("group unmapped", "idle")
		c.hears(a.voice(6))
		if drops := g.drops(); len(drops) > 0 {
			t.Errorf("the gateway dropped %v", drops)
		}
	})
}

func TestAThousandListenersCostOneDatagramAPacket(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		const members, packets = 1000, 50
		var users strings.Builder
		for n := range members {
			fmt.Fprintf(&users, `  - {<<: *fire, id: unit%d, mcptt_id: "sip:unit%[1]d@iops.example", mcdata_id: "sip:unit%[1]d.data@iops.example"}`+"\n", n)
		}
		g := serve(t, listeners+crew+users.String()+"broadcast: {mode: multicast, interface: lo, "+oneBearer+"}", nil)
		var phones []*phone
		for n := range members {
			phones = append(phones, g.discovered(fmt.Sprint("unit", n), fmt.Sprintf("127.0.%d.%d", 2+n/250, 1+n%250), "fire").listen())
		}
		air, talker := newAntenna(t), g.discovered("engine1", "127.0.1.1", "fire")
		first := talker.voice(0)
		g.awaitLog("group mapped", `"listeners":1000`)
		for n := range packets {
			air.hears(talker.voice(1 + n))
		}
		for _, p := range phones {
			p.hears(first)
			hearsNoMore(talker, p)
		}
		g.stop()
		g.awaitLog("gateway stopped", fmt.Sprintf(`"sent_routine":%d,`, 2*members)) // the first packet, and the private ones
	})
}
