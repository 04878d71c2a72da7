package client

import (
	crand "crypto/rand"
	"encoding"
	"fmt"
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/client/internal/emergencyctl"
	"example.com/iopsgw/sdk/client/internal/linkcheck"
	"example.com/iopsgw/sdk/client/internal/natbind"
	"example.com/iopsgw/sdk/client/internal/recent"
	"example.com/iopsgw/sdk/client/internal/reception"
	"example.com/iopsgw/sdk/client/internal/shortdata"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxHeard = 4096 // senders whose addresses are remembered

	// A packet's source is taken for its sender's address for a moment. After that the gateway
	// is asked, since the sender may have gone; only if it will not say is the source kept for longer.
	heardFor, heardForIfWithheld = 5 * time.Second, 10 * time.Minute
)

// engine is the whole handset without its sockets, clock and lock: it composes the state
// machines under internal/, is given the time, and leaves what is to be done in its outbox.
// The Client drives it in real time, and the simulations in simulated time.
type engine struct {
	cfg *Config
	rng *rand.Rand
	outbox
	stats Stats

	local netip.Addr // the handset's own
	inner netip.Addr // the source of its packets: local as it was last discovered, or an alias
	key   feedback.Key
	nat   *natbind.Machine
	held  [][]byte // see post

	services [mc.MCData + 1]*Discovered // nil while not discovered
	presence map[peer]Presence          // of those subscribed to, whom the signalling bounds
	names    *recent.Map[peer, meaning]
	heard    *recent.Map[peer, source]

	groups   []*groupLeg
	privates []*privateLeg

	emergencies    *emergencyctl.Machine
	emergencyCalls []emergencyCall // at most one for each of the user's own
	formerID       mc.ServiceID    // the user's, while their emergencies move to a new one
	gatewayRun     string          // that last answered an emergency request

	reception reception.Machine
	link      linkcheck.Machine
	linkShown linkcheck.Status

	data          *shortdata.Machine
	conversations []Conversation
	announce      timer.Timer
	// dispatch queues a message for its application, and reports whether there was room.
	dispatch func(Message) bool
}

type outbox struct {
	packets  [][]byte // whole IP packets, for the tunnel
	events   []Event
	lookups  []peer                   // to subscribe to
	requests []*body.EmergencyRequest // to send by SIP; a repeat is the same pointer
	refresh  bool                     // the discovery, at once
	rebound  bool                     // a NAT has moved the handset, so it may have moved its SIP too
	posted   bool                     // there is a packet that is no Bind
}

// newEngine takes a completed config.
func newEngine(cfg *Config, rng *rand.Rand, dispatch func(Message) bool) *engine {
	e := &engine{cfg: cfg, rng: rng, dispatch: dispatch, presence: map[peer]Presence{}, heard: recent.New[peer, source](maxHeard)}
	if !cfg.hasServiceID() {
		cfg.guess()
	}
	e.local, e.inner = cfg.firstAddress(), cfg.firstAddress()
	_, _ = crand.Read(e.key[:]) // never fails
	e.names = recent.New[peer, meaning](maxNames)
	e.nat = natbind.New(e.key)
	e.emergencies = emergencyctl.New(cfg.MCPTTID)
	e.reception.Changed = e.receptionChanged
	e.followGroups(time.Time{})
	e.data = shortdata.New(e.dataConfig())
	return e
}

func (e *engine) dataConfig() shortdata.Config {
	cfg := e.cfg
	return shortdata.Config{
		User: cfg.MCDataID, Repeat: timer.Schedule(cfg.Timers.SDS), ReadWait: cfg.Timers.ReadWait, Hold: cfg.MCData.HoldTime,
		Route: e.route, Recipient: func(name mc.ServiceID) mc.ServiceID { return e.named(mc.MCData, User(name)).User },
		Deliver: e.deliver, Gateway: cfg.serverURI(),
		Confirms: func() bool { return e.services[mc.MCData] == nil || e.services[mc.MCData].Confirms },
	}
}

func (e *engine) drain() outbox {
	out := e.outbox
	e.outbox = outbox{}
	return out
}

// next returns when tick is next due, or the zero time.
func (e *engine) next() time.Time {
	next := due.Earliest(e.data.Next(), e.announce.At(), e.reception.Next(), e.emergencies.Next(), e.link.Next(), e.nat.Next())
	for l := range e.legs() {
		next = due.Earliest(next, l.control.next())
		if l.floor != nil {
			next = due.Earliest(next, l.floor.Next())
		}
	}
	return next
}

func (e *engine) tick(now time.Time) {
	e.emergencies.Tick(now)
	e.settleEmergencies(now)
	for l := range e.legs() {
		if l.floor != nil {
			l.floor.Tick(now)
			l.settleFloor(now)
		}
		l.control.tick(now)
	}
	e.privates = slices.DeleteFunc(e.privates, (*privateLeg).spent)
	e.tickMessages(now)
	e.reception.Tick(now)
	e.tickLink(now)
}

// unsettled reports whether anything that the user has sent is still being repeated, the set-up of an emergency's call included.
func (e *engine) unsettled() bool {
	for l := range e.legs() {
		if l.shown.State == Calling && l.raised() {
			return true
		}
	}
	return e.data.Busy() || e.emergencies.Unanswered()
}

// leave ends the private calls, and has the gateway answer for what was sent last. Without that,
// the withdrawal could overtake a call's release, which the gateway would then drop.
func (e *engine) leave(now time.Time) {
	for _, p := range e.privates {
		if p.shown.State != Ended {
			p.control.end(now, HungUp)
			e.useLink(now)
		}
	}
	e.checkLink(now)
}

// shutDown ends every call, and gives up the messages that are left.
func (e *engine) shutDown(now time.Time) {
	e.endCalls(now, HungUp)
	e.data.ExpireAll()
	e.settleMessages(now)
}

func (e *engine) endCalls(now time.Time, why EndReason) {
	for l := range e.legs() {
		if l.shown.State != Ended {
			l.control.end(now, why)
		}
	}
}

// legs yields every group's call and every peer's.
func (e *engine) legs() iter.Seq[*leg] {
	return func(yield func(*leg) bool) {
		for _, g := range e.groups {
			if !yield(&g.leg) {
				return
			}
		}
		for _, p := range e.privates {
			if !yield(&p.leg) {
				return
			}
		}
	}
}

// receive handles one whole IP packet from the gateway, and keeps references into it.
func (e *engine) receive(now time.Time, wire []byte) {
	e.stats.Received++
	p, err := packet.Parse(wire)
	if err == nil && !feedback.Is(p) {
		e.nat.Traffic(now)
	}
	switch {
	case err != nil:
		e.stats.Malformed++
	case feedback.Is(p) && p.Src.Addr() == e.inner:
		e.receiveLink(now, p)
	case p.Src.Addr() == e.inner: // our own, back from a broadcast bearer
		e.stats.Duplicate++
	case p.Dst.Port() == monp.Port && sds.Is(p.Payload):
		e.receiveData(now, p)
	case p.Dst.Addr() == e.inner:
		e.receivePrivate(now, p)
	default:
		if i := slices.IndexFunc(e.groups, func(g *groupLeg) bool { return g.address == p.Dst.Addr() }); i >= 0 {
			e.groups[i].receive(now, p)
		} else {
			e.stats.Unexpected++
		}
	}
}

// usable says why the user cannot start anything towards a target.
func (e *engine) usable(service mc.Service, to Target) error {
	self := e.cfg.serviceID(service)
	switch {
	case self == "":
		return fmt.Errorf("%w: the user has no %v_id", ErrNotAuthorised, service)
	case to.User == self:
		return fmt.Errorf("%w: %v is this user", ErrTarget, to)
	case to.Group != "" && e.cfg.guessed:
		return fmt.Errorf("%w, and has not told the handset its groups", ErrNotDiscovered)
	case to.Group != "" && e.cfg.group(service, to.Group) == nil:
		return fmt.Errorf("%w: %.80q is not one of the user's %v groups", ErrTarget, to.Group, service)
	case e.services[service] != nil && e.services[service].Refused[to.Group] != "":
		return fmt.Errorf("%w: the gateway refused %v: %s", ErrNotAuthorised, to, e.services[service].Refused[to.Group])
	}
	return to.check()
}

func (e *engine) emit(event Event) { e.events = append(e.events, event) }

// send sends a protocol message. One that cannot be coded is counted: its fields were checked on the way in.
func (e *engine) send(srcPort uint16, to netip.AddrPort, msg encoding.BinaryAppender) {
	payload, err := msg.AppendBinary(nil)
	if err == nil {
		err = e.transmit(srcPort, to, payload)
	}
	if err != nil {
		e.stats.Unsent++
	}
}

func (e *engine) sendMONP(to netip.Addr, msg encoding.BinaryAppender) {
	e.send(monp.Port, netip.AddrPortFrom(to, monp.Port), msg)
}

func (e *engine) transmit(srcPort uint16, to netip.AddrPort, payload []byte) error {
	wire, err := packet.Packet{Src: netip.AddrPortFrom(e.inner, srcPort), Dst: to, Payload: payload}.AppendBinary(nil)
	if err == nil {
		e.post(wire)
	}
	return err
}
