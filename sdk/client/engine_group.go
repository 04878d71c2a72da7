package client

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client/internal/groupcall"
	"example.com/iopsgw/sdk/client/internal/media"
	"example.com/iopsgw/sdk/client/internal/timer"
)

// Packets that come before their call's announcement are kept for it, within these bounds.
const (
	maxEarly = 128
	earlyFor = 2 * time.Second
)

// groupLeg joins a group's call control to its voice and floor.
type groupLeg struct {
	leg
	cfg     *GroupConfig
	machine *groupcall.Machine
	early   []earlyPacket
}

type earlyPacket struct {
	packet.Packet
	at time.Time
}

func newGroupLeg(e *engine, cfg *GroupConfig) *groupLeg {
	g := &groupLeg{cfg: cfg}
	g.leg = leg{e: e, control: g, address: cfg.Address, shown: Call{Target: Group(cfg.ID), State: Ended}}
	offer := media.Offer(formatsOf(cfg.Codecs[:1]), (*media.Key)(cfg.Key))
	offer.Queueing = cfg.QueueSize > 0
	t := &e.cfg.Timers
	g.machine = groupcall.New(groupcall.Config{
		User: e.cfg.MCPTTID, Group: cfg.ID, SDP: offer.Marshal(e.cfg.Address, cfg.Address),
		AskToJoin: cfg.AskToJoin, MayUpgrade: permitted(e.cfg.MayUpgradeToEmergency),
		Refresh: t.Announcement, ProbeWait: t.ProbeWait, ProbeRepeat: t.ProbeRepeat, UserWait: t.UserWait,
		Ignore: t.IgnoreGroup, Limit: e.cfg.MCPTT.GroupCallLimit, End: timer.Schedule(t.EmergencyEnd),
		Usable: func(sdp string) error {
			_, _, err := g.media(sdp)
			return err
		},
	}, e.rng)
	return g
}

// media returns an announced call's media and key, or the EndReason why it cannot be joined.
func (g *groupLeg) media(sdp string) (media.Description, *media.Key, error) {
	d, err := media.Parse(sdp)
	key := (*media.Key)(g.cfg.Key)
	switch {
	case err != nil:
		return d, nil, MediaFailure
	case !d.Encrypted && !g.cfg.EncryptedOnly:
		return d, nil, nil
	case !d.Encrypted || key == nil || key.ID() != d.KeyID:
		return d, nil, SecurityFailure
	}
	return d, key, nil
}

func (g *groupLeg) call(now time.Time, opts CallOptions) error {
	if opts.Manual || opts.Location != nil || opts.EncryptWith != "" {
		return errors.New("the options Manual, Location and EncryptWith are for private calls")
	}
	if opts.Emergency {
		if err := g.mayRaise(); err != nil {
			return err
		}
		g.raised = true
	}
	g.intend(opts)
	g.machine.Call(now, opts.Emergency, opts.Confirm)
	g.settle(now)
	return nil
}

func (g *groupLeg) mayRaise() error {
	switch {
	case !permitted(g.cfg.EmergencyCalls):
		return fmt.Errorf("%w: emergency calls are not permitted on %s", ErrNotAuthorised, g.cfg.ID)
	case g.shown.State == Active && !g.shown.Emergency && !permitted(g.e.cfg.MayUpgradeToEmergency):
		return fmt.Errorf("the call is in progress, and the user is %w", errNoUpgrade)
	}
	return nil
}

func (g *groupLeg) answer(now time.Time) {
	g.machine.Call(now, false, false)
	g.settle(now)
}

func (g *groupLeg) setEmergency(now time.Time, on bool) error {
	if on {
		return g.call(now, CallOptions{Emergency: true})
	}
	g.machine.Downgrade(now)
	g.settle(now)
	return nil
}

func (g *groupLeg) standDown() { g.machine.StandDown() }

func (g *groupLeg) end(now time.Time, why EndReason) {
	g.silence(now)
	if why == Inactive {
		g.machine.Lapse(now)
	} else {
		g.machine.Leave(now)
	}
	g.close(now, why)
}

func (g *groupLeg) next() time.Time { return g.machine.Next() }

func (g *groupLeg) tick(now time.Time) {
	if due := g.next(); !due.IsZero() && !due.After(now) {
		g.machine.Tick(now)
		g.settle(now)
	}
}

func (g *groupLeg) receive(now time.Time, p packet.Packet) {
	if p.Dst.Port() != monp.Port {
		if !g.receiveMedia(now, p) {
			g.keep(now, p)
			g.machine.Stray(now)
			g.settle(now)
		}
		return
	}
	msg, err := monp.Parse(p.Payload)
	switch {
	case err != nil:
		g.e.stats.Malformed++
	case msg.Group != g.cfg.ID:
		g.e.stats.Unexpected++
	case msg.Type == monp.GroupAccept && (g.floor == nil || msg.CallID != g.shown.ID):
		g.keep(now, p)
	default:
		g.machine.Receive(now, &msg)
		g.settle(now)
		if msg.Type == monp.GroupProbe && g.floor != nil { // tell the late entrant who is talking
			g.floor.Assert(now)
			g.settleFloor(now)
		}
	}
}

// keep holds a packet until its call is announced. A user who left or has yet to agree hears nothing.
func (g *groupLeg) keep(now time.Time, p packet.Packet) {
	if state := g.machine.State(); state == groupcall.Ignoring || state == groupcall.Offered {
		return
	}
	g.forgetEarly(now)
	if len(g.early) == maxEarly {
		g.e.stats.Unexpected++
		return
	}
	g.early = append(g.early, earlyPacket{p, now})
}

func (g *groupLeg) forgetEarly(now time.Time) {
	before := len(g.early)
	g.early = slices.DeleteFunc(g.early, func(p earlyPacket) bool { return now.Sub(p.at) > earlyFor })
	g.e.stats.Unexpected += uint64(before - len(g.early))
}

// settle moves call control's output to the outbox, and makes voice and floor follow its state.
func (g *groupLeg) settle(now time.Time) {
	out := g.machine.Drain()
	for _, msg := range out.Send {
		g.e.sendMONP(g.address, msg)
	}
	switch state := g.machine.State(); {
	case slices.Contains(out.Notices, groupcall.Unusable):
		why, _ := errors.AsType[EndReason](out.Fault)
		g.shown = g.describe(Ended)
		g.close(now, why)
	case slices.Contains(out.Notices, groupcall.Unanswered):
		g.close(now, NoAnswer)
	case slices.Contains(out.Notices, groupcall.Expired):
		g.silence(now)
		g.close(now, TooLong)
	case state == groupcall.Probing:
		g.show(now, g.describe(Calling))
	case state == groupcall.Offered:
		g.show(now, g.describe(Offered))
	case state == groupcall.Active && len(out.Notices) > 0:
		g.follow(now, slices.Contains(out.Notices, groupcall.Created))
	case state == groupcall.Active:
		g.show(now, g.shown) // a user who may not upgrade may have joined in another's emergency
	}
}

// follow brings voice and floor in line with the announcement. Floor control carries on
// through a merge, where it settles between the two calls' talkers.
func (g *groupLeg) follow(now time.Time, created bool) {
	announced := g.machine.Announcement()
	if g.floor != nil && announced.CallID == g.shown.ID && announced.Originator == g.shown.Originator {
		g.show(now, g.describe(Active))
		return
	}
	d, key, _ := g.media(announced.SDP)
	if g.floor == nil {
		g.open(now, g.cfg.QueueSize, g.e.cfg.MCPTT.GroupHangTime)
	}
	if !g.stream.Uses(d.Formats[0], key) {
		g.silence(now) // what the user began to say under a key must not go on in the clear
		g.stream.Use(d.Formats[0], key)
	}
	g.local, g.remote = d, d
	g.show(now, g.describe(Active))

	g.forgetEarly(now)
	early := g.early
	g.early = nil
	for _, p := range early {
		if p.Dst.Port() == monp.Port {
			g.receive(now, p.Packet)
		} else if !g.receiveMedia(now, p.Packet) {
			g.e.stats.Unexpected++
		}
	}
	g.begin(now, created)
}

func (g *groupLeg) describe(state CallState) Call {
	a := g.machine.Announcement()
	call := Call{
		Target: Group(g.cfg.ID), State: state, ID: a.CallID, Originator: a.Originator, Participants: g.machine.Participants(),
		Emergency: a.CallType.Emergency(), ImminentPeril: a.CallType == monp.ImminentPerilGroupCall,
	}
	if state == Calling {
		call.Originator = g.e.cfg.MCPTTID
	}
	if call.Emergency {
		call.EmergencyBy = cmp.Or(a.Changer, call.Originator)
	}
	if state == Active {
		call.Codec, call.Encrypted = Codec(g.stream.Format().Name), g.stream.Encrypted()
	}
	return call
}
