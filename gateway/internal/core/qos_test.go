package core_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
)

var qosModes = []core.Mode{core.Rx, core.N5}

func TestSessionLife(t *testing.T) {
	eachMode(t, qosModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		q := startQoS(t, l.keys(mode, ""))
		wildcard := netip.MustParseAddrPort("0.0.0.0:5070")
		tunnelled := []string{"permit out 17 from 192.0.2.1 5070 to 10.45.0.1 6000", "permit in 17 from 10.45.0.1 6000 to 192.0.2.1 5070"}
		for _, step := range []struct {
			flow     core.Flow
			priority uint8
			filters  []string
		}{
			{flow(1, mc.Routine), 0, tunnelled},
			{flow(1, mc.Emergency), 15, tunnelled},
			{flow(1, mc.High), 8, tunnelled},
			{core.Flow{UE: netip.MustParseAddr("::ffff:10.45.0.2"), Gateway: wildcard}, 0,
				[]string{"permit out 17 from any to 10.45.0.2", "permit in 17 from 10.45.0.2 to any"}},
			{core.Flow{UE: netip.MustParseAddr("2001:db8::7"), Ports: [2]uint16{6000, 6002}, Gateway: wildcard}, 0, []string{
				"permit out 17 from any 5070 to 2001:db8::7 6000", "permit in 17 from 2001:db8::7 6000 to any 5070",
				"permit out 17 from any 5070 to 2001:db8::7 6002", "permit in 17 from 2001:db8::7 6002 to any 5070"}},
		} {
			set(t, q, "engine1", step.flow)
			l.wait(fmt.Sprintf("the core holds only %+v", step), func(s coresim.State) bool {
				return len(s.Sessions) == 1 && s.Sessions[0].Priority == step.priority && slices.Equal(s.Sessions[0].Filters, step.filters)
			})
		}
		set(t, q, "medic2", flow(9, mc.Routine))
		q.Remove("engine1")
		l.wait("only medic2 is left", func(s coresim.State) bool { return len(s.Sessions) == 1 && s.Sessions[0].UE == flow(9, 0).UE })
		if err := q.Set("engine1", core.Flow{}); err == nil {
			t.Error("a flow without an address was taken")
		}
		l.closeEmpty(q)
	})
}

func TestSessionTroubles(t *testing.T) {
	eachMode(t, qosModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		q := startQoS(t, l.keys(mode, ""))
		set(t, q, "engine1", flow(1, mc.Routine))
		set(t, q, "medic2", flow(2, mc.Routine))
		waitStatus(t, q, "both are granted", func(s core.Status) bool { return s.Held == 2 })

		l.do("lose 10.45.0.1")
		waitSession(t, q, "engine1", true, "reports")
		l.do("recover 10.45.0.1")
		waitSession(t, q, "engine1", true, "")

		for _, command := range []string{"abort", "fail"} {
			l.do("refuse") // so that the gap lasts until it is seen
			l.do(command + " 10.45.0.1")
			waitSession(t, q, "engine1", false, "creating the session")
			if s := l.State().Sessions; len(s) != 1 {
				t.Errorf("after %s the session was not ended: %+v", command, s)
			}
			l.do("accept")
			waitSession(t, q, "engine1", true, "")
		}

		l.do("refuse")
		set(t, q, "medic2", flow(2, mc.Emergency))
		waitSession(t, q, "medic2", true, map[core.Mode]string{core.Rx: "service not authorized (5063)", core.N5: "403 Forbidden"}[mode])
		l.do("accept")
		l.wait("the emergency is granted after all", func(s coresim.State) bool { return s.Sessions[1].Priority == 15 })
		l.closeEmpty(q)
	})
}

func TestSessionsAcrossOutageAndRestart(t *testing.T) {
	eachMode(t, qosModes, func(t *testing.T, mode core.Mode) {
		const users = 300
		l := startLab(t, coresim.Options{})
		q := startQoS(t, l.keys(mode, "timeout: 10s"))
		for n := range users {
			set(t, q, mc.UserID(fmt.Sprint("unit", n)), flow(n, mc.Class(n%3)))
		}
		matches := func(from int) {
			t.Helper()
			l.wait("the core has each user's session once", func(s coresim.State) bool {
				for i, session := range s.Sessions {
					if n := from + i; session.UE != flow(n, 0).UE || session.Priority != [...]uint8{0, 8, 15}[n%3] {
						return false
					}
				}
				return len(s.Sessions) == users-from
			})
			waitStatus(t, q, "all are granted", func(s core.Status) bool { return s.Held == users-from })
		}
		matches(0)

		l.do("offline")
		waitStatus(t, q, "the link is down", func(s core.Status) bool { return !s.Up })
		q.Remove("unit0")
		l.do("online")
		matches(1)

		// unit1's name at the core is given out again, and must not be deleted.
		l.do("offline")
		waitStatus(t, q, "the link is down", func(s core.Status) bool { return !s.Up })
		q.Remove("unit1")
		l.do("restart")
		matches(2)
		l.closeEmpty(q)
	})
}

// abandon has a run of the gateway leave sessions in the core, and returns its store.
func (l lab) abandon(mode core.Mode, sessions int) *store.Store {
	s, err := store.Open(l.t.TempDir(), logTo(l.t))
	if err != nil {
		l.t.Fatal(err)
	}
	l.t.Cleanup(s.Close)
	q := startStoredQoS(l.t, l.keys(mode, "timeout: 10s"), s)
	for n := range sessions {
		set(l.t, q, mc.UserID(fmt.Sprint("unit", n)), flow(n, mc.Routine))
	}
	waitStatus(l.t, q, "all are granted", func(s core.Status) bool { return s.Held == sessions })
	l.do("offline")
	if q.Close(l.t.Context()) == nil {
		l.t.Fatal("the sessions were released")
	}
	l.do("online")
	return s
}

func waitStored(t *testing.T, s *store.Store, sessions int) {
	t.Helper()
	eventually(t, fmt.Sprint(sessions, " sessions are stored"), func() (bool, any) {
		stored := maps.Collect(store.NewTable[string, json.RawMessage](s, "qos-sessions").All())
		return len(stored) == sessions, len(stored)
	})
}

func TestSessionsOfAnEarlierRunAreEnded(t *testing.T) {
	eachMode(t, qosModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		s := l.abandon(mode, 50)
		q := startStoredQoS(t, l.keys(mode, "timeout: 10s"), s) // with no AAR, whose Origin-State-Id would end them too
		l.wait("they are gone", func(s coresim.State) bool { return len(s.Sessions) == 0 })
		waitStored(t, s, 0)
		set(t, q, "engine1", flow(1, mc.Routine))
		waitStored(t, s, 1)
		l.closeEmpty(q)
		waitStored(t, s, 0)
	})
}

func TestAPathThatWasGivenOutAgainIsLeftAlone(t *testing.T) {
	t.Parallel()
	l := startLab(t, coresim.Options{})
	s := l.abandon(core.N5, 2)
	l.do("restart")
	other := startQoS(t, l.keys(core.N5, ""))
	set(t, other, "caller", flow(9, mc.Routine))
	waitSession(t, other, "caller", true, "")

	startStoredQoS(t, l.keys(core.N5, ""), s)
	if waitStored(t, s, 0); len(l.State().Sessions) != 1 {
		t.Error("another AF's session was ended")
	}
}

func TestSlowCoreLeaksNoSession(t *testing.T) {
	eachMode(t, qosModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		q := startQoS(t, l.keys(mode, "timeout: 1s, watchdog: 5m"))
		waitStatus(t, q, "the link is up", func(s core.Status) bool { return s.Up })
		l.do("delay 3s")
		set(t, q, "engine1", flow(1, mc.Routine))
		set(t, q, "medic2", flow(2, mc.Routine))
		waitSession(t, q, "engine1", false, "no answer in 1s")
		l.wait("both requests are in", func(s coresim.State) bool { return len(s.Sessions) == 2 })
		l.do("delay 0s")
		q.Remove("medic2")
		set(t, q, "engine1", flow(1, mc.Emergency))
		l.wait("one session is left, raised", func(s coresim.State) bool { return len(s.Sessions) == 1 && s.Sessions[0].Priority == 15 })
		l.closeEmpty(q)
	})
}

func TestPeerThatNeverAnswers(t *testing.T) {
	eachMode(t, qosModes, func(t *testing.T, mode core.Mode) {
		mute, err := net.Listen("tcp", "127.0.0.1:0") // the kernel accepts, and nobody reads
		if err != nil {
			t.Fatal(err)
		}
		defer mute.Close()
		q := startQoS(t, keys(mode, mute.Addr().String(), "http://"+mute.Addr().String(), "timeout: 100ms"))
		set(t, q, "engine1", flow(1, mc.Emergency))
		waitStatus(t, q, "the silence shows", func(s core.Status) bool { return !s.Up && strings.Contains(s.Reason, "no answer in 100ms") })
		waitSession(t, q, "engine1", false, "no answer")
		if err := q.Close(t.Context()); err != nil {
			t.Errorf("nothing was allocated, but Close = %v", err)
		}
	})
}

func TestWatchdogFindsADeadPath(t *testing.T) {
	eachMode(t, qosModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		target := map[core.Mode]string{core.Rx: l.DiameterAddr(), core.N5: strings.TrimPrefix(l.URL(), "http://")}[mode]
		wire := startTap(t, target)
		q := startQoS(t, keys(mode, wire.address, "http://"+wire.address, "watchdog: 100ms, timeout: 1s"))
		for _, dead := range []bool{false, true, false} { // no request is made, so only the watchdog can tell
			wire.dead.Store(dead)
			waitStatus(t, q, "the link follows the path", func(s core.Status) bool { return s.Up != dead })
		}
	})
}
