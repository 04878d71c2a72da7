package packets

import (
	"fmt"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// hearsNoMore checks that nothing waits at the phones, by a private packet that follows whatever does.
func hearsNoMore(from *e2e.Phone, phones ...*e2e.Phone) {
	from.T.Helper()
	for _, p := range phones {
		p.Hears(from.Transmit(fmt.Sprint(p.Addr.Addr(), ":9"), []byte("end")))
	}
}

func TestAGroupGoesOnABearerAndComesOff(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, e2e.Site+"state_dir: state\nbroadcast: {mode: multicast, interface: lo, min_listeners: 2, idle: 4s, "+e2e.OneBearer+"}", nil)
		air := e2e.NewAntenna(t)
		a, b := g.Discovered("engine1", "127.0.1.1", "fire").Listen(), g.Discovered("engine2", "127.0.1.2", "fire").Listen()
		c := g.Discovered("engine3", "127.0.1.3", "fire")
		c.Report("deaf").Want(t, 400, "not listening or not-listening")

		first := a.Voice(1)
		b.Hears(first)
		c.Hears(first)
		air.Hears(testenv.Hex(t, e2e.FireMap))
		g.AwaitLog("group mapped")
		second := a.Voice(2)
		air.Hears(second)
		c.Hears(second)
		hearsNoMore(a, b)

		c.Listen()
		b.Report("not-listening").Want(t, 200)
		third := a.Voice(3)
		air.Hears(third)
		b.Hears(third)
		hearsNoMore(a, b, c)

		// The reports hold after a loss of power.
		g.Crash()
		fourth := a.Voice(4)
		b.Hears(fourth)
		c.Hears(fourth)
		g.AwaitLog("group mapped")
		fifth := a.Voice(5)
		air.Hears(fifth)
		b.Hears(fifth)
		hearsNoMore(a, c)

		air.Hears(testenv.Hex(t, e2e.FireUnmap))
		g.AwaitLog("group unmapped", "idle")
		c.Hears(a.Voice(6))
		if drops := g.Drops(); len(drops) > 0 {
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
		g := e2e.Serve(t, e2e.Site+users.String()+"broadcast: {mode: multicast, interface: lo, "+e2e.OneBearer+"}", nil)
		var phones []*e2e.Phone
		for n := range members {
			phones = append(phones, g.Discovered(fmt.Sprint("unit", n), fmt.Sprintf("127.0.%d.%d", 2+n/250, 1+n%250), "fire").Listen())
		}
		air, talker := e2e.NewAntenna(t), g.Discovered("engine1", "127.0.1.1", "fire")
		first := talker.Voice(0)
		g.AwaitLog("group mapped", `"listeners":1000`)
		for n := range packets {
			air.Hears(talker.Voice(1 + n))
		}
		for _, p := range phones {
			p.Hears(first)
			hearsNoMore(talker, p)
		}
		g.Stop()
		g.AwaitLog("gateway stopped", fmt.Sprintf(`"sent_routine":%d,`, 2*members)) // the first packet, and the private ones
	})
}
