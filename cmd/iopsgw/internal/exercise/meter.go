package exercise

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math"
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
	packets map[packetID]*packetTrace    // of those bursts, and those heard before their sender has told of them
}

// leg is a user's part in the call with a target, by the names in events.
type leg struct{ user, target string }

type attempt struct {
	at       time.Time
	measured bool
}

type packetID struct {
	ssrc     uint32
	sequence uint16
}

// packetTrace is one packet, as it was sent and as each handset got it.
type packetTrace struct {
	id    packetID
	sent  reception
	heard map[mc.UserID]reception
}

type reception struct {
	at  time.Time
	sum [sha256.Size]byte
}

func newMeter() *meter {
	return &meter{
		ready: map[string]time.Time{}, calling: map[leg]*attempt{}, pressed: map[leg]time.Time{}, inCall: map[leg]bool{},
		bursts: map[mc.UserID][]*packetTrace{}, packets: map[packetID]*packetTrace{},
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

// voice takes a packet. A listener may tell of it before its sender does.
func (m *meter) voice(user mc.UserID, v client.Voice, sent bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	id, seen := packetID{v.SSRC, v.Sequence}, reception{v.At, sha256.Sum256(v.Payload)}
	p := m.packets[id]
	if p == nil {
		p = &packetTrace{id: id, heard: map[mc.UserID]reception{}}
		if !sent && len(m.packets) >= maxSamples {
			return
		}
		m.packets[id] = p
	}
	// The first sound in a packet is a frame old when the packet leaves.
	if !sent {
		if p.heard[user] = seen; !p.sent.at.IsZero() {
			m.add(mouthToEar, seen.at.Sub(p.sent.at)+client.FrameTime)
		}
		return
	}
	for _, heard := range p.heard {
		m.add(mouthToEar, heard.at.Sub(seen.at)+client.FrameTime)
	}
	if v.First {
		for _, old := range m.bursts[user] {
			delete(m.packets, old.id)
		}
		m.bursts[user] = nil
	}
	p.sent, m.bursts[user] = seen, append(m.bursts[user], p)
}

// heard waits until a listener has every packet of a talker's last burst, unchanged.
func (m *meter) heard(ctx context.Context, listener, talker mc.UserID) error {
	for {
		total, missing := m.missing(listener, talker)
		switch {
		case total > 0 && len(missing) == 0:
			return nil
		case ctx.Err() == nil:
			time.Sleep(client.FrameTime / 2)
		case total == 0:
			return &Failure{Expected: fmt.Sprint("a burst from ", talker), Happened: []string{fmt.Sprint(talker, " has sent no voice")}}
		default:
			return &Failure{
				Expected: fmt.Sprintf("all %d packets of the last burst from %s", total, talker),
				Happened: []string{fmt.Sprintf("%d are missing or changed, from packet %d on", len(missing), missing[0]+1)},
			}
		}
	}
}

func (m *meter) missing(listener, talker mc.UserID) (total int, missing []int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, p := range m.bursts[talker] {
		if p.heard[listener].sum != p.sent.sum {
			missing = append(missing, i)
		}
	}
	return len(m.bursts[talker]), missing
}

// delays returns the figures of each delay that has samples. A percentile is the nearest rank.
func (m *meter) delays() []Delay {
	m.mu.Lock()
	defer m.mu.Unlock()
	delays := []Delay{}
	ms := func(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
	for k, samples := range m.samples {
		if slices.Sort(samples); len(samples) > 0 {
			rank := func(percent int) float64 { return ms(samples[int(math.Ceil(float64(percent*len(samples))/100))-1]) }
			delays = append(delays, Delay{kpis[k].name, len(samples), rank(50), rank(95), rank(99), ms(kpis[k].limit)})
		}
	}
	return delays
}
