package client

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"example.com/iopsgw/sdk/client/internal/floorctl"
	"example.com/iopsgw/sdk/mc"
)

func (e *engine) press(now time.Time, to Target) error {
	if err := e.call(now, to, CallOptions{}); err != nil {
		return err
	}
	l := e.leg(to)
	l.cause = ""
	if l.floor != nil {
		l.control.prepareToTalk(now)
		l.floor.Press(now)
		l.settleFloor(now)
	} else if l.shown.State != Ended {
		l.wants = talk
	}
	return nil
}

// release is harmless without a call: the key may come up after the call has ended.
func (e *engine) release(now time.Time, to Target) error {
	if l := e.leg(to); l != nil {
		l.wants = listen
		if l.floor != nil {
			l.floor.Release(now)
			l.settleFloor(now)
		}
	}
	return nil
}

func (e *engine) askPosition(now time.Time, to Target) error {
	l, err := e.active(to)
	if err == nil {
		l.floor.AskPosition(now)
		l.settleFloor(now)
	}
	return err
}

// granted reports whether a request for the floor has its answer.
func (l *leg) granted() (bool, error) {
	if l.floor == nil && l.wants == talk {
		return false, nil
	}
	if l.floor != nil {
		switch l.floor.Status().State {
		case floorctl.Talking:
			return true, nil
		case floorctl.Requesting, floorctl.Queued:
			return false, nil
		case floorctl.Idle, floorctl.Listening:
		}
	}
	return true, l.noFloor()
}

func (l *leg) noFloor() error {
	if l.cause != "" {
		return fmt.Errorf("%w: %w", ErrNoFloor, l.cause)
	}
	return ErrNoFloor
}

// floorPriority is the one that policy has assigned, or else the user's own, but no more than the gateway lets them claim.
func (e *engine) floorPriority() uint8 {
	switch d := e.services[mc.MCPTT]; {
	case d == nil || !d.Confirms:
		return e.cfg.MCPTT.FloorPriority
	case d.FloorAssigned:
		return d.FloorPriority
	default:
		return min(e.cfg.MCPTT.FloorPriority, d.FloorPriority)
	}
}

func (e *engine) assignedTalkLimit() time.Duration {
	if d := e.services[mc.MCPTT]; d != nil {
		return d.TalkLimit
	}
	return 0
}

var (
	floorStates = [...]FloorState{
		floorctl.Idle: FloorIdle, floorctl.Listening: FloorTaken, floorctl.Requesting: FloorRequested,
		floorctl.Queued: FloorQueued, floorctl.Talking: FloorGranted,
	}
	floorCauses = [...]FloorCause{
		floorctl.Denied: Denied, floorctl.QueueFull: QueueFull, floorctl.Overridden: Overridden,
		floorctl.TimeLimit: TalkLimit, floorctl.NoVoice: NoVoice,
	}
)

func floorOf(s floorctl.Status) Floor {
	return Floor{State: floorStates[s.State], Talker: s.Talker, SSRC: s.SSRC, Position: s.Position}
}

// settleFloor moves the floor machine's output to the outbox.
func (l *leg) settleFloor(now time.Time) {
	if l.floor == nil {
		return
	}
	out, target := l.floor.Drain(), l.shown.Target
	for _, msg := range out.Send {
		l.e.send(l.local.FloorPort, netip.AddrPortFrom(l.address, l.remote.FloorPort), msg)
	}
	for _, status := range out.Changes {
		if status.State == floorctl.Talking {
			l.stream.NewBurst()
			l.cause = ""
		}
		l.cause = cmp.Or(floorCauses[status.Cause], l.cause)
		l.e.emit(FloorChanged{Stamp{now}, target, floorOf(status), floorCauses[status.Cause]})
	}
	if out.TalkWarning {
		l.e.emit(TalkWarning{Stamp{now}, target, l.e.cfg.MCPTT.TalkWarning})
	}
	if out.HangWarning {
		l.e.emit(HangWarning{Stamp{now}, target, l.e.cfg.MCPTT.HangWarning})
	}
	if out.Inactive {
		l.control.end(now, Inactive)
	}
}
