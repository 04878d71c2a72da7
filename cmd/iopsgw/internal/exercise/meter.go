package exercise

import (
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/cmd/iopsgw/internal/radio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const maxSamples = 1 << 20 // of each delay; later ones are left out

// kpi is a delay of TS 22.179 clause 6.15.
type kpi int

const (
	accessTime kpi = iota
	callSetUp
	lateEntry
	mouthToEar
)

var kpis = [...]struct {
	name  string
	limit time.Duration
}{
	accessTime: {"access time", 300 * time.Millisecond},
	callSetUp:  {"call set-up", 1000 * time.Millisecond},
	lateEntry:  {"late entry", 350 * time.Millisecond},
	mouthToEar: {"mouth-to-ear", 300 * time.Millisecond},
}

// meter sees the events and packets of all handsets, on one clock.
type meter struct {
	mu      sync.Mutex
	samples [len(kpis)][]time.Duration
	ready   map[string]time.Time // when each user was last switched on
	calling map[leg]*attempt
	pressed map[leg]time.Time
	inCall  map[leg]bool
	bursts  map[mc.UserID][]*packetTrace // the last of each talker
	earlier map[mc.UserID][]*packetTrace // and the one before
	packets map[packetID]*packetTrace    // of those bursts, and those heard before their sender has told of them
}

// leg is a user's part in the call with a target, by the names in events.
type leg struct{ user, target string }

type attempt struct {
	at       time.Time
	measured bool
}

func newMeter() *meter {
	return &meter{
		ready: map[string]time.Time{}, calling: map[leg]*attempt{}, pressed: map[leg]time.Time{}, inCall: map[leg]bool{},
		bursts: map[mc.UserID][]*packetTrace{}, earlier: map[mc.UserID][]*packetTrace{}, packets: map[packetID]*packetTrace{},
	}
}

func (m *meter) add(k kpi, d time.Duration) {
	if len(m.samples[k]) < maxSamples {
		m.samples[k] = append(m.samples[k], d)
	}
}

// event takes an event of the user whom events call name.
func (m *meter) event(name string, e radio.Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	own := leg{name, e.Get("target")}
	switch e.Name {
	case "ready":
		m.ready[name] = e.At
	case "calling":
		m.calling[own] = &attempt{at: e.At}
	case "call-offered": // a person's time to answer is no delay of the system's
		m.reached(own, e)
	case "call-started":
		m.inCall[own] = true
		if a := m.calling[own]; a != nil && !a.measured && e.Get("by") != name && e.Get("by") != own.target {
			a.measured = true
			m.add(lateEntry, e.At.Sub(a.at))
		} else {
			m.reached(own, e)
		}
	case "call-ended":
		delete(m.inCall, own)
		delete(m.calling, own)
	case "pressed":
		if delete(m.pressed, own); m.inCall[own] {
			m.pressed[own] = e.At
		}
	case "floor":
		if at, waiting := m.pressed[own]; waiting && e.Get("state") == string(client.FloorGranted) && e.At.After(at) {
			m.add(accessTime, e.At.Sub(at))
		}
		if state := client.FloorState(e.Get("state")); state == client.FloorGranted || state == client.FloorQueued || e.Get("reason") != "" {
			delete(m.pressed, own) // nor is waiting for another talker
		}
	}
}

// reached notes that a call has come to another handset. The first to get it ends the set-up.
func (m *meter) reached(own leg, e radio.Event) {
	caller := leg{e.Get("by"), own.target}
	if caller.user == own.target { // a private call
		caller.target = own.user
	}
	if a := m.calling[caller]; a != nil && !a.measured && caller.user != own.user && m.arrived(own.user, a.at) {
		a.measured = true
		m.add(callSetUp, e.At.Sub(a.at))
	}
}

// arrived reports whether a user was on the air by some time. One who came later says nothing of a set-up.
func (m *meter) arrived(user string, by time.Time) bool {
	at, on := m.ready[user]
	return on && !at.After(by)
}

// delays returns the figures of each delay that has samples.
func (m *meter) delays() []Delay {
	m.mu.Lock()
	defer m.mu.Unlock()
	delays := []Delay{}
	ms := func(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
	for k, samples := range m.samples {
		if slices.Sort(samples); len(samples) > 0 {
			rank := func(percent int) float64 { return ms(percentile(samples, percent)) }
			delays = append(delays, Delay{kpis[k].name, len(samples), rank(50), rank(95), rank(99), ms(kpis[k].limit)})
		}
	}
	return delays
}

// percentile takes the nearest rank.
func percentile(sorted []time.Duration, percent int) time.Duration {
	return sorted[(percent*len(sorted)+99)/100-1]
}
