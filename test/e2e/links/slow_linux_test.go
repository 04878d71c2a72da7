//go:build slow

package links

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// hearsMost checks that a burst of 5 s has lost less than 3 s, and has been heard to its end.
func (r *radio) hearsMost(from *radio) {
	r.t.Helper()
	from.await("released")
	for heard := 0; heard < 100; {
		var packets int
		_, counts, _ := strings.Cut(r.await("voice-ended", "from="+from.name), "packets=")
		_, err := fmt.Sscan(counts, &packets)
		e2e.Must(r.t, err)
		heard += packets
		r.t.Logf("%s has heard %d of 250 packets", r.name, heard)
	}
}

func TestANATMovesItsRadiosInMidBurst(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		w := newWorld(t, "")
		router := w.router("10.45.1.1")
		a := w.host().behind(router, "192.168.1.10").radio("engine1", "")
		b := w.host().behind(router, "192.168.1.11").radio("engine2", "")
		c := w.host().attach("10.45.3.1").radio("engine3", "")
		a.tell("talk fire 5s")
		b.await("voice-started")
		router.readdress("10.45.1.9")
		b.hearsMost(a)
		w.API().Await("GET /users/engine2", `"registered_from":"UDP 10.45.1.9:`, `"outer":"10.45.1.9:`)
		c.talks("fire", a, b)

		// A radio that hears nothing has only its keep-alives to go by.
		router.readdress("10.45.1.8")
		w.API().Await("GET /users/engine2", `"registered_from":"UDP 10.45.1.8:`, `"outer":"10.45.1.8:`)
		c.texts("one", b)
	})
}

func TestATalkerMovesInMidBurst(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		w := newWorld(t, "")
		router, moving := w.router("10.45.1.1"), w.host().attach("10.45.2.1")
		a, b := moving.radio("engine1", ""), w.host().attach("10.45.3.1").radio("engine2", "")
		for _, step := range []struct {
			target string
			move   func()
		}{
			{"fire", func() { moving.readdress("10.45.2.2") }},
			{"engine2", func() { moving.run("ip link del wan"); moving.behind(router, "192.168.1.10") }},
			{"fire", func() { moving.run("ip link del wan"); moving.behind(router, "192.168.1.11") }},
			{"engine2", func() { moving.run("ip link del wan"); moving.attach("10.45.2.3") }},
		} {
			a.tell("talk " + step.target + " 5s")
			b.await("voice-started")
			step.move()
			b.hearsMost(a)
			b.talks("fire", a)
		}
	})
}

func TestAModemResetsOverTCP(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() { resetModem(t, "transport: tcp", "10.45.2.2") })
}

func TestAModemResetsToItsSetAddress(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		resetModem(t, "address: 10.45.2.1", "10.45.2.1")
	})
}

func TestAnEmergencyRaisedWithNoNetworkArrives(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		w := newWorld(t, "")
		moving := w.host().attach("10.45.2.1")
		a, b := moving.radio("engine1", "may_request_priority: true"), w.host().attach("10.45.3.1").radio("engine2", "")
		moving.run("ip link del wan")
		a.tell("emergency fire &")
		time.Sleep(10 * time.Second) // for every wait between tries to have grown
		moving.attach("10.45.2.2")
		back := time.Now()
		w.AwaitLog("emergency raised")
		t.Log("the emergency arrived after", time.Since(back))
		a.talks("fire", b)
		if lines := w.Logged("packets do not get through"); len(lines) > 0 {
			t.Errorf("a fade was taken for a fault: %q", lines)
		}
	})
}

func TestTheOperatorIsToldOfAFirewall(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		w := newWorld(t, "")
		router := w.router("10.45.1.1")
		router.run(`nft 'add table ip wall; add chain ip wall f { type filter hook forward priority 0; }; add rule ip wall f udp sport 5070 drop'`)
		a, b := w.host().behind(router, "192.168.1.10").radio("engine1", "log: [presence]"), w.host().attach("10.45.3.1").radio("engine2", "")
		w.API().Await("GET /status", "the packets of engine1 do not get through", "firewall")
		a.said("link", "the gateway does not answer")
		router.run("nft delete table ip wall")
		w.API().Await("GET /status", `"warnings":[]`)
		a.talks("fire", b)
	})
}

// Open5GS's usual rule hides the whole cell behind the core's own address, which is outside ue_networks.
func TestACoreMasqueradesItsCell(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		pcf, err := coresim.Start(coresim.Options{Profile: coresim.Open5GS})
		e2e.Must(t, err)
		t.Cleanup(pcf.Close)
		w := newWorld(t, `qos: {mode: n5, n5: {url: "`+pcf.URL()+`"}}`+"\n")
		core := w.router("10.45.1.1")
		e2e.Must(t, testnet.Run("ip addr add 172.16.0.1/16 dev cell"))
		core.readdress("172.16.0.2")
		core.run("ip addr add 10.45.8.1/24 dev lan; ip route add default via 172.16.0.1")
		var radios []*radio
		for n := 1; n <= 2; n++ {
			h := w.host()
			core.run(h.cable("lan"))
			h.run(fmt.Sprintf("ip addr add 10.45.8.1%d/24 dev wan; ip link set wan up; ip route add default via 10.45.8.1", n))
			radios = append(radios, h.radio(fmt.Sprint("engine", n), ""))
		}
		radios[0].talks("fire", radios[1])
		radios[1].talks("engine1", radios[0])
		w.API().Await("GET /status", `"held":2`)
		if s := pcf.State().Sessions; len(s) != 2 || s[0].UE.String() != "10.45.8.11" || s[1].UE.String() != "10.45.8.12" {
			t.Errorf("QoS was not asked for the handsets' own addresses: %+v", s)
		}
	})
}
