package bridge

import (
	"bytes"
	"time"

	"example.com/iopsgw/gateway/internal/webradio/rtc"
	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	// A browser plays a backlog too fast to understand. So a packet leaves at most this long before its turn.
	lead = 60 * time.Millisecond
	// The timer is set for later than that. While packets come steadily, each sends an earlier one, and it never fires.
	timerLead = 20 * time.Millisecond

	maxSlip   = 300 * time.Millisecond // of a packet from its turn; beyond it, the rest of the burst is timed anew
	maxQueued = 250                    // packets of one track: 5 s

	// Without silence before a burst a browser fades it in, and without silence after it, draws its last sound out.
	framesAfter = 5
	overtaken   = 2 // frames of room, when the first packet to come is not the burst's first

	stragglers = 30 * time.Millisecond // how long voice may trail the release of the floor
	abandoned  = time.Second           // the pause that ends a burst whose floor is never released
)

var silentFrames = map[audio.Codec][]byte{
	audio.PCMU: bytes.Repeat([]byte{0xff}, audio.FrameSamples),
	audio.PCMA: bytes.Repeat([]byte{0xd5}, audio.FrameSamples),
	audio.Opus: {0xf8, 0xff, 0xfe},
}

// downlink puts the talkers that a handset hears on a browser's tracks. Payloads are not touched, and loss and
// reordering stay as they came, for the browser's own jitter buffer. It is given the time, and has no lock.
type downlink struct {
	epoch   time.Time // that timestamps count from
	tracks  [rtc.Tracks]track
	bursts  int
	changed bool // who is on which track
}

// track is one RTP stream, with sequence numbers of its own and the wall clock for timestamps.
type track struct {
	burst    *burst // the latest
	sequence uint16 // the next that is free
	free     time.Time
	queue    []queued
}

type queued struct {
	turn time.Time
	rtc.Packet
}

type burst struct {
	number int
	target client.Target
	talker mc.ServiceID
	ssrc   uint32
	codec  audio.Codec
	urgent bool

	low, high uint16 // the talker's sequence numbers that have a place so far
	offset    uint16 // from the talker's to the track's

	// The talker's timestamp stamp has its turn at start.
	stamp uint32
	start time.Time

	ends     time.Time // unless more comes
	released bool
	over     bool
}

// add takes a packet. If every track is busy with something as urgent, it is not heard.
func (d *downlink) add(now time.Time, v client.Voice, urgent bool) {
	t := d.trackOf(now, v, urgent)
	if t == nil || len(t.queue) >= maxQueued {
		return
	}
	b := t.burst
	if int16(v.Sequence-b.low) < 0 {
		return
	}
	if b.urgent != urgent || b.talker == "" && v.Talker != "" {
		b.urgent, b.talker, d.changed = urgent, v.Talker, true
	}
	turn := b.start.Add(b.codec.Span(int64(int32(v.Timestamp - b.stamp))))
	if int16(v.Sequence-b.high) >= 0 {
		if next := due.Latest(now, t.free); turn.Before(now.Add(-maxSlip)) || turn.After(next.Add(maxSlip)) {
			b.stamp, b.start, turn = v.Timestamp, next, next
		}
		b.high, t.sequence, t.free = v.Sequence, v.Sequence+b.offset+1, turn.Add(b.codec.Duration(v.Payload))
	}
	if !b.released {
		b.ends = due.Latest(now, t.free).Add(abandoned)
	}
	t.queue = append(t.queue, queued{turn, rtc.Packet{
		Codec: b.codec, Sequence: v.Sequence + b.offset, Timestamp: b.codec.Ticks(b.start.Sub(d.epoch)) + v.Timestamp - b.stamp, Payload: v.Payload,
	}})
}

// trackOf returns the track of the packet's burst, which it begins if need be.
func (d *downlink) trackOf(now time.Time, v client.Voice, urgent bool) *track {
	var best *track
	bestRank := 0
	for i := range d.tracks {
		t, rank := &d.tracks[i], 0
		b := t.burst
		same := b != nil && b.target == v.Target && b.ssrc == v.SSRC && b.codec == audio.Codec(v.Codec)
		switch newer := same && int16(v.Sequence-b.high) > 0; {
		case same && !b.over && (!v.First || !newer):
			return t
		case same && !v.First && (!newer || b.released) && now.Sub(b.ends) < abandoned: // too late to be played
			return nil
		case same, b != nil && b.target == v.Target && (b.released || b.over): // a call's bursts follow each other
			rank = 3
		case !t.playing():
			rank = 2
		case urgent && !b.urgent:
			rank = 1
		}
		if rank > bestRank {
			best, bestRank = t, rank
		}
	}
	if best != nil {
		d.begin(now, best, v, urgent)
	}
	return best
}

func (d *downlink) begin(now time.Time, t *track, v client.Voice, urgent bool) {
	if old := t.burst; old != nil && (old.target != v.Target || urgent && !old.urgent) && len(t.queue) > 0 {
		t.queue, t.free = nil, t.queue[0].turn // an emergency waits for no backlog
	}
	d.bursts++
	d.changed = true
	b := &burst{
		number: d.bursts, target: v.Target, talker: v.Talker, ssrc: v.SSRC, codec: audio.Codec(v.Codec), urgent: urgent,
		low: v.Sequence, high: v.Sequence, stamp: v.Timestamp,
	}
	t.burst, t.free = b, due.Latest(now, t.free)
	d.addSilence(t, true)
	if b.start = t.free; !v.First {
		b.low, b.start = b.low-overtaken, b.start.Add(overtaken*audio.FrameTime)
	}
	b.offset = t.sequence - b.low
}

func (d *downlink) addSilence(t *track, marker bool) {
	codec := t.burst.codec
	if len(t.queue) < maxQueued {
		t.queue = append(t.queue, queued{t.free, rtc.Packet{
			Codec: codec, Sequence: t.sequence, Timestamp: codec.Ticks(t.free.Sub(d.epoch)), Marker: marker, Payload: silentFrames[codec],
		}})
		t.sequence, t.free = t.sequence+1, t.free.Add(audio.FrameTime)
	}
}

// release says that in a call, nobody but ssrc has the floor now. That may be nobody.
func (d *downlink) release(now time.Time, call client.Target, ssrc uint32) {
	for i := range d.tracks {
		if b := d.tracks[i].burst; b != nil && b.target == call && b.ssrc != ssrc && !b.released && !b.over {
			b.released, b.ends = true, now.Add(stragglers)
		}
	}
}

// flush sends what is due, and returns when it must be called again, or the zero time.
func (d *downlink) flush(now time.Time, send func(track int, p rtc.Packet)) (next time.Time) {
	for i := range d.tracks {
		t := &d.tracks[i]
		if !t.playing() {
			continue
		}
		if b := t.burst; !b.over && !now.Before(b.ends) {
			b.over = true
			for range framesAfter {
				d.addSilence(t, false)
			}
		}
		sent := 0
		for ; sent < len(t.queue) && !t.queue[sent].turn.After(now.Add(lead)); sent++ {
			send(i, t.queue[sent].Packet)
		}
		if t.queue = t.queue[:copy(t.queue, t.queue[sent:])]; len(t.queue) > 0 {
			next = due.Earliest(next, t.queue[0].turn.Add(-timerLead))
		}
		if !t.burst.over {
			next = due.Earliest(next, t.burst.ends)
		}
		d.changed = d.changed || !t.playing()
	}
	return next
}

func (t *track) playing() bool { return t.burst != nil && (!t.burst.over || len(t.queue) > 0) }
