package client

import (
	"errors"
	"slices"
	"time"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client/internal/emergencyctl"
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
	g.machine = groupcall.New(g.controlConfig(), e.rng)
	return g
}

func (g *groupLeg) controlConfig() groupcall.Config {
	e, cfg, t := g.e, g.cfg, &g.e.cfg.Timers
	return groupcall.Config{
		User: e.cfg.MCPTTID, Group: cfg.ID, SDP: g.offer((*media.Key)(cfg.Key)),
		AskToJoin: cfg.AskToJoin, Gateway: e.cfg.serverURI(),
		Refresh: t.Announcement, ProbeWait: t.ProbeWait, ProbeRepeat: t.ProbeRepeat, UserWait: t.UserWait,
		Ignore: t.IgnoreGroup, Limit: e.cfg.MCPTT.GroupCallLimit, End: timer.Schedule(t.EmergencyEnd),
		Usable: func(sdp string) error {
			_, _, err := g.media(sdp)
			return err
		},
	}
}

// offer returns the SDP of a call that this handset sets up.
func (g *groupLeg) offer(key *media.Key) string {
	offer := media.Offer(formatsOf(g.cfg.Codecs[:1]), key)
	offer.Queueing = g.cfg.QueueSize > 0
	return offer.Marshal(g.e.inner, g.cfg.Address)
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
	if g.cfg.EncryptedOnly && g.cfg.Key == nil { // the site encrypts the group, and the handset has not been given its key
		g.close(now, SecurityFailure)
		return nil
	}
	g.intend(opts)
	if g.machine.Call(now, opts.Confirm); g.raised() && (opts.Emergency || g.machine.State() == groupcall.Probing) {
		g.machine.Upgrade(now)
	}
	g.settle(now)
	return nil
}

func (g *groupLeg) answer(now time.Time) {
	g.machine.Call(now, false)
	g.settle(now)
}

func (g *groupLeg) downgrade(now time.Time) {
	g.machine.Downgrade(now)
	g.settle(now)
}

func (g *groupLeg) emergencyChanged(now time.Time, c emergencyctl.Change) {
	switch own, state := c.After.User == g.e.cfg.MCPTTID, g.machine.State(); {
	case own && c.After.State == emergencyctl.Pending && !c.After.Cancelling:
		return // its call follows at once
	case own && state == groupcall.Probing && c.After.State == emergencyctl.Refused:
		g.end(now, NotAllowed)
	case own && state == groupcall.Probing && !c.After.Open():
		g.machine.Downgrade(now)
	case !own && !c.Before.Open() && c.After.Open() && state != groupcall.Active:
		g.machine.Stray(now) // there may be a call to join
	}
	g.settle(now)
}

// prepareToTalk gives a raiser who lacks the call's codec a call in their own. Everybody has G.711.
func (g *groupLeg) prepareToTalk(now time.Time) {
	if codec := g.shown.Codec; !g.raised() || codec == PCMU || codec == PCMA || slices.Contains(g.cfg.Codecs, codec) {
		return
	}
	_, key, _ := g.media(g.machine.Announcement().SDP)
	g.machine.Replace(now, g.offer(key))
	g.settle(now)
}

// agree makes the call's announcement say what is known of the emergencies, so that this handset repeats nothing that has ended.
func (g *groupLeg) agree(now time.Time) {
	to, before := g.shown.Target, g.named
	if g.machine.State() != groupcall.Active {
		g.named = "" // the end of a call ends no emergency
		return
	}
	if named := g.machine.Raiser(); !g.e.emergencies.Unrecorded() && !g.e.believes(to, named) && named != g.e.raiserOf(to, "") {
		g.machine.Follow(g.e.raiserOf(to, ""))
	}
	if g.noteNamed(g.machine.Raiser(), g.machine.Announcement().Changer) {
		g.machine.Upgrade(now)
		g.named = g.machine.Raiser()
	} else if g.e.emergencies.Unrecorded() && g.raised() && before == g.e.cfg.MCPTTID && g.named != before && g.named != "" {
		g.machine.Repeat(now) // the first release's gateway lets a later raiser cancel only after this
	}
}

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
	g.agree(now)
	defer g.e.settleEmergencies(now) // agree may have ended the user's own
	out := g.machine.Drain()
	for _, msg := range out.Send {
		g.e.sendMONP(g.address, msg)
	}
	if slices.Contains(out.Notices, groupcall.Created) && g.raised() {
		g.e.useLink(now) // or Close could unregister before the gateway has read the announcement
	}
	switch state := g.machine.State(); {
	case slices.Contains(out.Notices, groupcall.Unusable):
		why, _ := errors.AsType[EndReason](out.Fault)
		g.shown = g.describe(Ended)
		if a := g.machine.Announcement(); a.CallType.Emergency() {
			g.shown.Emergency, g.shown.EmergencyBy = true, a.Changer
		}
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
		g.show(now, g.shown) // its emergencies may have changed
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
		ImminentPeril: a.CallType == monp.ImminentPerilGroupCall,
	}
	if state == Calling {
		call.Originator = g.e.cfg.MCPTTID
	}
	if state == Active {
		call.Codec, call.Encrypted = Codec(g.stream.Format().Name), g.stream.Encrypted()
	}
	return call
}
