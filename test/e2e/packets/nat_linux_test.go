package packets

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testnet"
)

// The phone names an address that is not its socket's, which is all that a gateway can see of a NAT. Its bytes follow docs/handsets/links.md.
func TestAHandsetBehindANATTalksWithARoutedOne(t *testing.T) {
	acrossALink(t, "", func(g *e2e.Gateway, far *testnet.Far) {
		t, key := g.T, []byte("sixteen byte key")
		routed := routedPhone(g, far, "engine1", "10.78.0.1")
		var p *e2e.Phone
		far.Do(func() { p = g.Phone("engine2", "10.78.0.2", "udp") })
		p.Register()
		p.Addr = netip.MustParseAddrPort("192.168.1.10:5070")
		p.Publish("", "").Want(t, 403, "outside ue_networks")
		request := strings.Replace(p.DiscoveryRequest("", ""), " port=", fmt.Sprintf(` key="%x" port=`, key), 1)
		response := p.Do("PUBLISH", request, "Event: iops-discovery").Want(t, 200, "alias=").Body
		e2e.ValidateXML(t, []string{request, response})
		alias := netip.MustParseAddr(regexp.MustCompile(`alias="(.*?)"`).FindStringSubmatch(response)[1])
		p.Addr = netip.AddrPortFrom(alias, 5070)

		bind := func(counter byte, nonce []byte) (answer []byte) {
			signed, mac := append([]byte{'I', 'O', 'P', 'S', 4, 12: counter}, nonce...), hmac.New(sha256.New, key)
			mac.Write(signed)
			p.Transmit(alias.String()+":8810", append(signed, mac.Sum(nil)[:16]...))
			return p.Receive()[28:]
		}
		nonce, challenged := bytes.CutPrefix(bind(1, make([]byte, 8)), []byte("IOPS\x05"))
		if answer := bind(2, nonce); !challenged || string(answer) != "IOPS\x06" {
			t.Fatalf("the answers end in %x and %x", nonce, answer)
		}

		p.Transmit(routed.Addr.String(), []byte("there"))
		buf := make([]byte, 100)
		e2e.Must(t, routed.Media.SetReadDeadline(time.Now().Add(e2e.Patience)))
		n, from, err := routed.Media.ReadFromUDPAddrPort(buf)
		if err != nil || from.Addr() != alias || string(buf[:n]) != "there" {
			t.Fatalf("the routed handset got %q from %v: %v", buf[:n], from, err)
		}
		_, err = routed.Media.WriteToUDPAddrPort([]byte("and back"), from)
		e2e.Must(t, err)
		if got := p.Receive(); !bytes.HasSuffix(got, []byte("and back")) {
			t.Errorf("the handset behind the NAT got %q", got)
		}
	})
}

func TestTheOperatorIsToldOfAHandsetThatCannotCrossItsNAT(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Phone("engine1", "127.0.1.1", "udp")
	p.Register()
	p.Addr = netip.MustParseAddrPort("127.0.9.9:5070")
	p.Publish("", e2e.Refs("group", "fire")).Want(t, 200)
	g.API().Want("GET /status", "", 200, `"warnings":[]`)
	p.Voice(1)
	g.API().Await("GET /status", "the packets of engine1 do not get through", "behind a NAT at 127.0.1.1")
	g.API().Want("GET /users/engine1", "", 200, `"trouble":`)
}
