// Package radio is a handset for people: the client library with sound, a small language of
// commands and events, and two interfaces, one for a terminal and one for scripts.
package radio

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxUnread = 256 // messages whose senders wait for a read report
	maxBursts = 64  // heard at once

	stragglers = 100 * time.Millisecond // how long voice may trail the release of the floor
	nameWait   = 300 * time.Millisecond // and how long it may be ahead of the floor message that names its talker
)

// Options are a radio's sound input and output, and which events it emits.
type Options struct {
	Microphone string         // a WAV file, played at each press; or else a pipe of PCM
	Speaker    string         // a pipe or file for PCM
	Record     string         // a new WAV file, written by Close
	RTPIn      netip.AddrPort // takes the microphone as RTP
	RTPOut     netip.AddrPort // is sent what is heard, as RTP

	Roaming Roaming

	Apps []string // the applications whose messages are taken
	Dir  string   // where the files in commands are

	OnVoice func(v client.Voice, sent bool) // if set, sees each packet
	OnPlay  func(client.Voice)              // if set, sees each packet again when it leaves the jitter buffer
}

// Radio is one handset. Its methods may be called concurrently.
type Radio struct {
	names
	cfg     client.Config // as it was given; the client has the one in force
	opts    Options
	client  *client.Client
	mic     *microphone
	outputs *outputs
	roamer  *roamer
	bursts  map[uint32]*burst // being heard, by SSRC; they belong to listen
	ended   client.Voice      // the SSRC and the time of the last burst to end; likewise

	shortfall uint8               // of the floor priority, as last told; it belongs to listen too
	keyless   map[mc.GroupID]bool // told of; likewise

	ctx      context.Context
	stop     context.CancelFunc
	working  sync.WaitGroup // commands in the background, and the key
	roaming  sync.WaitGroup // moves to and from the primary
	listened chan struct{}

	emitting sync.Mutex // events are emitted one at a time
	onEvent  func(Event)

	mu        sync.Mutex
	key       *key
	patched   client.Target
	patchedAt time.Time       // when the patch last asked for the floor: a refused one does not ask with every frame
	received  *client.Message // the last
	unread    []client.MessageID
}

// burst is what has been heard of a talker.
type burst struct {
	client.Voice      // the first packet to arrive
	told         bool // of its start
	packets      int
	low, high    int // sequence numbers, from that packet's
}

// place returns how far a packet is from the first to arrive, however often the sequence number has wrapped.
func (b *burst) place(v client.Voice) int {
	return b.high + int(int16(v.Sequence-b.Sequence-uint16(b.high)))
}

// Start starts a radio, which calls onEvent with each event until Close returns. It does not wait for the gateway.
func Start(cfg client.Config, opts Options, onEvent func(Event)) (r *Radio, err error) {
	r = &Radio{
		names: newNames(cfg), cfg: cfg, opts: opts, onEvent: onEvent, listened: make(chan struct{}),
		bursts: map[uint32]*burst{}, keyless: map[mc.GroupID]bool{},
	}
	cfg.MCData.Applications = map[string]func(client.Message){}
	for _, app := range opts.Apps {
		cfg.MCData.Applications[app] = func(m client.Message) { r.emit(r.message(time.Now(), "application", m)) }
	}
	if r.roamer, err = newRoamer(cfg, opts.Roaming); err != nil {
		return nil, err
	}
	if r.mic, err = openMicrophone(opts); err != nil {
		return nil, err
	}
	if r.client, err = client.Start(cfg); err != nil {
		return nil, errors.Join(err, r.mic.close())
	}
	if r.outputs, err = openOutputs(opts, r.fail); err != nil {
		return nil, errors.Join(err, r.mic.close(), r.client.Close())
	}
	r.ctx, r.stop = context.WithCancel(context.Background())
	r.learnGroups()
	go r.listen()
	r.working.Go(func() { r.fail(r.mic.run(r.ctx, r.onMicFrame)) })
	return r, nil
}

// Ready waits until the gateway has discovered the user, or one who starts away is registered with the primary.
func (r *Radio) Ready(ctx context.Context) error {
	ready := r.client.Ready
	if r.roamer.Away {
		ready = r.join
	}
	if err := ready(ctx); err != nil {
		return err
	}
	r.learnGroups() // a command may come before listen has read the event
	r.say("ready", "user", string(r.cfg.ID), "address", r.client.Addr().String(), "rtp_in", r.mic.address())
	return nil
}

// Close leaves all calls and the site, and writes the recording. No Do may be running or follow.
func (r *Radio) Close() error {
	r.stop()
	err := r.mic.close()
	r.working.Wait()
	err = errors.Join(err, r.client.Close())
	<-r.listened
	r.roaming.Wait()
	_, left := r.roam()
	return errors.Join(err, left, r.outputs.close())
}

func (r *Radio) emit(e Event) {
	r.emitting.Lock()
	defer r.emitting.Unlock()
	r.onEvent(e)
}

func (r *Radio) say(name string, pairs ...any) { r.emit(newEvent(time.Now(), name, pairs...)) }

// fail tells of an error that no caller waits for.
func (r *Radio) fail(err error) {
	if err != nil && r.ctx.Err() == nil {
		r.say("error", "reason", err.Error())
	}
}

func (r *Radio) listen() {
	defer close(r.listened)
	for event := range r.client.Events(context.Background()) {
		r.outputs.add(event)
		switch e := event.(type) {
		case client.Voice:
			r.hear(e)
		case client.FloorChanged:
			if e.State != client.FloorRequested && e.State != client.FloorQueued {
				r.endBursts(e.At, func(b *burst) bool { return b.Target == e.Target && (b.SSRC != e.SSRC || e.State == client.FloorIdle) })
			}
		case client.Discovered:
			if e.Service == mc.MCPTT {
				r.checkFloorPriority(e)
			}
		case client.ProfileChanged:
			r.learnGroups()
			r.checkKeys(e)
		case client.CallEnded:
			r.endBursts(e.At, func(b *burst) bool { return b.Target == e.Target })
		case client.MessageReceived:
			r.mu.Lock()
			if r.received = &e.Message; e.WantRead {
				r.unread = append(r.unread[max(0, len(r.unread)+1-maxUnread):], e.ID)
			}
			r.mu.Unlock()
		}
		r.follow(event)
		for _, e := range r.describe(event) {
			r.emit(e)
		}
	}
}

func (r *Radio) hear(v client.Voice) {
	if r.opts.OnVoice != nil {
		r.opts.OnVoice(v, false)
	}
	b := r.bursts[v.SSRC]
	if b == nil && !v.First && v.SSRC == r.ended.SSRC && v.At.Sub(r.ended.At) < stragglers {
		return
	}
	if b == nil || v.First && b.place(v) > 0 {
		r.endBursts(v.At, func(b *burst) bool { return b.SSRC == v.SSRC || len(r.bursts) >= maxBursts })
		b = &burst{Voice: v}
		r.bursts[v.SSRC] = b
	}
	n := b.place(v)
	b.packets, b.low, b.high = b.packets+1, min(b.low, n), max(b.high, n)
	b.First, b.Talker = b.First || v.First, cmp.Or(b.Talker, v.Talker)
	if b.Talker != "" || v.At.Sub(b.At) >= nameWait {
		r.tellStart(v.At, b)
	}
}

func (r *Radio) tellStart(at time.Time, b *burst) {
	if !b.told {
		b.told = true
		r.emit(newEvent(at, "voice-started", "target", r.of(b.Target), "from", r.user(b.Talker), "codec", string(b.Codec)))
	}
}

func (r *Radio) endBursts(at time.Time, over func(*burst) bool) {
	maps.DeleteFunc(r.bursts, func(_ uint32, b *burst) bool {
		if !over(b) {
			return false
		}
		r.tellStart(at, b)
		r.ended.SSRC, r.ended.At = b.SSRC, at
		r.emit(newEvent(at, "voice-ended", "target", r.of(b.Target), "from", r.user(b.Talker),
			"packets", b.packets, "lost", max(0, b.high-b.low+1-b.packets), "first", b.First))
		return true
	})
}

// callWith returns the call with a target, if there is one.
func (r *Radio) callWith(to client.Target) (client.Call, bool) {
	calls := r.client.Calls()
	if i := slices.IndexFunc(calls, func(c client.Call) bool { return c.Target == to }); i >= 0 {
		return calls[i], true
	}
	return client.Call{}, false
}

// serviceOf returns the service in which a target is watched.
func (r *Radio) serviceOf(t client.Target) mc.Service {
	return cmp.Or(r.groups.service(t.Group), mainService(r.client.Config()))
}

func mainService(cfg client.Config) mc.Service {
	if cfg.MCPTTID == "" && cfg.MCDataID != "" {
		return mc.MCData
	}
	return mc.MCPTT
}
