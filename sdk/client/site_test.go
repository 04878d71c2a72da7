package client

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

const ms = time.Millisecond

var (
	fire = Group("sip:fire@x")
	chat = Group("sip:chat@x")

	fireAddress = netip.MustParseAddr("239.10.0.1")
	chatAddress = netip.MustParseAddr("239.10.0.2")
)

// site is engines in simulated time, around a model of the radio link and of the first release's gateway, which keeps
// no record of emergencies and gives no receipts. gateway/internal/simulation joins them to the real one.
type site struct {
	t        testing.TB
	rng      *rand.Rand
	now      time.Time
	handsets []*handset
	agenda   []appointment // by time

	// Each copy of a packet meets these on its own.
	loss, duplication float64
	jitter            time.Duration
	// filter may drop a copy (false), or delay it.
	filter func(to *handset, p packet.Packet) (time.Duration, bool)
	wire   []packet.Packet // all that was sent
}

type appointment struct {
	at time.Time
	do func()
}

type handset struct {
	*engine
	site         *site
	log          []Event
	applications []Message
	off          bool // out of coverage
	withheld     bool
	unwatchable  bool
	watchers     []*handset
	speaking     bool // sends voice whenever it has a floor
	spoken       []Voice
	alarm        time.Time
}

// newSite has n handsets, all discovered. Each change is applied to each config, with its index.
func newSite(t testing.TB, seed uint64, n int, changes ...func(int, *Config)) *site {
	s := &site{t: t, rng: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1700000000, 0)}
	for i := range n {
		name := fmt.Sprintf("engine%d", i)
		cfg := Config{
			Server: "127.0.0.1", Realm: "x", ID: mc.UserID(name), Password: "secret", Address: netip.AddrFrom4([4]byte{10, 0, 0, byte(i + 1)}),
			MCPTTID: mc.ServiceID("sip:" + name + "@x"), MCDataID: mc.ServiceID("sip:" + name + ".data@x"),
			Groups: []GroupConfig{{ID: fire.Group, Address: fireAddress}, {ID: chat.Group, Service: mc.MCData, Address: chatAddress}},
			Timers: Timers{ProbeWait: 150 * ms, FloorRequest: Repeat{40 * ms, 3}}, // the standard's, which suit this fast link
		}
		for _, change := range changes {
			change(i, &cfg)
		}
		full, err := cfg.completed()
		if err != nil {
			t.Fatal(err)
		}
		h := &handset{site: s}
		h.engine = newEngine(full, rand.New(rand.NewPCG(seed, uint64(i+1))), func(m Message) bool {
			h.applications = append(h.applications, m)
			return true
		})
		h.signal(Discovered{Stamp: Stamp{s.now}, Service: mc.MCPTT})
		h.signal(Discovered{Stamp: Stamp{s.now}, Service: mc.MCData})
		h.drain()
		s.handsets = append(s.handsets, h)
	}
	s.every(FrameTime, s.speak)
	return s
}

func (s *site) after(d time.Duration, do func()) {
	at := s.now.Add(d)
	i, _ := slices.BinarySearchFunc(s.agenda, at, func(a appointment, at time.Time) int { return cmp.Or(a.at.Compare(at), -1) })
	s.agenda = slices.Insert(s.agenda, i, appointment{at, do})
}

func (s *site) every(d time.Duration, do func()) {
	s.after(d, func() {
		do()
		s.every(d, do)
	})
}

// run lets d pass.
func (s *site) run(d time.Duration) {
	for _, h := range s.handsets {
		h.flush()
	}
	for end := s.now.Add(d); ; {
		next := s.agenda[0]
		if next.at.After(end) {
			s.now = end
			return
		}
		s.now, s.agenda = next.at, s.agenda[1:]
		next.do()
	}
}

// within runs until ok, and fails the test if that takes longer than d. It returns the time taken.
func (s *site) within(d time.Duration, what string, ok func() bool) time.Duration {
	s.t.Helper()
	start := s.now
	for !ok() {
		if s.now.Sub(start) >= d {
			s.t.Fatalf("not within %v: %s", d, what)
		}
		s.run(10 * ms)
	}
	return s.now.Sub(start)
}

func (s *site) speak() {
	for _, h := range s.handsets {
		for l := range h.legs() {
			if h.speaking && l.floor != nil && floorOf(l.floor.Status()).State == FloorGranted {
				h.say(l.shown.Target)
				h.flush()
			}
		}
	}
}

// talkers returns the handsets in coverage that have the group's floor.
func (s *site) talkers() []*handset {
	return slices.DeleteFunc(slices.Clone(s.handsets), func(h *handset) bool { return h.off || h.floorOf(fire).State != FloorGranted })
}

func (s *site) all(ok func(*handset) bool) func() bool {
	return func() bool {
		return !slices.ContainsFunc(s.handsets, func(h *handset) bool { return !h.off && !ok(h) })
	}
}

// count returns how many MONP or floor messages of a type were sent.
func (s *site) count(kind fmt.Stringer) (n int) {
	for _, p := range s.wire {
		if kindOf(p) == kind {
			n++
		}
	}
	return n
}

// kindOf returns a packet's monp.Type or floor.Type, or nil for voice.
func kindOf(p packet.Packet) fmt.Stringer {
	if p.Dst.Port() == monp.Port {
		return monp.Type(p.Payload[0])
	}
	if messages, err := floor.Parse(p.Payload); err == nil {
		return messages[0].Type
	}
	return nil
}

// lose drops every copy of these kinds of message from now on.
func (s *site) lose(kinds ...fmt.Stringer) {
	s.filter = func(_ *handset, p packet.Packet) (time.Duration, bool) { return 0, !slices.Contains(kinds, kindOf(p)) }
}

func (s *site) carry(from *handset, wire []byte) {
	p, err := packet.Parse(wire)
	if err != nil {
		s.t.Fatal(err)
	}
	if feedback.Is(p) { // the first release's gateway sends it back
		if !from.off {
			s.after(4*ms, func() { from.receive(s.now, wire); from.flush() })
		}
		return
	}
	s.checkSender(from, p)
	s.wire = append(s.wire, p)
	for _, to := range s.handsets {
		if to == from || to.off || from.off || !p.Dst.Addr().IsMulticast() && p.Dst.Addr() != to.cfg.Address {
			continue
		}
		delay, pass := time.Duration(0), true
		if s.filter != nil {
			delay, pass = s.filter(to, p)
		}
		for copies := 1; pass && s.rng.Float64() >= s.loss; copies++ {
			s.after(delay+2*ms+time.Duration(s.rng.Int64N(int64(s.jitter)+1)), func() {
				to.receive(s.now, slices.Clone(wire))
				to.flush()
			})
			pass = copies == 1 && s.rng.Float64() < s.duplication
		}
	}
}

// checkSender fails the test on anything that a gateway would drop as falsely signed.
func (s *site) checkSender(from *handset, p packet.Packet) {
	if p.Dst.Port() == monp.Port {
		if m, err := monp.Parse(p.Payload); err != nil || !m.MayBeFrom(from.cfg.MCPTTID) {
			s.t.Errorf("%s sent %+v, %v", from.cfg.ID, m, err)
		}
	} else if floor.Is(p.Payload) {
		if m, err := floor.Parse(p.Payload); err != nil || !m[0].MayBeFrom(from.cfg.MCPTTID) {
			s.t.Errorf("%s sent %+v, %v", from.cfg.ID, m, err)
		}
	}
}

// flush does for the engine what the Client would.
func (h *handset) flush() {
	s, out := h.site, h.drain()
	h.log = append(h.log, out.events...)
	for _, wire := range out.packets {
		s.carry(h, wire)
	}
	for _, who := range out.lookups {
		s.after(5*ms, func() { h.subscribe(who) })
	}
	if h.stats.Unsent > 0 {
		s.t.Fatalf("%s could not code a message", h.cfg.ID)
	}
	if due := h.next(); !due.IsZero() && !due.Equal(h.alarm) {
		h.alarm = due
		s.after(max(due.Sub(s.now), 0), func() {
			if due.Equal(h.alarm) {
				h.alarm = time.Time{}
				h.tick(s.now)
				h.flush()
			}
		})
	}
}

func (h *handset) subscribe(who peer) {
	i := slices.IndexFunc(h.site.handsets, func(other *handset) bool { return other.cfg.serviceID(who.service) == who.id })
	if i < 0 || h.site.handsets[i].unwatchable {
		h.refused(h.site.now, who)
		h.flush()
		return
	}
	other := h.site.handsets[i]
	other.watchers = append(other.watchers, h)
	other.setOff(other.off)
}

// setOff moves the handset out of coverage or back, and tells its watchers.
func (h *handset) setOff(off bool) {
	h.off = off
	for _, watcher := range h.watchers {
		for _, service := range []mc.Service{mc.MCPTT, mc.MCData} {
			p := Presence{Stamp: Stamp{h.site.now}, Service: service, User: h.cfg.serviceID(service), Status: Present, Address: h.cfg.Address}
			if h.off {
				p.Status, p.Address = Absent, netip.Addr{}
			} else if h.withheld {
				p.Status, p.Address = Withheld, netip.Addr{}
			}
			watcher.signal(p)
		}
		watcher.flush()
	}
}

func (h *handset) must(err error) {
	h.site.t.Helper()
	if err != nil {
		h.site.t.Fatalf("%s: %v", h.cfg.ID, err)
	}
}

func (h *handset) dial(to Target, opts CallOptions) {
	h.site.t.Helper()
	h.must(h.call(h.site.now, to, opts))
}

// key presses the key and talks until unkey.
func (h *handset) key(to Target) {
	h.site.t.Helper()
	h.speaking = true
	h.must(h.press(h.site.now, to))
}

func (h *handset) unkey(to Target) {
	h.speaking = false
	h.must(h.release(h.site.now, to))
}

func (h *handset) say(to Target) {
	voice, err := h.sendVoice(h.site.now, to, fmt.Appendf(nil, "%s says %d", h.cfg.ID, len(h.spoken)), FrameTime)
	h.must(err)
	h.spoken = append(h.spoken, voice)
}

func (h *handset) write(m Message) Message {
	h.site.t.Helper()
	sent, err := h.sendMessage(h.site.now, m)
	h.must(err)
	return sent
}

func (h *handset) voice() Target { return User(h.cfg.MCPTTID) }
func (h *handset) inbox() Target { return User(h.cfg.MCDataID) }

func (h *handset) callWith(to Target) Call {
	if l := h.leg(to); l != nil {
		return l.shown
	}
	return Call{Target: to, State: Ended}
}

func (h *handset) floorOf(to Target) Floor {
	if l := h.leg(to); l != nil && l.floor != nil {
		return floorOf(l.floor.Status())
	}
	return Floor{}
}

// seen returns the events of one kind that h has had.
func seen[T Event](h *handset) (events []T) {
	h.flush()
	for _, e := range h.log {
		if e, ok := e.(T); ok {
			events = append(events, e)
		}
	}
	return events
}

func last[T Event](h *handset) T {
	h.site.t.Helper()
	events := seen[T](h)
	if len(events) == 0 {
		h.site.t.Fatalf("%s has had no %T", h.cfg.ID, *new(T))
	}
	return events[len(events)-1]
}

// cause returns why h last lost or was refused a floor.
func (h *handset) cause() (cause FloorCause) {
	for _, e := range seen[FloorChanged](h) {
		cause = cmp.Or(e.Cause, cause)
	}
	return cause
}

// heardAll fails the test unless h got exactly the packets that talker sent.
func (h *handset) heardAll(talker *handset) {
	h.site.t.Helper()
	describe := func(packets []Voice) (lines []string) {
		for _, v := range packets {
			if v.SSRC == talker.spoken[0].SSRC {
				lines = append(lines, fmt.Sprint(string(v.Payload), v.Sequence, v.Timestamp, v.First))
			}
		}
		return slices.Sorted(slices.Values(lines))
	}
	if got, want := describe(seen[Voice](h)), describe(talker.spoken); !slices.Equal(got, want) {
		h.site.t.Errorf("%s heard %d of the %d packets of %s", h.cfg.ID, len(got), len(want), talker.cfg.ID)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

func queueing(size int) func(int, *Config) {
	return func(_ int, c *Config) { c.Groups[0].QueueSize = size }
}

// only applies a change to one handset.
func only(index int, change func(*Config)) func(int, *Config) {
	return func(i int, c *Config) {
		if i == index {
			change(c)
		}
	}
}
