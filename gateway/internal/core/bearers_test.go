package core_test

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

var (
	coreModes    = []core.Mode{core.MB2, core.Nmb13} // that lease TMGIs
	allCoreModes = []core.Mode{core.MB2, core.Nmb13, core.Nmb10}
	dynamic      mbms.BearerConfig
)

// keepAlive is a whole packet such as the gateway starts a bearer with.
func keepAlive(bearer netip.AddrPort) []byte {
	payload, _ := mcmc.Message{Type: mcmc.KeepAlive}.AppendBinary(nil)
	whole, _ := packet.Packet{Src: bearer, Dst: bearer, Payload: payload}.AppendBinary(nil)
	return whole
}

// reaches sends a packet on b, which the core must take in on the tunnel of that TMGI.
// The simulator has no interface in these tests, so it broadcasts nothing.
func (l lab) reaches(b mbms.Bearer) {
	l.t.Helper()
	count := func(s coresim.State) uint64 {
		for _, a := range s.TMGIs {
			if a.TMGI == b.TMGI {
				return a.Packets
			}
		}
		return 0
	}
	before := count(l.State())
	if err := b.Sender.Send(keepAlive(b.Address), mc.Routine); err != nil {
		l.t.Fatal(err)
	}
	l.wait("the packet reaches the core", func(s coresim.State) bool { return count(s) == before+1 })
}

func TestBearerLife(t *testing.T) {
	eachMode(t, coreModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		b := startBearers(t, l.keys(mode, "")+", service_areas: [7, 8], frequency: 9360, "+twoBearers)

		fixed := b.up(b.establish(b.config.Bearers[0], mc.Routine))
		if fixed.TMGI.String() != "00000100F110" || fixed.Address.String() != "239.20.0.1:5080" ||
			fixed.QCI != 65 || fixed.Frequency != 9360 || !slices.Equal(fixed.ServiceAreas, []uint16{7, 8}) {
			t.Errorf("the configured bearer is %+v", fixed)
		}
		id := b.establish(dynamic, mc.High)
		first, second := b.up(id), b.up(b.establish(dynamic, mc.Routine))
		if first.TMGI.String() != "10000000F110" || first.Address.String() != "239.21.0.1:5080" || second.Address.String() != "239.21.0.2:5080" {
			t.Errorf("the dynamic bearers are %+v and %+v", first, second)
		}
		for _, c := range []mbms.BearerConfig{dynamic, b.config.Bearers[0]} {
			if _, err := b.Establish(c, mc.Emergency); !errors.Is(err, core.ErrFull) {
				t.Errorf("one more of %v: %v", c, err)
			}
		}
		if s := l.State().TMGIs; s[0].ARP != 8 || s[1].ARP != 4 || s[1].QCI != 65 {
			t.Errorf("the core holds %+v", s)
		}
		l.reaches(fixed)
		l.reaches(first)

		b.SetClass(id, mc.Emergency)
		l.wait("the ARP is raised", func(s coresim.State) bool { return s.TMGIs[1].ARP == 1 })
		b.quiet(id)

		b.Release(id)
		l.wait("the TMGI is released", func(s coresim.State) bool { return len(s.TMGIs) == 2 })
		if err := first.Sender.Send(nil, mc.Routine); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Send after Release: %v", err)
		}
		if again := b.up(b.establish(dynamic, mc.Routine)); again.Address != first.Address {
			t.Errorf("the freed address is not used again: %v", again.Address)
		}
		if s := b.Status(); !s.Up || s.Wanted != 3 || s.Held != 3 || s.Interface != string(mode) {
			t.Errorf("%+v", s)
		}
		l.closeEmpty(b)
	})
}

func TestBearerComesBack(t *testing.T) {
	eachMode(t, allCoreModes, func(t *testing.T, mode core.Mode) {
		troubles := map[string]string{"expire": "the TMGI expired", "terminate": "terminated"}
		if mode == core.Nmb13 {
			troubles["move"] = "moved the ingress tunnel"
		}
		if mode == core.Nmb10 {
			troubles["expire"] = "terminated"
		}
		l := startLab(t, coresim.Options{})
		b := startBearers(t, l.keys(mode, "")+", "+twoBearers)
		id := b.establish(dynamic, mc.Emergency)
		b.up(id)
		for command, reason := range troubles {
			l.do(command)
			b.down(id, reason)
			l.reaches(b.up(id))
			if s := l.State().TMGIs; len(s) != 1 || s[0].ARP != 1 {
				t.Errorf("after %s the core holds %+v", command, s)
			}
		}
		l.closeEmpty(b)
	})
}

func TestBearersAcrossOutageAndRestart(t *testing.T) {
	eachMode(t, coreModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		b := startBearers(t, l.keys(mode, "")+", "+twoBearers)
		var ids []mbms.BearerID
		var before []mbms.Bearer
		for i, c := range []mbms.BearerConfig{b.config.Bearers[0], dynamic, dynamic} {
			ids = append(ids, b.establish(c, mc.Class(i)))
			before = append(before, b.up(ids[i]))
		}

		l.do("offline")
		for _, id := range ids {
			b.down(id, "")
		}
		if s := b.Status(); s.Up || s.Reason == "" || s.Held != 0 {
			t.Errorf("during the outage: %+v", s)
		}
		l.do("expire " + before[1].TMGI.String()) // and nobody hears of it
		l.do("online")
		for i, id := range ids {
			if after := b.up(id); (after.TMGI == before[i].TMGI) == (i == 1) {
				t.Errorf("bearer %d had %v and has %v", i, before[i].TMGI, after.TMGI)
			}
		}

		// The emergency is served first, and so gets the name that another bearer had.
		l.do("restart")
		for i, want := range []string{"00000100F110", "10000100F110", "10000000F110"} {
			b.down(ids[i], "")
			after := b.up(ids[i])
			if l.reaches(after); after.TMGI.String() != want {
				t.Errorf("bearer %d has %v, want %s", i, after.TMGI, want)
			}
		}
		l.closeEmpty(b)
	})
}

func TestRefusingCoreAndBearers(t *testing.T) {
	eachMode(t, allCoreModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		b := startBearers(t, l.keys(mode, "")+", "+twoBearers)
		held := b.establish(dynamic, mc.Routine)
		sending := b.up(held)

		l.do("refuse")
		b.SetClass(held, mc.Emergency)
		waitStatus(t, b, "the refusal shows", func(s core.Status) bool { return strings.Contains(s.Problem, "updating the bearer") })
		fixed, other := b.establish(b.config.Bearers[0], mc.Routine), b.establish(dynamic, mc.Routine)
		b.down(fixed, "starting the bearer")
		b.down(other, map[core.Mode]string{core.MB2: "out of resources", core.Nmb13: "INSUFFICIENT_RESOURCES", core.Nmb10: "INSUFFICIENT_RESOURCES"}[mode])
		b.quiet(held) // it stays up at its old priority
		l.reaches(sending)

		l.do("accept")
		waitStatus(t, b, "all is granted", func(s core.Status) bool { return s.Held == 3 && s.Problem == "" })
		if s := l.State().TMGIs; len(s) != 3 || !slices.ContainsFunc(s, func(a coresim.Allocation) bool { return a.TMGI == sending.TMGI && a.ARP == 1 }) {
			t.Errorf("the core holds %+v", s)
		}
		l.closeEmpty(b)
	})
}

func TestUnknownConfiguredTMGIIsReplaced(t *testing.T) {
	eachMode(t, coreModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		b := startBearers(t, l.keys(mode, "")+`, bearers: [{tmgi: ABCDEF00F110, address: "239.20.0.1:5080"}]`)
		if got := b.up(b.establish(b.config.Bearers[0], mc.Routine)); got.TMGI.String() != "10000000F110" {
			t.Errorf("got %v", got.TMGI)
		}
		l.closeEmpty(b)
	})
}

// crash ends b, and leaves its one bearer in the core.
func (l lab) crash(b *broadcaster) {
	l.t.Helper()
	l.do("offline")
	if err := b.Close(l.t.Context()); err == nil || !strings.Contains(err.Error(), "1 may still be allocated") {
		l.t.Errorf("Close = %v", err)
	}
	l.do("online")
}

func TestAStoredBearerIsEndedThoughItIsNoLongerWanted(t *testing.T) {
	eachMode(t, allCoreModes, func(t *testing.T, mode core.Mode) {
		l, s := startLab(t, coresim.Options{}), store.InMemory(logTo(t))
		b := startStoredBearers(t, l.keys(mode, "")+", "+twoBearers, s)
		b.up(b.establish(dynamic, mc.Routine))
		l.crash(b)

		b = startStoredBearers(t, l.keys(mode, "")+", "+twoBearers, s)
		waitStatus(t, b, "the link is up", func(s core.Status) bool { return s.Up })
		if state := l.State(); state.Services != 0 || slices.ContainsFunc(state.TMGIs, func(a coresim.Allocation) bool { return a.Tunnel.IsValid() }) {
			t.Errorf("the core holds:\n%v", state)
		}
		for key := range store.NewTable[string, struct{}](s, "bearer-sessions").All() {
			t.Errorf("%s is still stored", key)
		}
	})
}

func TestAStoredNameThatIsAnothersNowIsLeftAlone(t *testing.T) {
	eachMode(t, []core.Mode{core.Nmb13, core.Nmb10}, func(t *testing.T, mode core.Mode) {
		l, s := startLab(t, coresim.Options{}), store.InMemory(logTo(t))
		b := startStoredBearers(t, l.keys(mode, "")+", "+twoBearers, s)
		b.up(b.establish(dynamic, mc.Routine))
		l.crash(b)
		l.do("restart")
		other := startBearers(t, l.keys(mode, "")+", "+twoBearers)
		theirs := other.up(other.establish(other.config.Bearers[0], mc.Routine))

		b = startStoredBearers(t, l.keys(mode, "")+", "+twoBearers, s)
		waitStatus(t, b, "the link is up", func(s core.Status) bool { return s.Up })
		l.reaches(theirs)
	})
}

func TestABearerOverItsBitRateIsAWarning(t *testing.T) {
	t.Parallel()
	l := startLab(t, coresim.Options{})
	b := startBearers(t, l.keys(core.MB2, "")+", bitrate: 4000, "+twoBearers)
	up := b.up(b.establish(dynamic, mc.Routine))
	if l.reaches(up); len(b.Warnings()) != 0 {
		t.Errorf("the warnings are %q", b.Warnings())
	}
	if err := up.Sender.Send(make([]byte, 1100), mc.Routine); err != nil {
		t.Fatal(err)
	}
	if w := b.Warnings(); len(w) != 1 || !strings.Contains(w[0], "given 5 kbit/s in the last minute, but the core guarantees 4") {
		t.Errorf("the warnings are %q", w)
	}
}

func TestBearerLeftByACrashIsTakenOver(t *testing.T) {
	eachMode(t, allCoreModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		crashed := startBearers(t, l.keys(mode, "")+", "+twoBearers)
		crashed.up(crashed.establish(crashed.config.Bearers[0], mc.Routine))
		l.crash(crashed)

		b := startBearers(t, l.keys(mode, "")+", "+twoBearers)
		l.reaches(b.up(b.establish(b.config.Bearers[0], mc.Routine)))
		l.closeEmpty(b)
	})
}

func TestSlowCoreLeaksNoTMGI(t *testing.T) {
	eachMode(t, allCoreModes, func(t *testing.T, mode core.Mode) {
		l := startLab(t, coresim.Options{})
		b := startBearers(t, l.keys(mode, "timeout: 1s, watchdog: 5m")+", "+twoBearers)
		waitStatus(t, b, "the link is up", func(s core.Status) bool { return s.Up })
		l.do("delay 3s")
		id := b.establish(dynamic, mc.Routine)
		b.down(id, "no answer in 1s")
		l.do("delay 0s")
		b.up(id)
		l.closeEmpty(b)
	})
}

func TestLargestPacket(t *testing.T) {
	t.Parallel()
	l := startLab(t, coresim.Options{})
	b := startBearers(t, l.keys(core.MB2, "")+", wrap: true, "+twoBearers)
	up := b.up(b.establish(b.config.Bearers[0], mc.Routine))
	if err := up.Sender.Send(make([]byte, packet.MaxPayload), mc.Routine); err != nil {
		t.Error(err)
	}
	l.wait("the largest packet is taken in", func(s coresim.State) bool { return s.TMGIs[0].Packets == 1 })
	if err := up.Sender.Send(make([]byte, packet.MaxPayload+1), mc.Routine); !errors.Is(err, packet.ErrTooLarge) {
		t.Errorf("one octet more: %v", err)
	}
}
