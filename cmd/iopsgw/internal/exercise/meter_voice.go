package exercise

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtp"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

type packetID struct {
	ssrc     uint32
	sequence uint16
}

// packetTrace is one packet, as it was sent and as each handset got it.
type packetTrace struct {
	id     packetID
	sent   time.Time
	sum    digest
	heard  map[mc.UserID]digest
	lostBy map[mc.UserID]bool // whose link lost it
	played []time.Time        // at the listeners, until the time of sending is known
}

type digest = [sha256.Size]byte

// trace returns a packet's trace. Others may tell of a packet before its sender does.
func (m *meter) trace(id packetID, sent bool) *packetTrace {
	p := m.packets[id]
	if p == nil {
		p = &packetTrace{id: id, heard: map[mc.UserID]digest{}, lostBy: map[mc.UserID]bool{}}
		if sent || len(m.packets) < maxSamples {
			m.packets[id] = p
		}
	}
	return p
}

// voice takes a packet that a user has sent or received.
func (m *meter) voice(user mc.UserID, v client.Voice, sent bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.trace(packetID{v.SSRC, v.Sequence}, sent)
	if !sent {
		p.heard[user] = sha256.Sum256(v.Payload)
		return
	}
	if v.First { // listeners may still be playing the last burst, but not the one before it
		for _, old := range m.earlier[user] {
			delete(m.packets, old.id)
		}
		m.earlier[user], m.bursts[user] = m.bursts[user], nil
	}
	p.sent, p.sum, m.bursts[user] = v.At, sha256.Sum256(v.Payload), append(m.bursts[user], p)
	m.measure(p)
}

// played takes a packet that has left a listener's jitter buffer.
func (m *meter) played(v client.Voice) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p := m.packets[packetID{v.SSRC, v.Sequence}]; p != nil {
		p.played = append(p.played, v.At)
		m.measure(p)
	}
}

func (m *meter) measure(p *packetTrace) {
	if p.sent.IsZero() {
		return
	}
	for _, at := range p.played {
		m.add(mouthToEar, at.Sub(p.sent)+client.FrameTime) // the first sound in a packet is a frame old when it leaves
	}
	p.played = nil
}

// lost takes a tunnelled packet that a user's link has lost. SRTP has its header in the clear too.
func (m *meter) lost(user mc.UserID, wire []byte) {
	var h rtp.Header
	p, err := packet.Parse(wire)
	if err == nil {
		_, err = h.Unmarshal(p.Payload)
	}
	if err == nil && h.Version == 2 {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.trace(packetID{h.SSRC, h.SequenceNumber}, false).lostBy[user] = true
	}
}

// heard waits until a listener has every packet of a talker's last burst, unchanged.
// Packets that the link model lost are excused, unless it lost them all.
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
	came := func(p *packetTrace) bool { return p.heard[listener] == p.sum }
	some := slices.ContainsFunc(m.bursts[talker], came)
	for i, p := range m.bursts[talker] {
		if excused := some && (p.lostBy[talker] || p.lostBy[listener]); !excused && !came(p) {
			missing = append(missing, i)
		}
	}
	return len(m.bursts[talker]), missing
}
