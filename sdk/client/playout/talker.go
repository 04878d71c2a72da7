package playout

import (
	"cmp"
	"slices"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
)

const (
	// A radio may send 3 s at once: what was said while it waited for the floor.
	maxHeld    = 4 * time.Second
	maxPackets = 400
	maxPacket  = 200 * time.Millisecond // RFC 3551 4.2

	maxConcealed = 100 * time.Millisecond // then the talker counts as silent
	stragglers   = 100 * time.Millisecond // how long voice may trail the end of its burst
	forgetAfter  = time.Second            // of silence; then timestamps may start anywhere
	maxJump      = 10 * time.Second       // of timestamps; a longer one is a new start too

	// Delay beyond what the link needs is won back: a little in pauses, and more by faster speech.
	skipPausesFrom = 40 * time.Millisecond
	hurryFrom      = 120 * time.Millisecond
	hurryEvery     = 60 * time.Millisecond
	pauseLevel     = 330 // the highest sample of a pause: 40 dB below full scale
)

// source tells talkers apart.
type source struct {
	target client.Target
	ssrc   uint32
	codec  audio.Codec
}

// talker is the jitter buffer of one source.
//
//	       a packet            it has waited for the others
//	idle ------------> waiting ----------------------------> playing
//	  ^                                                         |
//	  +---- the burst is over, or maxConcealed is missing ------+
type talker struct {
	source
	jitter jitter

	packets []packet  // in the order of their sound
	newest  packet    // the last to arrive; it places the next
	ended   time.Time // when the floor said that the burst is over; zero while it lasts

	playing   bool
	decoder   audio.Decoder // nil if the codec has none
	played    time.Duration // the place up to which packets have had their turn
	pcm       []int16       // decoded, and not yet played
	concealed time.Duration // since the last packet
	hurried   time.Time
	volume    float64
}

type packet struct {
	client.Voice
	place, lasts time.Duration // in the talker's sound, by its timestamp
}

func (t *talker) idle() bool { return !t.playing && len(t.packets) == 0 }

func (t *talker) add(v client.Voice, lasts time.Duration) {
	step := t.codec.Span(int64(int32(v.Timestamp - t.newest.Timestamp)))
	p := packet{v, t.newest.place + step, lasts}
	if t.newest.lasts == 0 || step.Abs() > maxJump || v.At.Sub(t.newest.At) > forgetAfter {
		// It goes after all that is held, with room for packets that it has overtaken.
		p.place = t.newest.place + 2*maxJump
		t.jitter.restart()
	} else if v.First && step > 0 {
		t.jitter.restart()
	}
	if v.First && step > 0 || v.At.Sub(t.ended) > stragglers {
		t.ended = time.Time{}
	}
	t.newest = p
	t.jitter.add(p.place, v.At)

	i, held := slices.BinarySearchFunc(t.packets, p.place, func(p packet, place time.Duration) int { return cmp.Compare(p.place, place) })
	if held || p.place+p.lasts/2 < t.played { // a copy, or too late
		return
	}
	t.packets = slices.Insert(t.packets, i, p)
	var sound time.Duration
	for _, p := range t.packets {
		sound += p.lasts
	}
	for len(t.packets) > maxPackets || sound > maxHeld {
		sound -= t.take().lasts
	}
}

// take ends the turn of the first packet.
func (t *talker) take() packet {
	p := t.packets[0]
	t.packets, t.played = slices.Delete(t.packets, 0, 1), p.place+p.lasts
	return p
}

// start returns when a waiting talker begins to play.
func (t *talker) start() time.Time {
	first := slices.MinFunc(t.packets, func(a, b packet) int { return a.At.Compare(b.At) })
	return first.At.Add(t.jitter.wait())
}

// play returns up to a frame of sound for a time, and the packets that were taken for it.
func (t *talker) play(at time.Time) (pcm []int16, taken []client.Voice) {
	if !t.playing {
		if t.idle() || at.Before(t.start()) {
			return nil, nil
		}
		t.playing, t.played, t.concealed, t.volume = true, t.packets[0].place, 0, 0
		t.decoder, _ = t.codec.NewDecoder() // Mixer.Add has told of the error
	}
	for t.playing && len(t.pcm) < client.FrameSamples {
		switch now := at.Add(audio.Duration(len(t.pcm))); {
		case t.ready(now):
			p := t.take()
			t.pcm = append(t.pcm, t.catchUp(now, p, t.decode(p), len(taken) == 0)...)
			p.At, t.concealed = now, 0
			taken = append(taken, p.Voice)
		case t.over():
			t.playing, t.decoder = false, nil
		default:
			t.pcm = append(t.pcm, t.conceal(now)...)
			t.concealed += client.FrameTime
		}
	}
	n := min(len(t.pcm), client.FrameSamples)
	pcm, t.pcm = t.pcm[:n], t.pcm[n:]
	return pcm, taken
}

// ready reports whether the first packet's turn has come. After a gap it has once the gap is
// concealed and the missing packets are overdue. Waiting for them is how the buffer grows.
func (t *talker) ready(now time.Time) bool {
	if len(t.packets) == 0 {
		return false
	}
	p := t.packets[0]
	gap := p.place - t.played
	return gap < time.Millisecond || !p.First && t.concealed >= min(gap, maxConcealed) && !now.Before(t.due(p))
}

// due returns when a packet would be played with no more delay than the link needs.
func (t *talker) due(p packet) time.Time {
	return t.jitter.earliest(p.place, p.At).Add(t.jitter.wait())
}

// over reports whether there is nothing to conceal, though no packet is ready.
func (t *talker) over() bool {
	if t.concealed >= maxConcealed {
		return true
	}
	if len(t.packets) > 0 {
		return t.packets[0].First
	}
	return !t.ended.IsZero()
}

func (t *talker) decode(p packet) []int16 {
	if t.decoder != nil {
		if pcm, err := t.decoder.Decode(p.Payload); err == nil && len(pcm) > 0 {
			return pcm
		}
	}
	return make([]int16, audio.Samples(p.lasts))
}

func (t *talker) conceal(now time.Time) []int16 {
	if t.decoder == nil {
		return make([]int16, client.FrameSamples)
	}
	// The packet after the missing one may hold a copy. It is used once the missing one is given up.
	var next []byte
	if len(t.packets) > 0 {
		if p := t.packets[0]; p.place-t.played == client.FrameTime && !now.Add(client.FrameTime).Before(t.due(p)) {
			next = p.Payload
		}
	}
	return t.decoder.Conceal(next)
}

// catchUp shortens a packet's sound if it is played later than it need be. At most every second packet
// of a pause is left out, so that words stay apart.
func (t *talker) catchUp(now time.Time, p packet, pcm []int16, maySkip bool) []int16 {
	switch late := now.Sub(t.due(p)); {
	case len(t.packets) == 0 || t.packets[0].place-t.played >= time.Millisecond: // nothing could follow it yet
	case late >= max(skipPausesFrom, p.lasts) && maySkip && slices.Max(pcm) <= pauseLevel && slices.Min(pcm) >= -pauseLevel:
		return nil
	case late >= hurryFrom && now.Sub(t.hurried) >= hurryEvery:
		if shorter := audio.Shorten(pcm); len(shorter) < len(pcm) {
			t.hurried = now
			return shorter
		}
	}
	return pcm
}
