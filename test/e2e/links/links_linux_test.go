package links

import (
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestRadiosBehindNATsHearEachOther(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		w := newWorld(t, "")
		engine, ladder := w.router("10.45.1.1"), w.router("10.45.1.2")
		a := w.host().behind(engine, "192.168.1.10").radio("engine1", "port: 5070")
		b := w.host().behind(engine, "192.168.1.11").radio("engine2", "transport: tcp")
		c := w.host().behind(ladder, "192.168.1.10").radio("engine3", "port: 5070")
		w.API().Want("GET /users/engine3", "", 200, `"address":"198.1`, `"local":"192.168.1.10:5070"`, `"outer":"10.45.1.2:`)

		a.talks("fire", b, c)
		c.texts("one", a, b)
		c.talks("engine1", a)

		w.Crash()
		w.API().Want("GET /users/engine3", "", 200, `"outer":"10.45.1.2:`)
		b.talks("fire", a, c)
		w.API().Want("GET /status", "", 200, `"warnings":[]`)
		if drops := w.Drops(); len(drops) > 0 {
			t.Errorf("dropped: %v", drops)
		}
	})
}

func TestAModemResets(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() { resetModem(t, "", "10.45.2.2") })
}

// resetModem takes a radio's interface away in the middle of two calls, and gives it a new one.
func resetModem(t *testing.T, config, address string) {
	w := newWorld(t, "broadcast: {mode: multicast, interface: cell, min_listeners: 1, "+e2e.OneBearer+"}")
	moving := w.host().attach("10.45.2.1")
	a, b := moving.radio("engine1", config), w.host().attach("10.45.3.1").radio("engine2", "")
	a.tell("watch engine3")
	a.await("presence", "user=engine3", "status=not-discovered")
	b.talks("fire", a)
	a.talks("engine2", b) // so the peer has no subscription that would tell it the new address
	w.AwaitLog("group mapped")
	a.said("reception", "listening=true")

	moving.run("ip link del wan")
	c := w.host().attach("10.45.3.2").radio("engine3", "may_request_priority: true")
	c.tell("emergency fire &")
	w.AwaitLog("emergency raised")
	moving.attach(address)
	back := time.Now()
	a.await("presence", "user=engine3", "status=discovered")
	t.Log("the subscription was back after", time.Since(back))
	w.API().Await("GET /users/engine1", `"address":"`+address+":")
	moving.run("ip maddr show dev wan | grep 239.20.0.1")

	b.talks("engine1", a)
	a.texts("two", b)
	a.talks("fire", b)
	c.talks("fire", a)
	for _, r := range []*radio{a, b} {
		r.never("call-ended", "target=engine")
	}
	a.said("call-", "emergency_by=engine3")
}
