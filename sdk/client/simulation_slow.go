//go:build slow

package client

import (
	"math/rand/v2"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Simulated is a handset's engine with no sockets and no clock. It lets the tests in gateway/internal/simulation,
// which cannot see this package's insides, join real engines to the real gateway. It is built only for them, and is no API.
type Simulated struct{ e *engine }

// SimulatedOutput is what the engine wants done.
type SimulatedOutput struct {
	Packets  [][]byte
	Events   []Event
	Lookups  map[mc.Service][]mc.ServiceID
	Requests []*body.EmergencyRequest
	Refresh  bool
	Next     time.Time // when Tick is due
}

// NewSimulated takes a config that has its Address.
func NewSimulated(cfg Config, rng *rand.Rand) (Simulated, error) {
	full, err := cfg.completed()
	if err != nil {
		return Simulated{}, err
	}
	return Simulated{newEngine(full, rng, func(Message) bool { return true })}, nil
}

// Drain returns what the engine wants done, and forgets it.
func (s Simulated) Drain() SimulatedOutput {
	out := s.e.drain()
	o := SimulatedOutput{Packets: out.packets, Events: out.events, Requests: out.requests, Refresh: out.refresh, Next: s.e.next()}
	for _, who := range out.lookups {
		if o.Lookups == nil {
			o.Lookups = map[mc.Service][]mc.ServiceID{}
		}
		o.Lookups[who.service] = append(o.Lookups[who.service], who.id)
	}
	return o
}

// Tick runs the timers that are due.
func (s Simulated) Tick(now time.Time) { s.e.tick(now) }

// Receive takes a packet from the tunnel.
func (s Simulated) Receive(now time.Time, whole []byte) { s.e.receive(now, whole) }

// Signal takes a Discovered, a Lost or a Presence.
func (s Simulated) Signal(e Event) { s.e.signal(e) }

// Answered takes the response to a request.
func (s Simulated) Answered(now time.Time, q *body.EmergencyRequest, r *body.EmergencyResponse) {
	s.e.emergencyAnswered(now, q, r)
}

// Notified takes a notice of emergencies.
func (s Simulated) Notified(now time.Time, n *body.EmergencyNotify) { s.e.emergenciesNotified(now, n) }

// Raise is Client.RaiseEmergency.
func (s Simulated) Raise(now time.Time, to Target) error {
	return s.e.raise(now, to, CallOptions{Emergency: true})
}

// Cancel is Client.CancelEmergency.
func (s Simulated) Cancel(now time.Time, to Target, user mc.ServiceID) error {
	return s.e.cancel(now, to, user)
}

// Press is Client.Press.
func (s Simulated) Press(now time.Time, to Target) error { return s.e.press(now, to) }

// Release is Client.Release.
func (s Simulated) Release(now time.Time, to Target) error { return s.e.release(now, to) }

// SendVoice is Client.SendVoice.
func (s Simulated) SendVoice(now time.Time, to Target, frame []byte, d time.Duration) (Voice, error) {
	return s.e.sendVoice(now, to, frame, d)
}

// Send is Client.Send.
func (s Simulated) Send(now time.Time, m Message) (Message, error) { return s.e.sendMessage(now, m) }
