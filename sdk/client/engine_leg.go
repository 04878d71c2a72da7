package client

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"time"

	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/sdk/client/internal/emergencyctl"
	"example.com/iopsgw/sdk/client/internal/floorctl"
	"example.com/iopsgw/sdk/client/internal/media"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

// leg is this handset's part in the call with one target: what group and private calls share.
type leg struct {
	e       *engine
	control control
	address netip.Addr // where its packets go

	shown    Call         // as the application was last told
	reason   EndReason    // why it ended
	cause    FloorCause   // why the floor was last refused or lost
	named    mc.ServiceID // whom the call's packets name as its raiser
	wants    intent
	handedTo *leg // has taken over a call that was begun under another name of the peer

	// While the call is active.
	local, remote media.Description
	stream        *media.Stream
	floor         *floorctl.Machine
}

// control is the call control of a leg. Each method leaves the leg settled: all output is in the outbox.
type control interface {
	call(now time.Time, opts CallOptions) error
	answer(now time.Time)
	emergencyChanged(now time.Time, c emergencyctl.Change)
	downgrade(now time.Time) // by the standard's packets alone
	prepareToTalk(now time.Time)
	end(now time.Time, why EndReason)
	tick(now time.Time)
	next() time.Time
}

// intent is what the user wants of the floor once the call is active.
type intent uint8

const (
	listen intent = iota
	talkIfFirst
	talk
)

func (e *engine) leg(to Target) *leg {
	to = e.named(mc.MCPTT, to)
	for l := range e.legs() {
		if l.shown.Target == to {
			return l
		}
	}
	return nil
}

// ongoing returns the leg of a call that has not ended.
func (e *engine) ongoing(to Target) (*leg, error) {
	if l := e.leg(to); l != nil && l.shown.State != Ended {
		return l, nil
	}
	return nil, fmt.Errorf("%w with %.80q", ErrNoCall, to)
}

func (e *engine) active(to Target) (*leg, error) {
	l, err := e.ongoing(to)
	if err == nil && l.floor == nil {
		return nil, fmt.Errorf("%w with %v yet: it is %s", ErrNoCall, to, l.shown.State)
	}
	return l, err
}

func (e *engine) call(now time.Time, to Target, opts CallOptions) error {
	to = e.namedAnew(now, mc.MCPTT, to)
	_, noCall := e.ongoing(to)
	if opts.Emergency {
		if err := e.raise(now, to, opts); err != nil || e.leg(to) != nil && (noCall == nil || e.services[mc.MCPTT] != nil) {
			return err
		}
		return fmt.Errorf("%w; the emergency is kept, and its call follows", ErrNotDiscovered)
	}
	if err := cmp.Or(e.usable(mc.MCPTT, to), e.checkOptions(to, opts)); err != nil {
		return err
	}
	if noCall != nil && e.services[mc.MCPTT] == nil {
		return ErrNotDiscovered
	}
	return e.control(to).call(now, opts)
}

func (e *engine) checkOptions(to Target, opts CallOptions) error {
	if opts.Location != nil {
		if _, err := opts.Location.Payload(); err != nil {
			return err
		}
	}
	switch g, l := e.cfg.group(mc.MCPTT, opts.EncryptWith), e.private(to.User); {
	case to.Group != "" && (opts.Manual || opts.Location != nil && !opts.Emergency || opts.EncryptWith != ""):
		return errors.New("the options Manual, Location and EncryptWith are for private calls")
	case to.Group == "" && opts.Confirm:
		return errors.New("the option Confirm is for group calls")
	case opts.EncryptWith == "":
	case g == nil || g.Key == nil:
		return fmt.Errorf("the user has no key for %.80q", opts.EncryptWith)
	case l != nil && l.shown.State != Ended && l.key == nil:
		return fmt.Errorf("a call with %s is going on in the clear", to.User)
	}
	return nil
}

// control returns the call control towards a target that is usable.
func (e *engine) control(to Target) control {
	if l := e.leg(to); l != nil {
		return l.control
	}
	return e.addPrivate(to.User)
}

func (e *engine) answer(now time.Time, to Target) error {
	l, err := e.ongoing(to)
	if err == nil {
		l.control.answer(now)
	}
	return err
}

func (e *engine) hangup(now time.Time, to Target) error {
	l, err := e.ongoing(to)
	if e.forgetEmergencyCall(e.named(mc.MCPTT, to)); err == nil {
		l.control.end(now, HungUp)
	}
	return err
}

// intend notes what a new call's options ask of the floor.
func (l *leg) intend(opts CallOptions) {
	if !opts.Listen && l.shown.State == Ended {
		l.wants = talkIfFirst
	}
}

// open starts voice and floor control.
func (l *leg) open(now time.Time, queueSize int, hangTime time.Duration) {
	cfg := l.e.cfg
	l.stream = media.NewStream(now, l.e.inner, l.e.rng)
	l.floor = floorctl.New(now, floorctl.Config{
		User: cfg.MCPTTID, SSRC: l.stream.SSRC(), Private: l.shown.Target.User != "", QueueSize: queueSize,
		Priority: l.e.floorPriority, Highest: uint8(cfg.MCPTT.PriorityLevels - 1),
		AssignedTalkLimit: l.e.assignedTalkLimit,
		HasRaised:         func(user mc.ServiceID) bool { return l.e.hasRaised(l.shown.Target, user) },
		Request:           timer.Schedule(cfg.Timers.FloorRequest), Position: timer.Schedule(cfg.Timers.QueuePosition),
		Grant: timer.Schedule(cfg.Timers.FloorGranted), EndOfVoice: cfg.Timers.EndOfVoice, TakeUp: cfg.Timers.TakeUp,
		TalkLimit: cfg.MCPTT.TalkLimit, TalkWarning: cfg.MCPTT.TalkWarning, HangTime: hangTime, HangWarning: cfg.MCPTT.HangWarning,
	})
}

// begin acts on the user's intent, in a call that has just become active.
func (l *leg) begin(now time.Time, first bool) {
	if l.floor != nil && l.wants == talk {
		l.control.prepareToTalk(now)
	}
	switch {
	case l.floor == nil || l.wants == listen:
	case first && l.floor.Status().State == floorctl.Idle:
		l.floor.Seize(now)
	case first || l.wants == talk:
		l.floor.Press(now)
	}
	l.wants = listen
	l.settleFloor(now)
}

// silence tells the others that the user has stopped talking or waiting, before the call is left.
func (l *leg) silence(now time.Time) {
	if l.floor != nil {
		l.floor.Release(now)
		l.settleFloor(now)
	}
}

// close ends the call for the application.
func (l *leg) close(now time.Time, why EndReason) {
	last := l.shown
	last.State = Ended
	*l = leg{e: l.e, control: l.control, address: l.address, shown: Call{Target: last.Target, State: Ended}, reason: why}
	l.e.emit(CallEnded{Stamp{now}, last, why})
}

// show tells the application of the call, if anything is new.
func (l *leg) show(now time.Time, call Call) {
	call.EmergencyBy = l.e.raiserOf(call.Target, l.named)
	call.Emergency = call.EmergencyBy != ""
	if l.floor != nil {
		indicator := floor.NormalCall
		if call.Emergency {
			indicator = floor.EmergencyCall
		} else if call.ImminentPeril {
			indicator = floor.ImminentPerilCall
		}
		l.floor.SetCall(now, indicator, l.raised())
	}
	before := l.shown
	l.shown = call
	switch {
	case call.State == Active && before.State != Active:
		l.e.emit(CallStarted{Stamp{now}, call})
	case call.State == Offered && before.State != Offered:
		l.e.emit(CallOffered{Stamp{now}, call})
	case call.State != Calling && !reflect.DeepEqual(before, call):
		l.e.emit(CallChanged{Stamp{now}, call})
	}
	l.settleFloor(now)
}
