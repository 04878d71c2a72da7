package spare

import (
	"cmp"
	"context"
	"maps"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/sdk/mc"
)

const (
	// A reminder is sent again until its handset has registered. One may be lost, or leave before the
	// network knows where the address is. And a handset refreshes at once only if the terms are not news to it.
	remindRounds, remindInterval = 10, time.Second
	// A large site is reminded at about the rate at which its answers can be served.
	remindBatch, remindPause = 64, 20 * time.Millisecond
)

// Handset says how to reach a user. Reminder is nil if they cannot be reached any more.
type Handset struct {
	User     mc.UserID            `json:"user"`
	Reminder *signalling.Reminder `json:"reminder,omitzero"`
}

// Handsets notes whose registration or presence has changed. It is a site.Observer, and has one entry for each user who came.
type Handsets struct {
	mu      sync.Mutex
	changes uint64
	latest  map[mc.UserID]uint64
}

// NewHandsets returns one that has seen nobody.
func NewHandsets() *Handsets { return &Handsets{latest: map[mc.UserID]uint64{}} }

// Changed notes a user.
func (h *Handsets) Changed(user mc.UserID) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.changes++
	h.latest[user] = h.changes
}

// Presence implements site.Observer.
func (h *Handsets) Presence(_ time.Time, c discovery.Change) { h.Changed(cmp.Or(c.New, c.Old).User.ID) }

// Call implements site.Observer.
func (*Handsets) Call(time.Time, calls.Change) {}

func (h *Handsets) changedAfter(change uint64) (users []mc.UserID, latest uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if change == h.changes {
		return nil, change
	}
	for user, at := range h.latest {
		if at > change {
			users = append(users, user)
		}
	}
	return users, h.changes
}

func (p *Pair) describe(users []mc.UserID) (handsets []Handset) {
	for _, user := range users {
		handsets = append(handsets, Handset{user, p.o.Connectivity.Reminder(user)})
	}
	return handsets
}

func (p *Pair) keep(handsets []Handset) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, h := range handsets {
		if p.reminders[h.User] = h.Reminder; h.Reminder == nil {
			delete(p.reminders, h.User)
		}
	}
}

func (p *Pair) remindSoon() {
	select {
	case p.takeovers <- struct{}{}:
	default:
	}
}

func (p *Pair) remindAtTakeovers(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.takeovers:
		}
		for round := 1; round <= remindRounds; round++ {
			if !p.remind(ctx, round == remindRounds) {
				break
			}
		}
	}
}

// remind does one round, and reports whether another may be needed.
func (p *Pair) remind(ctx context.Context, last bool) (more bool) {
	p.mu.Lock()
	active, waiting := p.active, maps.Clone(p.reminders)
	if active && last {
		clear(p.reminders)
	}
	p.mu.Unlock()
	if !active {
		return false
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	sent := 0
	for user, r := range waiting {
		if p.o.SIP.Registered(user) {
			p.keep([]Handset{{User: user}})
			continue
		}
		p.o.SIP.Remind(ctx, user, r)
		if sent++; sent%remindBatch == 0 && !sleep(ctx, remindPause) {
			return false
		}
	}
	return sent > 0 && sleep(ctx, remindInterval)
}
