package mtu

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// narrowPath returns the gateway's namespace. The handsets are in the caller's. Every link
// has an MTU of 1,500, but the router between them forwards 1,358 bytes at most, and does not say so.
func narrowPath(t *testing.T) *testnet.Far {
	testenv.Program(t, "nft")
	router, err := testnet.New()
	e2e.Must(t, err)
	site, err := testnet.New()
	e2e.Must(t, err)
	e2e.Must(t, router.Run(`echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
		echo 1 >/proc/sys/net/ipv4/ip_forward
		echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
		ip link add r2 type veth peer name eth0 netns `+site.Path()))
	e2e.Must(t, testnet.Run("ip link add eth0 up type veth peer name r1 netns "+router.Path()+`
		for host in 2 3; do ip addr add 10.1.0.$host/24 dev eth0; ip addr add fd01::$host/64 dev eth0 nodad; done
		ip route add default via 10.1.0.1
		ip route add default via fd01::1`))
	e2e.Must(t, site.Run(`ip link set lo up; ip link set eth0 up
		ip addr add 10.2.0.2/24 dev eth0; ip addr add fd02::2/64 dev eth0 nodad
		ip route add default via 10.2.0.1
		ip route add default via fd02::1`))
	e2e.Must(t, router.Run(`for n in 1 2; do
			ip link set r$n up
			ip addr add 10.$n.0.1/24 dev r$n noprefixroute; ip route add 10.$n.0.0/24 dev r$n mtu lock 1358
			ip addr add fd0$n::1/64 dev r$n noprefixroute; ip route add fd0$n::/64 dev r$n mtu lock 1358
		done
		nft 'table inet hop { chain out { type filter hook output priority 0; icmp type destination-unreachable drop; icmpv6 type packet-too-big drop; }; }'`))
	return site
}

func TestEverySizeCrossesOverIPv4(t *testing.T) { everySize(t, "10.2.0.2", "10.1.0.2", "10.1.0.3") }
func TestEverySizeCrossesOverIPv6(t *testing.T) { everySize(t, "fd02::2", "fd01::2", "fd01::3") }

func everySize(t *testing.T, gateway, first, second string) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		site, g := narrowPath(t), e2e.NewGateway(t)
		listen, handset := netip.AddrPortFrom(netip.MustParseAddr(gateway), 0), netip.MustParseAddr(first)
		theHopIsSilent(t, site, listen)

		g.Binary = testenv.Binary(t)
		g.Write("site.yaml", fmt.Appendf(nil, "sip: {listen: %q}\nmedia: {listen: %[1]q, ue_networks: [%q]}%s",
			listen, netip.PrefixFrom(handset, handset.BitLen()-8).Masked(), strings.Replace(e2e.Crew, "127.0.0.1:0", listen.String(), 1)))
		site.Do(func() { g.Start() })

		// The API's client and the phone on TCP have the system's defaults, as other people's programs do.
		if status, page := g.API().Try("GET metrics", "", "X-Padding: "+strings.Repeat("x", 4000)); status != 200 || len(page) < 3000 {
			t.Errorf("the API answered %d with %d bytes", status, len(page))
		}
		for _, network := range []string{"udp", "tcp"} {
			p := g.Phone("engine3", first, network)
			if network == "udp" {
				pathmtu.Set(p.Conn.(syscall.Conn))
			}
			for size := 700; size < 3000; size += 40 { // a response repeats the Via; the Subject pads the request
				via := fmt.Sprintf("Via: SIP/2.0/%s 192.0.2.1:9;branch=z9hG4bK%d;x=%s", strings.ToUpper(network), size, strings.Repeat("x", size))
				p.Send(p.Text("REGISTER", "", via, "Subject: "+strings.Repeat("y", 1500))).Want(t, 401, strings.Repeat("x", size))
			}
		}
		messages(t, g, first, second)
	})
}

// theHopIsSilent checks the test's own network: a socket with the system's defaults loses a datagram, and learns nothing from that.
func theHopIsSilent(t *testing.T, site *testnet.Far, listen netip.AddrPort) {
	far, err := site.Listen(listen)
	e2e.Must(t, err)
	defer far.Close()
	near, err := net.Dial("udp", far.LocalAddr().String())
	e2e.Must(t, err)
	defer near.Close()
	e2e.Must(t, far.SetReadDeadline(time.Now().Add(e2e.Patience)))
	buffer := make([]byte, 1400)
	for range 2 {
		_, large := near.Write(buffer)
		_, small := near.Write(buffer[:1300])
		if n, err := far.Read(buffer); n != 1300 || errors.Join(large, small, err) != nil {
			t.Fatalf("%d bytes came first: %v", n, errors.Join(large, small, err))
		}
	}
}

// messages sends texts up the tunnel and down again: of sizes around the hop's, and the largest that the client takes.
func messages(t *testing.T, g *e2e.Gateway, first, second string) {
	start := func(user, address string) *client.Client {
		config := g.ClientConfig(user, address)
		config.Groups = nil
		return e2e.StartClient(t, config)
	}
	a, b := start("engine1", first), start("engine2", second)
	send := func(size int) error {
		text := strings.Repeat("x", size)
		_, err := a.Send(client.Message{To: client.User("sip:engine2.data@iops.example"), Payloads: client.Text(text)})
		if err == nil {
			e2e.NextEvent(t, b, func(m client.MessageReceived) bool { return m.Text() == text })
		}
		return err
	}
	for size := 1050; size <= 1450; size += 50 {
		e2e.Must(t, send(size))
	}
	for size := 8192; ; size-- {
		if err := send(size); !errors.Is(err, client.ErrTooLarge) {
			e2e.Must(t, err)
			return
		}
	}
}
