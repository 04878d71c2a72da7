package emergencyctl

import (
	"time"

	"example.com/iopsgw/sdk/mc"
)

// SetSelf changes the user's ID. Their emergencies must then be moved to it.
func (m *Machine) SetSelf(id mc.ServiceID) { m.self = id }

// Move raises the user's open emergency again under another ID or towards another target, with the same press.
func (m *Machine) Move(now time.Time, from, to Key) {
	e := m.entry(from)
	was, press := e.View, e.press
	if from.User == to.User && string(from.Group)+string(from.Peer) == string(to.Group)+string(to.Peer) {
		m.remove(e) // to the user it is the same one
	} else {
		m.finish(e, Ended, "", "it goes on under the ID, or in the group, that the site has given")
	}
	if m.Raise(now, to.EmergencyTarget, press, false, was.Location); was.Cancelling {
		m.Cancel(now, to)
	}
}

// Refuse marks an emergency of the user's as refused, where the gateway cannot be asked.
func (m *Machine) Refuse(k Key, reason string) { m.finish(m.entry(k), Refused, "", reason) }
