package broadcast

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/mc"
)

// rig is a machine in simulated time, with everything around it. It writes down what the machine does.
type rig struct {
	*Machine
	t         *testing.T
	directory *directory.Directory
	now, next time.Time
	did       []string
	ids       mbms.BearerID
	dynamic   int // how many bearers the core will grant
	hears     map[netip.Addr]traffic.BearerSet
	fate      Fate
}

func id(n int) tmgi.TMGI { return tmgi.TMGI{2: byte(n)} }

func address(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 20, 0, byte(n)}), 5080)
}

// newRig has bearer 1 up with room for one group, which users 0 and 1 hear and user 2 does not.
func newRig(t *testing.T, edits ...func(*Config)) *rig {
	c := Config{MinListeners: 2, GroupsPerBearer: 1, Idle: 30 * time.Second}
	for _, edit := range edits {
		edit(&c)
	}
	r := &rig{t: t, directory: dt.New(200), now: time.Unix(1e9, 0), hears: map[netip.Addr]traffic.BearerSet{}}
	r.Machine = New(Options{
		Config: c, Bearers: []mbms.BearerConfig{{TMGI: id(1), Address: address(1)}}, Path: r, Core: r,
		Tables: Tables{store.NewTable[string, BearerRecord](nil, ""), store.NewTable[mc.UserID, ReportsRecord](nil, "")},
		Logger: slog.New(slog.DiscardHandler), Source: func(netip.Addr) netip.Addr { return dt.Addr(9).Addr() },
	})
	r.Start(r.now)
	for n := range 3 {
		r.Presence(r.now, discovery.Change{New: r.presence(n, dt.Voice(n), dt.Fire, dt.EMS)})
		r.Presence(r.now, discovery.Change{New: r.presence(n, dt.Data(n), dt.Text)})
	}
	r.up(1, 1)
	if r.wait(time.Second); !r.next.IsZero() {
		t.Error("a timer runs for a bearer that nobody has reported on")
	}
	r.expect("establish routine", "announce 1 to unit0", "announce 1 to unit1", "announce 1 to unit2")
	r.report(1, true, 0, 1)
	return r
}

func (r *rig) presence(n int, as directory.Identity, groups ...mc.GroupID) *discovery.Presence {
	p := &discovery.Presence{Request: discovery.Request{Identity: as, Addr: dt.Addr(n)}, User: &r.directory.Users[n]}
	for _, g := range groups {
		p.Groups = append(p.Groups, r.directory.Group(g))
	}
	return p
}

func (r *rig) note(format string, args ...any) { r.did = append(r.did, fmt.Sprintf(format, args...)) }

func (r *rig) Map(group netip.Addr, b *traffic.Bearer) {
	if b == nil {
		r.note("unicast %v", group)
	} else {
		r.note("broadcast %v on %v", group, b.Address.Addr())
	}
}

func (r *rig) SetListening(addr netip.Addr, _ mc.Service, set traffic.BearerSet) {
	r.hears[addr] = set
}

func (r *rig) Replay(addr netip.Addr, service mc.Service, _ traffic.BearerSet, since time.Time) {
	r.note("replay %v of %v to %v", r.now.Sub(since), service, addr)
}

func (r *rig) Establish(c mbms.BearerConfig, class mc.Class) (mbms.BearerID, error) {
	if c == (mbms.BearerConfig{}) && int(r.ids) > r.dynamic {
		return 0, core.ErrFull
	}
	r.note("establish %v", class)
	r.ids++
	return r.ids, nil
}

func (r *rig) SetClass(b mbms.BearerID, class mc.Class) { r.note("class of %d %v", b, class) }
func (r *rig) Release(b mbms.BearerID)                  { r.note("release %d", b) }

func (r *rig) Send(whole []byte, _ mc.Class) error {
	p, _ := packet.Parse(whole)
	m, err := mcmc.Parse(p.Payload)
	if err != nil {
		r.t.Fatal(err)
	}
	r.note("%s%s", map[mcmc.Type]string{mcmc.Map: "Map ", mcmc.Unmap: "Unmap ", mcmc.KeepAlive: "keep-alive"}[m.Type], m.Group)
	if m.AckRequired {
		r.note("ack")
	}
	return nil
}

func (r *rig) up(bearer, service int) {
	r.Bearer(r.now, mbms.BearerEvent{ID: mbms.BearerID(bearer), Up: true, Bearer: mbms.Bearer{TMGI: id(service), Address: address(bearer), ServiceAreas: []uint16{1}, Sender: r}})
}

func (r *rig) report(service int, listening bool, users ...int) {
	for _, n := range users {
		r.Report(r.now, dt.User(n), usage.Report{Listening: listening, TMGIs: []tmgi.TMGI{id(service)}})
	}
}

func (r *rig) talk(group mc.GroupID, class mc.Class) {
	r.Traffic(r.now, r.directory.Group(group).Address, class)
	r.wait(0)
}

// wait advances the machine now, and then only when it asks.
func (r *rig) wait(d time.Duration) {
	for end := r.now.Add(d); ; r.now = due.Latest(r.now, r.next) {
		var notices []Notice
		notices, r.next = r.Advance(r.now)
		for _, n := range notices {
			r.note("%s %d to %s", map[bool]string{false: "announce", true: "cancel"}[n.Cancels()], n.TMGI.Service(), n.User)
			r.Answered(r.now, n, r.fate)
			r.next = r.now
		}
		if r.next.IsZero() || r.next.After(end) {
			r.now = end
			return
		}
	}
}

func (r *rig) count(prefix string) (n int) {
	for _, line := range r.did {
		if strings.HasPrefix(line, prefix) {
			n++
		}
	}
	return n
}

// expect compares what was done since the last call, less keep-alives and repeats. Users come in no order.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	var got []string
	for _, line := range r.did {
		if line != "keep-alive" && !slices.Contains(got, line) {
			got = append(got, line)
		}
	}
	if i := slices.IndexFunc(got, func(line string) bool { return strings.Contains(line, " to ") }); i >= 0 {
		slices.Sort(got[i:])
	}
	if r.did = nil; !slices.Equal(got, want) {
		r.t.Errorf("did %q\nwant %q", got, want)
	}
}

const (
	mapFire, fireOn, fireOff = "Map sip:fire@x", "broadcast 239.10.0.1 on 239.20.0.1", "unicast 239.10.0.1"
	mapEMS, emsOn            = "Map sip:ems@x", "broadcast 239.10.0.2 on 239.20.0.1"
)

func TestMapGoesFirstAndUnmapLast(t *testing.T) {
	r := newRig(t)
	r.talk(dt.Fire, mc.Routine)
	r.expect(mapFire, fireOn)
	if r.wait(30*time.Second - 1); r.count(mapFire) != 59 {
		t.Errorf("%d repeats in 30 s", r.count(mapFire))
	}
	r.expect(mapFire)
	r.wait(unmapInterval)
	r.expect(fireOff)
	if r.wait(10 * time.Second); r.count("Unmap sip:fire@x") != 3 || r.count("keep-alive") != 10 {
		t.Errorf("then %q", r.did)
	}

	for n := range 3 {
		r.Presence(r.now, discovery.Change{Old: r.presence(n, dt.Voice(n), dt.Fire, dt.EMS)})
		r.Presence(r.now, discovery.Change{Old: r.presence(n, dt.Data(n), dt.Text)})
	}
	if r.wait(0); !r.next.IsZero() || len(r.users)+len(r.groups)+r.Status()[0].Listeners != 0 {
		t.Errorf("with nobody present: a timer at %v, %d users, %d groups, %+v", r.next, len(r.users), len(r.groups), r.Status())
	}
}

func TestACallMapsItsGroupButDoesNotHoldIt(t *testing.T) {
	r := newRig(t)
	call := calls.Change{Call: calls.Call{Key: calls.Key{Group: dt.Fire}}}
	for range 4 {
		r.Call(r.now, call)
		r.wait(10 * time.Second)
	}
	r.expect(mapFire, fireOn, fireOff, "Unmap sip:fire@x")
}

func TestTooFewListeners(t *testing.T) {
	r := newRig(t)
	r.report(1, false, 1)
	r.report(7, true, 2) // no such bearer
	r.talk(dt.Fire, mc.Routine)
	r.expect()
	r.report(1, true, 2)
	r.wait(0)
	r.expect(mapFire, fireOn)

	moved := r.presence(2, dt.Voice(2), dt.Fire, dt.EMS)
	moved.Addr = netip.AddrPortFrom(moved.Addr.Addr(), 1)
	r.Presence(r.now, discovery.Change{Old: r.presence(2, dt.Voice(2), dt.Fire, dt.EMS), New: moved})
	r.wait(0)
	if r.expect(fireOff, "announce 1 to unit2"); r.hears[moved.Addr.Addr()] != 0 {
		t.Error("another handset has inherited the report")
	}
}

func TestWhoGivesWay(t *testing.T) {
	r := newRig(t)
	r.talk(dt.Text, mc.Routine)
	r.did = nil
	r.talk(dt.Fire, mc.Routine)
	r.expect("unicast 239.10.0.3", mapFire, fireOn) // data to voice
	r.talk(dt.EMS, mc.Routine)
	r.expect() // not voice to its equal
	r.talk(dt.EMS, mc.Emergency)
	r.expect(fireOff, mapEMS, emsOn, "class of 1 emergency")

	r.wait(29 * time.Second)
	r.did = nil
	r.talk(dt.Fire, mc.Routine)
	r.expect() // nor a quiet emergency to a routine group
	r.wait(time.Second)
	r.expect(mapEMS, "unicast 239.10.0.2", mapFire, fireOn, "class of 1 routine")
	r.wait(quiet)
	r.did = nil
	r.talk(dt.EMS, mc.Routine)
	r.expect(fireOff, mapEMS, emsOn) // but a quiet routine group does
}

func TestGroupsShareABearer(t *testing.T) {
	r := newRig(t, func(c *Config) { c.GroupsPerBearer = 2 })
	r.talk(dt.Fire, mc.Routine)
	r.talk(dt.EMS, mc.Routine)
	r.talk(dt.Text, mc.Routine)
	r.expect(mapFire, fireOn, mapEMS, emsOn)
	r.Stop(r.now)
	r.expect(fireOff, "unicast 239.10.0.2", "Unmap sip:fire@x", "Unmap sip:ems@x")
}

func TestADynamicBearerComesAndGoes(t *testing.T) {
	r := newRig(t)
	r.dynamic = 5
	r.talk(dt.Fire, mc.Routine)
	r.talk(dt.EMS, mc.Routine)
	r.wait(time.Second)
	if r.count("establish") != 1 {
		t.Errorf("for one waiting group: %q", r.did)
	}
	r.did = nil
	r.up(2, 9)
	r.wait(0)
	r.expect("announce 9 to unit0", "announce 9 to unit1", "announce 9 to unit2")
	r.report(9, true, 1, 2)
	r.wait(0)
	r.expect(mapEMS, "broadcast 239.10.0.2 on 239.20.0.2")
	r.wait(50 * time.Second)
	r.did = nil
	r.wait(10 * time.Second)
	if r.expect("release 2", "cancel 9 to unit0", "cancel 9 to unit1", "cancel 9 to unit2"); r.hears[dt.Addr(1).Addr()] != 1 {
		t.Error("a report has outlived its bearer")
	}
}

func TestALostBearer(t *testing.T) {
	r := newRig(t)
	r.wait(10 * time.Second)
	r.talk(dt.Fire, mc.Routine)
	r.did = nil
	r.Bearer(r.now, mbms.BearerEvent{ID: 1, Reason: "expired"})
	r.wait(time.Second)
	r.expect(fireOff, "cancel 1 to unit0", "cancel 1 to unit1", "cancel 1 to unit2")
	if s := r.Status()[0]; s.Up || s.Reason != "expired" || s.Listeners != 0 {
		t.Errorf("%+v", s)
	}

	missed := func(n int, d time.Duration) {
		r.Report(r.now, dt.User(n), usage.Report{TMGIs: []tmgi.TMGI{id(1)}, Missed: d})
	}
	missed(0, time.Second)
	r.expect("replay 2s of mcdata to 127.1.0.1", "replay 2s of mcptt to 127.1.0.1")
	missed(1, time.Hour) // no further back than the report of listening
	r.expect("replay 11s of mcdata to 127.1.0.2", "replay 11s of mcptt to 127.1.0.2")
	missed(0, time.Second) // only once
	missed(2, time.Second) // and only to a listener
	r.expect()

	r.up(1, 5)
	r.wait(time.Second)
	r.expect("announce 5 to unit0", "announce 5 to unit1", "announce 5 to unit2")
	r.report(5, true, 0, 1)
	r.wait(0)
	r.expect(mapFire, fireOn)
}

func TestAListenerWhoDoesNotAcknowledgeGetsUnicast(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Acknowledge, c.MinListeners = true, 1 })
	r.talk(dt.Fire, mc.Routine)
	r.expect(mapFire, "ack", fireOn)
	r.report(1, true, 0)
	r.wait(confirmWait)
	if r.expect(mapFire, "ack", "announce 1 to unit1"); r.hears[dt.Addr(0).Addr()] != 1 || r.hears[dt.Addr(1).Addr()] != 0 {
		t.Errorf("listening: %v", r.hears)
	}
	r.wait(time.Second)
	r.expect(mapFire)
}

func TestNoticesArePacedAndRepeated(t *testing.T) {
	r := newRig(t)
	r.fate = Lost
	for n := 3; n < 200; n++ {
		r.Presence(r.now, discovery.Change{New: r.presence(n, dt.Voice(n))})
		r.Greet(r.now, dt.User(n))
	}
	if r.wait(batchInterval); r.count("announce") != 2*batchSize {
		t.Errorf("%d notices in two batches", r.count("announce"))
	}
	r.wait(time.Second)
	r.fate = Refused
	if r.wait(time.Minute); r.count("announce") != 2*197 {
		t.Errorf("%d notices, want one that was lost and one that was refused for each of 197", r.count("announce"))
	}
	r.Greet(r.now, dt.User(0))
	if r.wait(0); r.hears[dt.Addr(0).Addr()] != 0 {
		t.Error("a handset that refuses a bearer is taken to hear it")
	}
}

func TestABearerThatNobodyHasHeardIsNamed(t *testing.T) {
	r := newRig(t)
	unheard := func(when string, want ...tmgi.TMGI) {
		if t.Helper(); !slices.Equal(r.Unheard(r.now), want) {
			t.Errorf("%s: %v are unheard, want %v", when, r.Unheard(r.now), want)
		}
	}
	r.report(1, false, 0, 1)
	r.wait(time.Minute)
	unheard("once its listeners have left coverage")

	r.up(1, 2)
	r.wait(time.Minute)
	unheard("before anyone has listened")
	r.report(2, false, 0)
	r.wait(4 * time.Second)
	unheard("while a keep-alive may still be heard")
	r.wait(time.Second)
	unheard("after five keep-alives", id(2))
	r.report(2, true, 1)
	r.wait(0)
	unheard("once somebody hears it")
}
