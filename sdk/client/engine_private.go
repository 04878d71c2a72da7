package client

import (
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/location"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client/internal/emergencyctl"
	"example.com/iopsgw/sdk/client/internal/media"
	"example.com/iopsgw/sdk/client/internal/privatecall"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	// lookupWait is how long a call waits for the gateway to say where the peer is.
	lookupWait = 5 * time.Second

	// maxPrivateLegs bounds the peers with a call, emergencies and calls just ended included.
	maxPrivateLegs = 4 * maxPrivateCalls
)

// privateLeg joins the call control towards one peer to its voice and floor.
type privateLeg struct {
	leg
	peer    peer
	machine *privatecall.Machine
	dial    *dial
	key     *media.Key
	moved   timer.Repeat // tells the peer of a new address
}

// dial is a call that waits for the peer's address.
type dial struct {
	opts     CallOptions
	offer    string
	location []byte
	deadline timer.Timer
}

func (e *engine) private(id mc.ServiceID) *privateLeg {
	if i := slices.IndexFunc(e.privates, func(p *privateLeg) bool { return p.peer.id == id }); i >= 0 {
		return e.privates[i]
	}
	return nil
}

func (e *engine) addPrivate(id mc.ServiceID) *privateLeg {
	p := &privateLeg{peer: peer{mc.MCPTT, id}}
	p.leg = leg{e: e, control: p, shown: Call{Target: User(id), State: Ended}}
	p.machine = privatecall.New(privatecall.Config{
		User: e.cfg.MCPTTID, Peer: id, AskToAnswer: e.cfg.MCPTT.AskToAnswer, Repeat: timer.Schedule(e.cfg.Timers.Private),
		UserWait: e.cfg.Timers.UserWait, Limit: e.cfg.MCPTT.PrivateCallLimit, Ignore: e.cfg.Timers.IgnorePrivate, Admit: p.admit,
	}, e.rng)
	e.privates = append(slices.DeleteFunc(e.privates, (*privateLeg).spent), p)
	return p
}

func (e *engine) receivePrivate(now time.Time, pkt packet.Packet) {
	if pkt.Dst.Port() != monp.Port {
		for _, p := range e.privates {
			if p.address == pkt.Src.Addr() && p.shown.State != Ended {
				p.machine.Media(now)
				if p.settle(now); p.receiveMedia(now, pkt) {
					return
				}
			}
		}
		e.stats.Unexpected++
		return
	}

	msg, err := monp.Parse(pkt.Payload)
	if err != nil {
		e.stats.Malformed++
		return
	}
	self, other := e.cfg.MCPTTID, msg.Caller
	if other == self {
		other = msg.Callee
	}
	p := e.private(other)
	if !msg.Type.Private() || msg.Caller != self && msg.Callee != self || other == self || !msg.MayBeFrom(other) ||
		p == nil && len(e.privates) >= maxPrivateLegs {
		e.stats.Unexpected++
		return
	}
	if p == nil {
		p = e.addPrivate(other)
	}
	p.address = pkt.Src.Addr()
	e.hear(now, p.peer, p.address)
	p.locate(now)
	p.machine.Receive(now, &msg)
	p.settle(now)
}

// busy reports whether the user has no room for another private call.
func (p *privateLeg) busy(urgent bool) bool {
	others := 0
	for _, other := range p.e.privates {
		if other != p && other.shown.State != Ended {
			others++
		}
	}
	return others >= 2*maxPrivateCalls || others >= p.e.cfg.MCPTT.MaxPrivateCalls && !urgent
}

// admit chooses the media of an incoming call.
func (p *privateLeg) admit(setup *monp.Message) (string, monp.Reason) {
	if p.busy(setup.CallType.Emergency()) {
		return "", monp.Busy
	}
	offer, err := media.Parse(setup.SDP)
	ours := p.formats(setup.CallType.Emergency())
	i := slices.IndexFunc(offer.Formats, func(f media.Format) bool {
		return slices.ContainsFunc(ours, func(our media.Format) bool { return our.Name == f.Name })
	})
	if err != nil || i < 0 {
		return "", monp.MediaFailure
	}
	var key *media.Key
	for _, g := range p.e.cfg.Groups {
		if k := (*media.Key)(g.Key); offer.Encrypted && k != nil && k.ID() == offer.KeyID {
			key = k
		}
	}
	// A crossing call in the clear must not stand in for one that the user wanted encrypted.
	if key == nil && (offer.Encrypted || p.key != nil && p.shown.State == Calling) {
		return "", monp.SecurityFailure
	}
	p.key = key
	return media.Offer(offer.Formats[i:i+1], key).Marshal(p.e.inner, p.e.inner), 0
}

func (p *privateLeg) call(now time.Time, opts CallOptions) error {
	if p.shown.State != Ended {
		if p.answer(now); opts.Emergency {
			p.upgrade(now)
		}
		return nil
	}
	var key *media.Key
	if g := p.e.cfg.group(mc.MCPTT, opts.EncryptWith); g != nil {
		key = (*media.Key)(g.Key)
	}
	if p.busy(p.raised()) {
		return fmt.Errorf("%w: the user is in as many private calls as max_private_calls allows", Busy)
	}

	offer := media.Offer(p.formats(p.raised()), key)
	offer.ImplicitRequest = !opts.Listen
	d := &dial{offer: offer.Marshal(p.e.inner, p.e.inner), opts: opts}
	if opts.Location != nil {
		d.location = location.Point(opts.Location.Lat, opts.Location.Lon)
	}
	d.deadline.Start(now, lookupWait)
	p.intend(opts)
	p.dial, p.key = d, key
	p.settle(now)
	if p.e.addressOf(now, p.peer).IsValid() || !p.e.lookUp(p.peer) {
		p.locate(now)
	}
	return nil
}

// locate acts on news of the peer's address.
func (p *privateLeg) locate(now time.Time) {
	address, d := p.e.addressOf(now, p.peer), p.dial
	if address.IsValid() {
		p.address = address
	}
	switch {
	case d == nil:
	case address.IsValid():
		p.dial = nil
		p.machine.Call(now, d.offer, d.opts.Manual, p.raised(), d.location)
		p.settle(now)
	default:
		p.end(now, Unreachable)
	}
}

func (p *privateLeg) answer(now time.Time) {
	p.machine.Answer(now)
	p.settle(now)
}

// upgrade announces the user's emergency, in the call or in its set-up. If that is done already, its time starts again.
func (p *privateLeg) upgrade(now time.Time) {
	if p.dial != nil {
		p.dial.deadline.Start(now, lookupWait)
	}
	p.machine.Upgrade(now)
	p.settle(now)
}

func (p *privateLeg) downgrade(now time.Time) {
	p.machine.Downgrade(now)
	p.settle(now)
}

func (p *privateLeg) emergencyChanged(now time.Time, c emergencyctl.Change) {
	own := c.After.User == p.e.cfg.MCPTTID
	if own && !c.After.Open() {
		p.machine.StopReminding() // or it would raise the emergency again
	}
	switch {
	case own && c.After.State == emergencyctl.Pending && !c.After.Cancelling: // its call follows at once
	case own && !c.After.Open() && p.machine.State() == privatecall.Calling && p.machine.Current().Emergency:
		p.end(now, HungUp) // its repeats would raise the emergency again
	case !c.After.Open() && p.e.raisers(p.shown.Target) == nil && (own || p.named == c.After.User) && !p.e.emergencies.Unrecorded():
		p.downgrade(now) // for a peer who has only the standard's packets
	default:
		p.settle(now)
	}
}

// prepareToTalk brings a raiser's peer back into the call, in case their handset has restarted. No hang timer would end it.
func (p *privateLeg) prepareToTalk(now time.Time) {
	if p.raised() {
		p.machine.Remind(now)
		p.settle(now)
	}
}

// formats returns what the handset offers and accepts. In an emergency that includes PCMU, which everybody has.
func (p *privateLeg) formats(urgent bool) []media.Format {
	codecs := p.e.cfg.MCPTT.Codecs
	if urgent && !slices.Contains(codecs, PCMU) {
		codecs = append(slices.Clip(codecs), PCMU)
	}
	return formatsOf(codecs)
}

func (p *privateLeg) end(now time.Time, why EndReason) {
	p.dial = nil
	p.machine.Hangup(now)
	p.close(now, why)
	p.settle(now)
}

func (p *privateLeg) next() time.Time {
	if p.dial != nil {
		return due.Earliest(p.dial.deadline.At(), p.machine.Next())
	}
	return due.Earliest(p.moved.At(), p.machine.Next())
}

// spent reports that nothing of the last call needs remembering.
func (p *privateLeg) spent() bool { return p.next().IsZero() }

func (p *privateLeg) tick(now time.Time) {
	if p.dial != nil && p.dial.deadline.Fired(now) {
		p.end(now, Unreachable)
	}
	if again, _ := p.moved.Due(now); again {
		p.machine.ShowAddress()
	}
	p.machine.Tick(now)
	p.settle(now)
}

var (
	endReasons = map[privatecall.Notice]EndReason{
		privatecall.Released: Released, privatecall.Unanswered: NoAnswer, privatecall.Unreachable: Unreachable, privatecall.Expired: TooLong,
	}
	rejections = [...]EndReason{
		monp.Rejected: Rejected, monp.MediaFailure: MediaFailure, monp.Busy: Busy, monp.SecurityFailure: SecurityFailure, monp.Failed: NoAnswer,
	}
	privateStates = [...]CallState{
		privatecall.Idle: Ended, privatecall.Calling: Calling, privatecall.Alerting: Ringing,
		privatecall.Ringing: Offered, privatecall.Accepting: Calling, privatecall.Active: Active,
	}
)

// settle moves call control's output to the outbox, and makes voice and floor follow its state.
func (p *privateLeg) settle(now time.Time) {
	if p.machine.State() == privatecall.Idle {
		p.named = "" // the end of a call ends no emergency
	} else if p.noteNamed(p.machine.Raiser(), p.machine.Current().Changer) { // the peer has cancelled theirs
		p.machine.Upgrade(now)
		p.named = p.machine.Raiser()
	}
	defer p.e.settleEmergencies(now) // noteNamed may have ended the user's own
	out := p.machine.Drain()
	for _, msg := range out.Send {
		p.e.sendMONP(p.address, msg)
	}
	for _, notice := range out.Notices {
		if notice == privatecall.Refused {
			p.close(now, rejections[out.Reason])
		} else {
			p.close(now, endReasons[notice])
		}
	}
	switch state := p.machine.State(); {
	case state == privatecall.Active && p.floor == nil:
		p.establish(now)
	case state != privatecall.Idle || p.dial != nil:
		p.show(now, p.describe())
	}
}

func (p *privateLeg) establish(now time.Time) {
	call := p.machine.Current()
	offer, offerErr := media.Parse(call.Setup.SDP)
	answer, answerErr := media.Parse(call.Answer)
	switch {
	case offerErr != nil || answerErr != nil || !slices.Contains(offer.Formats, answer.Formats[0]):
		p.end(now, MediaFailure)
		return
	case offer.Encrypted != answer.Encrypted || offer.KeyID != answer.KeyID:
		p.end(now, SecurityFailure)
		return
	}
	caller := call.Setup.Caller == p.e.cfg.MCPTTID
	if p.local, p.remote = answer, offer; caller {
		p.local, p.remote = offer, answer
	}
	p.open(now, 0, p.e.cfg.MCPTT.PrivateHangTime)
	p.stream.Use(answer.Formats[0], p.key)
	p.show(now, p.describe())
	if p.raised() {
		p.upgrade(now)
	}
	p.begin(now, caller)
}

func (p *privateLeg) describe() Call {
	self := p.e.cfg.MCPTTID
	call := Call{Target: p.shown.Target, State: Calling, Originator: self}
	if p.dial == nil {
		current := p.machine.Current()
		call.State, call.ID, call.Originator = privateStates[p.machine.State()], current.Setup.CallID, current.Setup.Caller
		call.Location = Payload{Type: ContentLocation, Data: current.Setup.Location}.Location()
	}
	if call.State == Active {
		call.Codec, call.Encrypted = Codec(p.stream.Format().Name), p.stream.Encrypted()
	}
	return call
}
