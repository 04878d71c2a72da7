package distribution

import (
	"context"
	"encoding/binary"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/internal/due"
)

// rxQueue is a receive queue: a socket's buffer in the kernel. A program sorts packets into them as they
// arrive, so a full buffer loses only packets of its own kind. A higher receive queue is more urgent.
type rxQueue uint32

const (
	floodQueue   rxQueue = iota // senders who overran another receive queue, and whatever is too short for the program to read
	routineQueue                // the rest
	controlQueue                // call control, floor control and short data
	alarmQueue                  // the call control that starts an emergency
	urgentQueue                 // from priority users, and in calls above the routine class
	rxQueues
)

// The program has room for this many addresses of each kind.
const (
	maxFlooders      = 64
	maxUrgentSenders = 1024
	maxUrgentGroups  = 256
)

const (
	floodFor  = 5 * time.Second
	urgentFor = 70 * time.Second // after a call's last packet: more than the longest pause between announcements

	noteInterval  = time.Second          // between two notes of one address
	steeringPause = 5 * time.Millisecond // between two programs
	maxNotes      = 256
)

// note tells of an address that floods, or of a handset or a group in an urgent call.
type note struct {
	addr   netip.Addr
	floods bool
}

// steering keeps the lists of addresses that the program is built from.
type steering struct {
	notes   chan note
	changed chan struct{}

	mu       sync.Mutex
	priority map[netip.Addr]bool // handsets whose own class is above routine
	networks []netip.Prefix      // of the handsets

	until map[note]time.Time // only run uses it
}

func newSteering(networks []netip.Prefix) *steering {
	return &steering{
		notes: make(chan note, maxNotes), changed: make(chan struct{}, 1),
		priority: map[netip.Addr]bool{}, until: map[note]time.Time{}, networks: networks,
	}
}

// tell passes on a note from the packet path, unless last shows that it did so lately.
func (s *steering) tell(now time.Time, n note, last *time.Time) {
	if now.Sub(*last) >= noteInterval {
		select {
		case s.notes <- n:
			*last = now
		default: // the next packet tries again
		}
	}
}

// tellOfFlooder leaves half of the room for the notes of urgent calls. Only the packet path sends notes, so it does not wait.
func (s *steering) tellOfFlooder(addr netip.Addr) {
	if len(s.notes) < maxNotes/2 {
		s.notes <- note{addr: addr, floods: true}
	}
}

func (s *steering) setPriority(addr netip.Addr, priority bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.priority[addr] == priority {
		return
	}
	if s.priority[addr] = priority; !priority {
		delete(s.priority, addr)
	}
	s.refresh()
}

// SetNetworks says where handsets may be. Of the routed packets, only those between such addresses, and to groups, are taken.
func (p *Plane) SetNetworks(networks []netip.Prefix) {
	p.steering.mu.Lock()
	defer p.steering.mu.Unlock()
	p.steering.networks = networks
	p.steering.refresh()
}

func (s *steering) refresh() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// plan is what the kernel is to be told.
type plan struct {
	flooders, senders, groups []uint32 // keys
	networks                  []netip.Prefix
	left                      int // addresses for which there was no room
}

// run applies a new plan whenever there is one, until ctx ends.
func (s *steering) run(ctx context.Context, apply func(plan) error, log *slog.Logger) {
	var lapse <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.changed:
		case <-lapse:
		case n := <-s.notes:
			if !s.take(time.Now(), n) {
				continue
			}
		}
		for range len(s.notes) {
			s.take(time.Now(), <-s.notes)
		}
		p, next := s.plan(time.Now())
		if err := apply(p); err != nil {
			log.Warn("arriving packets cannot be sorted by priority", "reason", err)
		} else if p.left > 0 {
			log.Warn("too many addresses to sort arriving packets by", "count", p.left)
		}
		if lapse = nil; !next.IsZero() {
			lapse = time.After(time.Until(next))
		}
		time.Sleep(steeringPause)
	}
}

// take reports whether the note is news.
func (s *steering) take(now time.Time, n note) bool {
	_, known := s.until[n]
	if s.until[n] = now.Add(urgentFor); n.floods {
		s.until[n] = now.Add(floodFor)
	}
	return !known
}

// plan forgets what has lapsed, and says when more will. Where room is short, calls come before priority state.
func (s *steering) plan(now time.Time) (p plan, next time.Time) {
	add := func(list *[]uint32, room int, addr netip.Addr) {
		if len(*list) < room {
			*list = append(*list, key(addr))
		} else {
			p.left++
		}
	}
	maps.DeleteFunc(s.until, func(_ note, until time.Time) bool { return !until.After(now) })
	for n, until := range s.until {
		switch next = due.Earliest(next, until); {
		case n.floods:
			add(&p.flooders, maxFlooders, n.addr)
		case n.addr.IsMulticast():
			add(&p.groups, maxUrgentGroups, n.addr)
		default:
			add(&p.senders, maxUrgentSenders, n.addr)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for addr := range s.priority {
		add(&p.senders, maxUrgentSenders, addr)
	}
	p.networks = s.networks
	return p, next
}

// key folds an address into what one instruction can compare. Two addresses with one key share a receive queue.
func key(addr netip.Addr) (k uint32) {
	for word := range slices.Chunk(addr.AsSlice(), 4) {
		k = k*keyFactor + binary.BigEndian.Uint32(word)
	}
	return k & keyMask
}
