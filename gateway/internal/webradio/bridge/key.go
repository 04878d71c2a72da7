package bridge

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/webradio/rtc"
	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
)

const (
	// Voice is kept from the press until the floor is granted, so that the first syllable is not cut.
	maxWait    = 3 * time.Second
	maxWaiting = int(maxWait / audio.FrameTime)

	tail    = 300 * time.Millisecond // how long voice may trail the key coming up
	noVoice = time.Second            // the pause after which a key that is down counts as lost
)

var (
	errNoVoice  = errors.New("your voice is not reaching the site")
	errGaveUp   = errors.New("nothing was sent, because you let go of the key before you had the floor")
	errTooLate  = errors.New("nothing was sent, because the floor did not come in time")
	errPageAway = errors.New("the connection was lost")
)

// Press is the page's word on the latest press of its talk key. It is repeated until the page knows the outcome.
type Press struct {
	Number int       `json:"number"` // rises with each press
	To     ChannelID `json:"to"`
	Down   bool      `json:"down"`
}

// KeyState is how a press stands.
//
//	asking -> queued -> granted -> warned -> sent
//	   `---------`---------`---------`-----> failed
type KeyState string

// The states.
const (
	Asking  KeyState = "asking"
	Queued  KeyState = "queued"
	Granted KeyState = "granted"
	Warned  KeyState = "warned" // of the time limit
	Sent    KeyState = "sent"
	Failed  KeyState = "failed"
)

// Key is the answer to a Press.
type Key struct {
	Number int      `json:"number"`
	State  KeyState `json:"state,omitzero"`
	Reason string   `json:"reason,omitzero"`
	// NoVoice says that the floor was there and the voice was not, so the page should connect its sound again.
	NoVoice bool `json:"no_voice,omitzero"`
}

func (k Key) talking() bool { return k.State == Granted || k.State == Warned }
func (k Key) active() bool  { return k.talking() || k.State == Asking || k.State == Queued }

// key is the talk key. Voice and the press travel apart, and either may come first.
type key struct {
	Key
	to      client.Target
	pressed time.Time
	down    bool
	up      time.Time
	heard   time.Time // from the microphone, or when that was first due
	waiting []waiting
	uplink  uplink
	frames  int // sent
}

type waiting struct {
	at time.Time
	rtc.Packet
}

// press takes the page's word. The caller holds b.mu, as for all that follows.
func (b *Bridge) press(now time.Time, p Press) {
	k := &b.key
	if p.Number > k.Number {
		b.beginPress(now, p)
		b.changed()
	}
	if k.down && (p.Number != k.Number || !p.Down) {
		k.down, k.up = false, now
		if k.State == Queued {
			b.endPress(errGaveUp)
		} else if k.talking() {
			b.endPress(nil)
		}
	}
}

func (b *Bridge) beginPress(now time.Time, p Press) {
	k := &b.key
	to, err := b.voiceTarget(p.To)
	same := err == nil && to == k.to
	if k.active() { // the last press still waits for the floor, or the word that it ended was overtaken
		if same {
			k.Number, k.down, k.heard = p.Number, true, now // the two become one burst, and no voice of either is lost
			return
		}
		b.endPress(nil)
	}
	// What came just after the last press may be its end, or the start of this one. It must reach nobody else.
	goesOn := same && k.State == Sent
	early := slices.DeleteFunc(k.waiting, func(w waiting) bool { return now.Sub(w.at) > maxWait || !goesOn && w.at.Sub(k.up) <= tail })
	*k = key{Key: Key{Number: p.Number, State: Asking}, to: to, pressed: now, down: true, heard: now, waiting: early}
	if err == nil {
		err = b.client.Press(to)
	}
	if err != nil {
		b.endPress(err)
	} else if floor, err := b.client.Floor(to); err == nil {
		b.onFloor(now, floor, "")
	}
}

func (b *Bridge) onFloor(now time.Time, floor client.Floor, cause client.FloorCause) {
	switch k := &b.key; {
	case cause != "":
		b.endPress(cause)
	case floor.State == client.FloorQueued && !k.down:
		b.endPress(errGaveUp)
	case floor.State == client.FloorQueued:
		k.State, k.waiting = Queued, nil // the user is told to wait, and speaks when it is their turn
	case floor.State == client.FloorGranted && !k.talking():
		early := k.waiting
		k.State, k.heard, k.waiting = Granted, now, nil
		for _, w := range early {
			b.transmit(w.Packet)
		}
		if !k.down && k.active() {
			b.endPress(nil)
		}
	}
}

// Speak takes a packet from the browser's microphone, which sends only while the key is down.
func (b *Bridge) Speak(p rtc.Packet) {
	b.mu.Lock()
	defer b.mu.Unlock()
	k, now := &b.key, time.Now()
	switch k.heard = now; {
	case k.talking():
		b.transmit(p)
	case k.State == Queued:
	case k.State == Asking, !k.down: // or else it is of a press that has failed
		k.waiting = append(k.waiting[max(0, len(k.waiting)+1-maxWaiting):], waiting{now, p})
	}
}

func (b *Bridge) transmit(p rtc.Packet) {
	if !b.key.talking() {
		return
	}
	codec := b.codecOf(b.key.to)
	frames, err := b.key.uplink.add(p, codec)
	if err = cmp.Or(err, b.send(frames, codec)); err != nil {
		b.endPress(err)
	}
}

func (b *Bridge) send(frames []frame, codec audio.Codec) (err error) {
	for _, f := range frames {
		if f.coded != nil {
			_, err = b.client.SendVoice(b.key.to, f.coded, codec.Duration(f.coded))
		} else {
			_, err = b.client.SendPCM(b.key.to, f.pcm)
		}
		if err != nil {
			return err
		}
		b.key.frames++
	}
	return nil
}

// endPress gives up the floor, or the request for it. With no error, the burst is complete.
func (b *Bridge) endPress(err error) {
	k := &b.key
	if err == nil && k.talking() {
		codec := b.codecOf(k.to)
		rest, takeErr := k.uplink.take(codec, 0)
		if err = cmp.Or(takeErr, b.send(rest, codec)); err == nil && k.frames == 0 {
			err = errNoVoice
		}
	} else if err == nil {
		err = errGaveUp
	}
	_ = b.client.Release(k.to) // fails only after Close
	if k.State, k.waiting, k.uplink = Sent, nil, (uplink{}); err != nil {
		if cause, ok := errors.AsType[client.FloorCause](err); ok {
			err = cause
		}
		k.State, k.Reason, k.NoVoice = Failed, err.Error(), errors.Is(err, errNoVoice)
	}
	b.changed()
}

// watchKey ends a press whose page or microphone has gone quiet, so that a lost phone never holds the floor.
func (b *Bridge) watchKey(now time.Time) {
	switch k := &b.key; {
	case !k.active():
	case b.away.Load():
		b.endPress(errPageAway)
	case k.down && now.Sub(k.heard) > noVoice:
		b.endPress(errNoVoice)
	case !k.down && now.Sub(k.up) > maxWait:
		b.endPress(errTooLate)
	}
}
