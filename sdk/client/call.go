package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/sdk/mc"
)

// Target is a group or a user: exactly one of the two is set. It also names the call with them.
type Target struct {
	Group mc.GroupID
	User  mc.ServiceID
}

// Group returns a group as a target.
func Group(id mc.GroupID) Target { return Target{Group: id} }

// User returns a user as a target. Their MCPTT ID, their MCData ID and sip:ID@REALM each find them for calls and for
// messages, unless they withhold their address from this user. A call's events have the MCPTT ID.
func User(id mc.ServiceID) Target { return Target{User: id} }

// String returns the group's ID or the user's.
func (t Target) String() string { return string(t.Group) + string(t.User) }

func (t Target) check() error {
	if (t.Group == "") == (t.User == "") {
		return fmt.Errorf("%w: name either a group or a user", ErrTarget)
	}
	if err := ie.CheckID(t.String()); err != nil {
		return fmt.Errorf("%w: the ID %w", ErrTarget, err)
	}
	return nil
}

// Call describes a group call or a private call.
type Call struct {
	Target     Target
	State      CallState
	ID         uint16
	Originator mc.ServiceID
	Codec      Codec
	Encrypted  bool

	Emergency     bool         // somebody has an emergency in it; Client.Emergencies lists them all
	EmergencyBy   mc.ServiceID // the last of them that this handset learnt of
	ImminentPeril bool         // only other makes of handset set this up

	Participants []mc.ServiceID // of a group call in confirm mode, sorted
	Location     *Location      // of a private call's caller, if given
}

// CallState is how far a call has come.
type CallState string

// The states.
const (
	Calling CallState = "calling" // being set up
	Ringing CallState = "ringing" // at the peer
	Offered CallState = "offered" // waiting for this user
	Active  CallState = "active"
	Ended   CallState = "ended"
)

// EndReason says why a call ended. It is also the error of a call that could not be set up.
type EndReason string

// The reasons.
const (
	HungUp          EndReason = "hung up" // by this user
	Released        EndReason = "released by the peer"
	Inactive        EndReason = "inactive for the hang time"
	TooLong         EndReason = "call time limit reached"
	Rejected        EndReason = "rejected"
	Busy            EndReason = "busy"
	NoAnswer        EndReason = "no answer"
	Unreachable     EndReason = "unreachable" // absent, address withheld, or silent
	MediaFailure    EndReason = "no codec in common"
	SecurityFailure EndReason = "no key in common"
	NotAllowed      EndReason = "refused by the gateway" // the user, or the emergency that the call was for
	NewProfile      EndReason = "the site has changed the user's groups or ID"
)

func (r EndReason) Error() string { return string(r) }

func endReasonOf(err error) EndReason {
	reason, _ := errors.AsType[EndReason](err)
	return reason
}

// CallOptions shape a call that this handset sets up. The zero value is an ordinary call.
type CallOptions struct {
	Emergency bool // raises one, as RaiseEmergency does; it is kept even if the call fails
	Listen    bool // do not start out holding the floor

	Confirm bool // group: members answer, and Call.Participants lists them

	Manual      bool       // private: ring, and wait for the user
	Location    *Location  // private, or an emergency: the caller's
	EncryptWith mc.GroupID // private: encrypt under the key of this group, which the peer must hold too
}

// Floor is the state of a call's floor.
type Floor struct {
	State    FloorState
	Talker   mc.ServiceID // if there is one, and its name is known
	SSRC     uint32       // of the talker's voice
	Position int          // in the queue, from 1
}

// FloorState is where the user stands.
type FloorState string

// The states.
const (
	FloorIdle      FloorState = "idle"
	FloorTaken     FloorState = "taken" // by another
	FloorRequested FloorState = "requested"
	FloorQueued    FloorState = "queued"
	FloorGranted   FloorState = "granted"
)

// FloorCause says why the user does not have the floor. It is also an error.
type FloorCause string

// The causes.
const (
	Denied     FloorCause = "another user has the floor"
	QueueFull  FloorCause = "the floor queue is full"
	Overridden FloorCause = "overridden by another user"
	TalkLimit  FloorCause = "talk time limit reached"
	NoVoice    FloorCause = "floor released for lack of voice"
)

func (c FloorCause) Error() string { return string(c) }

// Call enters a group's call, setting one up if there is none, or calls a user. It returns when
// the call is active, or with the EndReason why it never will be. If ctx ends first, it hangs up.
//
// Whoever sets a call up holds its floor, unless opts.Listen; whoever joins one does not.
func (c *Client) Call(ctx context.Context, to Target, opts CallOptions) (Call, error) {
	var call Call
	err := c.await(ctx, to,
		func(now time.Time) error { return c.engine.call(now, to, opts) },
		func(l *leg) (bool, error) {
			call = l.shown
			return call.State == Active, nil
		},
		func(now time.Time) error { return c.engine.hangup(now, to) })
	if endReasonOf(err) != "" {
		return Call{}, fmt.Errorf("calling %v: %w", to, err)
	}
	return call, err
}

// Answer accepts an offered call. CallStarted follows.
func (c *Client) Answer(to Target) error {
	return c.do(func(now time.Time) error { return c.engine.answer(now, to) })
}

// Hangup rejects, abandons or leaves a call. A group call goes on without the user, who
// is brought back in only by another call or a new emergency. It ends no emergency.
func (c *Client) Hangup(to Target) error {
	return c.do(func(now time.Time) error { return c.engine.hangup(now, to) })
}

// SetEmergency is RaiseEmergency in a call that is going on. With false it cancels the user's own
// emergency, or if they have none and are authorised, all the others'. See CancelEmergency.
func (c *Client) SetEmergency(to Target, on bool) error {
	return c.do(func(now time.Time) error { return c.engine.setEmergency(now, to, on) })
}

// Calls returns the calls that have not ended.
func (c *Client) Calls() (calls []Call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for l := range c.engine.legs() {
		if l.shown.State != Ended {
			calls = append(calls, l.shown)
		}
	}
	return calls
}

// Press is the push-to-talk key going down: it asks for the floor, first setting up an
// ordinary call if there is none. It does not wait; FloorChanged tells the outcome.
func (c *Client) Press(to Target) error {
	return c.do(func(now time.Time) error { return c.engine.press(now, to) })
}

// RequestFloor is Press, and waits until the user may talk, in the queue if need be.
// A refusal is a FloorCause or an EndReason. If ctx ends first, the request is withdrawn.
func (c *Client) RequestFloor(ctx context.Context, to Target) error {
	return c.await(ctx, to,
		func(now time.Time) error { return c.engine.press(now, to) },
		(*leg).granted,
		func(now time.Time) error { return c.engine.release(now, to) })
}

// Release is the key coming up: it gives up the floor, the request or the place in the queue.
func (c *Client) Release(to Target) error {
	return c.do(func(now time.Time) error { return c.engine.release(now, to) })
}

// AskQueuePosition asks the talker where the user is in the queue. FloorChanged follows if that has changed.
func (c *Client) AskQueuePosition(to Target) error {
	return c.do(func(now time.Time) error { return c.engine.askPosition(now, to) })
}

// Floor returns the state of an active call's floor.
func (c *Client) Floor(to Target) (floor Floor, err error) {
	err = c.do(func(time.Time) error {
		l, err := c.engine.active(to)
		if err == nil {
			floor = floorOf(l.floor.Status())
		}
		return err
	})
	return floor, err
}
