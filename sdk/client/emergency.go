package client

import (
	"cmp"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// Emergency is one user's emergency towards a group or a peer. The gateway keeps its record, which outlasts
// calls, timers, handsets and restarts. Only its owner, an authorised user or an operator ends it.
type Emergency struct {
	User   mc.ServiceID // whose it is
	Target Target       // the group, or the other of the two users
	State  EmergencyState
	Since  time.Time // by this handset's clock
	// Pressed is when this handset learnt of the latest press of the key. When it changes, the alarm should sound again.
	Pressed time.Time

	Cancelling bool      // this handset has asked for its end, and waits for the answer
	Location   *Location // if its owner gave one

	By string // who acknowledged it, or ended it
	// Reason says why it was refused or has ended. While it goes on, it says why
	// this handset's cancellation was refused, or why no confirmation will come.
	Reason string
}

// EmergencyState is how an emergency stands.
type EmergencyState string

// The states. Only the user's own can be pending or refused.
const (
	EmergencyPending      EmergencyState = "pending"      // the gateway has not answered yet; the Client goes on trying
	EmergencyConfirmed    EmergencyState = "confirmed"    // the gateway has stored it
	EmergencyAcknowledged EmergencyState = "acknowledged" // a dispatcher has seen it
	EmergencyRefused      EmergencyState = "refused"
	EmergencyEnded        EmergencyState = "ended"
)

// Open reports whether the emergency goes on.
func (e Emergency) Open() bool { return e.State != EmergencyRefused && e.State != EmergencyEnded }

// RaiseEmergency is the emergency key. It raises the user's emergency and sets up or upgrades the call, without
// taking the floor. at may be nil. It needs no coverage and does not wait: EmergencyChanged events follow.
// To press again sounds the dispatcher's alarm again. The zero Target is the user's first group that takes
// emergencies, which serves a handset that has not been told its groups yet.
//
// While it lasts the user is in priority state, and is never refused the floor in that call.
func (c *Client) RaiseEmergency(to Target, at *Location) error {
	opts := CallOptions{Emergency: true, Listen: true, Location: at}
	return c.do(func(now time.Time) error { return c.engine.raise(now, cmp.Or(to, c.engine.cfg.emergencyGroup()), opts) })
}

// CancelEmergency asks for the end of a user's emergency. The empty ID is this user, and any other needs MayCancelAnyEmergency.
// It needs no call and does not wait. The emergency goes on until an EmergencyChanged says that it has ended.
func (c *Client) CancelEmergency(to Target, user mc.ServiceID) error {
	return c.do(func(now time.Time) error {
		return c.engine.cancel(now, cmp.Or(to, c.engine.cfg.emergencyGroup()), cmp.Or(user, c.engine.cfg.MCPTTID))
	})
}

// Emergencies returns those that go on in the user's groups and with the user, in the order that the handset learnt of them.
func (c *Client) Emergencies() (all []Emergency) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for v := range c.engine.emergencies.Open {
		all = append(all, c.engine.describeEmergency(v))
	}
	return all
}
