// Package bridge joins one browser to one real handset of sdk/client, which runs inside the gateway.
//
// The handset signs in, is discovered and sends packets like any other. The page is its
// screen, key, microphone and speaker: it is sent the whole State, and repeats its whole Controls.
package bridge

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/webradio/rtc"
	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	// The page repeats its controls every 2 s.
	awayAfter = 5 * time.Second  // then its press ends, and senders are told that their texts have not arrived
	offAfter  = 30 * time.Second // then the user leaves the site
)

// ErrOff ends a bridge whose page has been away for too long, or has switched off.
var ErrOff = errors.New("the radio is switched off")

// Site is what a handset would have in its list of contacts. Whether the user may see or reach anybody, the gateway decides as usual.
type Site interface {
	Directory() *directory.Directory
	Present(maxAge time.Duration) []*discovery.Presence
}

// Controls are how the page's controls stand.
type Controls struct {
	Serial int         `json:"serial"` // rises, so that requests may overtake each other
	Press  Press       `json:"press"`
	Muted  []ChannelID `json:"muted"`  // groups that are heard only in an emergency
	People ChannelID   `json:"people"` // the group whose members are on the screen
	Texts  int         `json:"texts"`  // the Revision of the last text that the page has
}

// Bridge is safe for concurrent use.
type Bridge struct {
	client  *client.Client
	site    Site
	texts   *Texts
	life    context.Context
	stop    context.CancelCauseFunc
	working sync.WaitGroup
	away    atomic.Bool

	mu       sync.Mutex
	news     chan struct{} // closed when the state changes
	controls Controls
	heard    time.Time // from the page
	peer     *rtc.Peer
	key      key
	downlink downlink
	pacer    *time.Timer
	people   people
	commands []CommandID // the latest
	notices  []Notice

	// What only the handset's events tell.
	lost    map[mc.Service]error // nil for one in which the user is discovered
	link    error
	counts  map[mc.GroupID]int
	urgent  map[client.Target]bool
	refused *client.Emergency // the user's last press of the emergency key, if it was
	raised  CommandID
}

// Start starts the handset. It runs until ctx ends or the page stays away.
func Start(ctx context.Context, cfg client.Config, site Site, texts *Texts) (b *Bridge, err error) {
	now := time.Now()
	b = &Bridge{
		site: site, texts: texts, news: make(chan struct{}), heard: now, downlink: downlink{epoch: now},
		people: people{watched: map[mc.ServiceID]bool{}}, lost: map[mc.Service]error{}, counts: map[mc.GroupID]int{}, urgent: map[client.Target]bool{},
	}
	cfg.MCData.Accept = b.accept
	if b.client, err = client.Start(cfg); err != nil {
		return nil, err
	}
	b.life, b.stop = context.WithCancelCause(ctx)
	b.pacer = time.AfterFunc(time.Hour, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.play(time.Now())
	})
	return b, nil
}

// Run returns once the handset has left the site.
func (b *Bridge) Run() {
	var listening sync.WaitGroup
	listening.Go(func() {
		for event := range b.client.Events(context.Background()) { // until Close
			b.onEvent(event)
		}
	})
	for tick := time.NewTicker(time.Second); b.life.Err() == nil; {
		select {
		case now := <-tick.C:
			b.onTick(now)
		case <-b.life.Done():
			tick.Stop()
		}
	}
	b.away.Store(true)
	b.Connect(nil)
	_ = b.client.Close() // nothing is left to do about a port that does not close
	listening.Wait()
	b.working.Wait()
	b.pacer.Stop()
}

// Life returns a context that ends with the bridge.
func (b *Bridge) Life() context.Context { return b.life }

// SwitchOff makes the user leave the site.
func (b *Bridge) SwitchOff() { b.stop(ErrOff) }

// Attach is called when another page takes the handset over. Its numbers start again.
func (b *Bridge) Attach() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.key.active() {
		b.endPress(errPageAway)
	}
	b.key, b.controls = key{}, Controls{}
}

// Connect makes peer the browser's sound, and closes the one before.
func (b *Bridge) Connect(peer *rtc.Peer) {
	b.mu.Lock()
	old := peer
	if b.life.Err() == nil || peer == nil {
		old, b.peer = b.peer, peer
	}
	b.mu.Unlock()
	if old != nil {
		old.Close()
	}
}

// Control takes the page's controls.
func (b *Bridge) Control(c Controls) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.heard = time.Now()
	b.away.Store(b.life.Err() != nil)
	if c.Serial > b.controls.Serial {
		opened := c.People != b.controls.People
		b.controls = c
		b.press(b.heard, c.Press)
		b.texts.confirm(c.Texts)
		if opened {
			b.watchPeople()
			b.changed()
		}
	}
}

func (b *Bridge) onTick(now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	silence := now.Sub(b.heard)
	if silence > awayAfter {
		b.away.Store(true)
	}
	pending := func(e client.Emergency) bool { return e.State == client.EmergencyPending }
	if silence > offAfter && !slices.ContainsFunc(b.client.Emergencies(), pending) {
		b.SwitchOff()
	}
	if b.peer != nil {
		b.peer.Beat()
	}
	b.watchKey(now)
	b.watchPeople()
}

func (b *Bridge) onEvent(event client.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now, k := time.Now(), &b.key
	ofPress := func(to client.Target) bool { return k.active() && to == k.to && !event.Time().Before(k.pressed) }
	switch e := event.(type) {
	case client.Voice:
		b.hear(now, e)
		return // it changes the state only where a burst begins
	case client.FloorChanged:
		if e.State != client.FloorRequested && e.State != client.FloorQueued {
			b.downlink.release(now, e.Target, e.SSRC)
			b.play(now)
		}
		if ofPress(e.Target) {
			b.onFloor(now, e.Floor, e.Cause)
		}
	case client.TalkWarning:
		if ofPress(e.Target) && k.talking() {
			k.State = Warned
		}
	case client.CallStarted:
		b.urgent[e.Target] = e.Emergency
	case client.CallChanged:
		b.urgent[e.Target] = e.Emergency
	case client.CallEnded:
		delete(b.urgent, e.Target)
		b.downlink.release(now, e.Target, 0)
		b.play(now)
		if ofPress(e.Target) {
			b.endPress(e.Reason)
		} else {
			b.noteCallEnded(e)
		}
	case client.EmergencyChanged:
		b.noteEmergency(e.Emergency)
	default:
		b.onSignal(event)
	}
	b.changed()
}

// onSignal takes the events that are not about calls.
func (b *Bridge) onSignal(event client.Event) {
	switch e := event.(type) {
	case client.Discovered:
		if before, known := b.lost[e.Service]; !known || before != nil {
			b.watchGroups()
		}
		b.lost[e.Service] = nil
	case client.ProfileChanged:
		b.watchGroups()
	case client.Lost:
		b.lost[e.Service] = e.Cause
	case client.LinkChanged:
		b.link = e.Problem
	case client.GroupCount:
		if b.counts[e.Group] = e.Others; e.Withheld {
			delete(b.counts, e.Group)
		}
	case client.Presence:
		if _, watched := b.people.watched[e.User]; watched && e.Service == mc.MCPTT {
			b.people.watched[e.User] = e.Status == client.Present
		}
	case client.MessageUnreadable:
		b.notify("A protected text came from %s. This radio has no key to read it.", b.nameOf(mc.MCData, e.From))
	case client.MessageReport:
		b.onReport(e)
	}
}

func (b *Bridge) hear(now time.Time, v client.Voice) {
	urgent := b.urgent[v.Target]
	if audio.Codec(v.Codec).BuiltIn() == nil && (urgent || !slices.Contains(b.controls.Muted, ChannelID(v.Target.Group))) {
		b.downlink.add(now, v, urgent)
		b.play(now)
	}
}

func (b *Bridge) play(now time.Time) {
	next := b.downlink.flush(now, func(track int, p rtc.Packet) {
		if b.peer != nil {
			b.peer.Send(track, p)
		}
	})
	if !next.IsZero() {
		b.pacer.Reset(next.Sub(now))
	}
	if b.downlink.changed {
		b.downlink.changed = false
		b.changed()
	}
}

// changed wakes whoever waits for the next state.
func (b *Bridge) changed() {
	close(b.news)
	b.news = make(chan struct{})
}

// inBackground runs what waits for the gateway. The caller holds b.mu.
func (b *Bridge) inBackground(work func()) {
	if b.life.Err() == nil {
		b.working.Go(work)
	}
}
