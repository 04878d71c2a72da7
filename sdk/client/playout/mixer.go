// Package playout turns the voice that a handset receives into sound for a speaker.
//
// Packets come late, out of order or not at all, and from several talkers at once. A [Mixer] holds
// each talker's in a jitter buffer, conceals those that are missing, and mixes the talkers, with
// emergencies on top. It has no clock and no goroutine: the caller gives it events and the time.
//
// A jitter buffer holds packets for as long as 98% of the last 250 needed, and 20 ms more: from 40 to 300 ms.
// Delay that is no longer needed is won back by shorter pauses and slightly faster speech, so a backlog of up to
// 4 s is played whole. After 100 ms without packets a talker counts as silent. While an emergency call is heard,
// other calls are 12 dB lower. Of more than 16 talkers the latest are left out, unless they are in an emergency call.
package playout

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
)

const (
	maxTalkers = 16
	maxLag     = 400 * time.Millisecond // of the player; beyond it, what was missed is dropped
	lowered    = 0.25                   // the volume of other talkers during an emergency: 12 dB down
	knee       = 0.75 * math.MaxInt16   // above it, a sum of talkers is compressed so that it does not clip
)

// ErrNotBuiltIn is the error for voice in AMR-WB. Its packets still take their turn in [Part], but make no sound.
var ErrNotBuiltIn = audio.ErrNotBuiltIn

// Mixer is the playout stage of one handset. The zero value is ready. It is not safe for concurrent use.
type Mixer struct {
	talkers     []*talker // in the order in which they began to talk
	emergencies map[client.Target]bool
	end         time.Time // of the last frame
}

// Frame is client.FrameTime of sound.
type Frame struct {
	At    time.Time // when it is due
	PCM   []int16   // client.FrameSamples of it
	Parts []Part    // one for each talker: emergencies first, and then whoever began first
}

// Part is one talker's share of a frame. It is for those who pass packets on, or measure their delay.
type Part struct {
	Codec client.Codec

	// Packets are those whose turn has come, in order. The time of each is when its sound starts.
	Packets []client.Voice
}

// Add takes an event of the client. Give it all of them: besides voice, it
// learns from them when a burst is over, and which calls are emergencies.
// An error says why a packet will not be heard.
func (m *Mixer) Add(event client.Event) error {
	switch e := event.(type) {
	case client.Voice:
		return m.addVoice(e)
	case client.CallStarted:
		m.setEmergency(e.Target, e.Emergency)
	case client.CallChanged:
		m.setEmergency(e.Target, e.Emergency)
	case client.CallEnded:
		m.setEmergency(e.Target, false)
		m.endBursts(e.At, func(s source) bool { return s.target == e.Target })
	case client.FloorChanged:
		m.endBursts(e.At, func(s source) bool { return s.target == e.Target && s.ssrc != e.SSRC })
	}
	return nil
}

func (m *Mixer) setEmergency(call client.Target, on bool) {
	if m.emergencies == nil {
		m.emergencies = map[client.Target]bool{}
	}
	if delete(m.emergencies, call); on {
		m.emergencies[call] = true
	}
}

func (m *Mixer) urgent(t *talker) bool { return m.emergencies[t.target] }

func (m *Mixer) endBursts(at time.Time, over func(source) bool) {
	for _, t := range m.talkers {
		if over(t.source) && t.ended.IsZero() {
			t.ended = at
		}
	}
}

func (m *Mixer) addVoice(v client.Voice) error {
	from := source{v.Target, v.SSRC, audio.Codec(v.Codec)}
	lasts := from.codec.Duration(v.Payload)
	if lasts == 0 || lasts > maxPacket {
		return fmt.Errorf("a packet is not up to %v of %.40s", maxPacket, v.Codec)
	}
	t := &talker{source: from}
	if i := slices.IndexFunc(m.talkers, func(t *talker) bool { return t.source == from }); i >= 0 {
		if t = m.talkers[i]; t.idle() {
			m.talkers = append(slices.Delete(m.talkers, i, i+1), t)
		}
	} else if !m.admit(t) {
		return errors.New("too many are talking at once")
	}
	t.add(v, lasts)
	return from.codec.BuiltIn()
}

// admit adds a talker, if need be in place of one who is silent or less urgent.
func (m *Mixer) admit(t *talker) bool {
	if len(m.talkers) == maxTalkers {
		i := slices.IndexFunc(m.talkers, (*talker).idle)
		if i < 0 && m.urgent(t) {
			i = slices.IndexFunc(m.talkers, func(other *talker) bool { return !m.urgent(other) })
		}
		if i < 0 {
			return false
		}
		m.talkers = slices.Delete(m.talkers, i, i+1)
	}
	m.talkers = append(m.talkers, t)
	return true
}

// Next returns when Play next has a frame, or the zero time if there is nothing to play. Add may change that.
func (m *Mixer) Next() (next time.Time) {
	for _, t := range m.talkers {
		switch {
		case t.playing:
			return m.end
		case !t.idle() && (next.IsZero() || t.start().Before(next)):
			next = t.start()
		}
	}
	if !next.IsZero() && next.Before(m.end) {
		return m.end
	}
	return next
}

// Play returns the next frame, if one is due by now. There are none while nobody talks.
//
// A player that is late may call it again at once, to catch up. If it is
// more than 400 ms late, what it has missed is dropped, so that delay cannot build up.
func (m *Mixer) Play(now time.Time) (Frame, bool) {
	behind := now.Sub(m.Next()) > maxLag
	for at := m.Next(); !at.IsZero() && !at.After(now); at = m.Next() {
		frame := m.mix(at)
		if len(frame.Parts) > 0 && (!behind || m.end.After(now)) {
			return frame, true
		}
	}
	return Frame{}, false
}

// mix makes the frame that is due at a time.
func (m *Mixer) mix(at time.Time) Frame {
	frame := Frame{At: at, PCM: make([]int16, client.FrameSamples)}
	var sum [client.FrameSamples]float64
	emergency := false // one is heard
	for _, urgent := range []bool{true, false} {
		volume := 1.0
		if emergency {
			volume = lowered
		}
		for _, t := range m.talkers {
			if m.urgent(t) != urgent {
				continue
			}
			if pcm, packets := t.play(at); len(pcm) > 0 {
				t.addTo(&sum, pcm, volume)
				frame.Parts = append(frame.Parts, Part{client.Codec(t.codec), packets})
				emergency = emergency || t.codec.BuiltIn() == nil
			}
		}
	}
	for i, sample := range sum {
		if over := math.Abs(sample) - knee; over > 0 && len(frame.Parts) > 1 {
			const room = math.MaxInt16 - knee
			sample = math.Copysign(knee+room*math.Tanh(over/room), sample)
		}
		frame.PCM[i] = int16(sample)
	}
	m.end = at.Add(client.FrameTime)
	return frame
}

// addTo adds the talker's sound to a sum. A change of volume is spread over the frame, so that it does not click.
func (t *talker) addTo(sum *[client.FrameSamples]float64, pcm []int16, volume float64) {
	if t.volume == 0 {
		t.volume = volume
	}
	for i, sample := range pcm {
		sum[i] += float64(sample) * (t.volume + (volume-t.volume)*float64(i)/float64(len(sum)))
	}
	t.volume = volume
}
