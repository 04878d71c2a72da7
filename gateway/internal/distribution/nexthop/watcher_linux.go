package nexthop

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"example.com/iopsgw/gateway/internal/distribution/frame"
)

const (
	changes = unix.RTMGRP_NEIGH | unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR |
		unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_IPV4_RULE | 1<<(unix.RTNLGRP_IPV6_RULE-1)

	// valid is the kernel's NUD_VALID.
	valid = unix.NUD_PERMANENT | unix.NUD_NOARP | unix.NUD_REACHABLE | unix.NUD_PROBE | unix.NUD_STALE | unix.NUD_DELAY

	// settle lets the kernel finish a change that it has announced, and the rest of a script's changes arrive.
	settle = 20 * time.Millisecond
	retry  = time.Second

	spareNeighbours = 1024 // known beyond those at the last look, before the unused ones are let go
)

// Options are a watcher's settings.
type Options struct {
	Source  netip.Addr   // that packets are sent from; it may be unspecified
	Log     *slog.Logger // is told of each address that frames cannot be sent to
	Changed func()       // is called when links, addresses or routes may have changed
}

// Watcher keeps routes up to date, by netlink. It needs no privilege.
type Watcher struct {
	Options
	events *os.File
	kernel *netlink.Handle

	mu     sync.Mutex
	routes map[netip.Addr]followed
	fresh  map[netip.Addr]followed // not looked up yet

	// Only Run uses these.
	links      map[int]*netlink.LinkAttrs
	neighbours map[neighbourKey]*Neighbour
	hops       map[Hop]*Hop
	limit      int // on neighbours
	buffer     []byte
}

// followed is a handset's route, and the address that it leads to.
type followed struct {
	*Route
	to netip.Addr
}

type neighbourKey struct {
	index int
	addr  netip.Addr
}

// NewWatcher returns a watcher that is not running yet.
func NewWatcher(o Options) (*Watcher, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("netlink", err)
	}
	w := &Watcher{
		Options: o, events: os.NewFile(uintptr(fd), "netlink"), buffer: make([]byte, 1<<16),
		routes: map[netip.Addr]followed{}, fresh: map[netip.Addr]followed{},
	}
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: changes}); err == nil {
		w.kernel, err = netlink.NewHandle(unix.NETLINK_ROUTE)
	}
	if err != nil {
		return nil, errors.Join(os.NewSyscallError("netlink", err), w.events.Close())
	}
	return w, nil
}

// Close frees a watcher that is not running.
func (w *Watcher) Close() {
	w.events.Close()
	w.kernel.Close()
}

// Follow keeps r as the route to addr, from soon after now. With nil it forgets addr. It does not wait.
func (w *Watcher) Follow(addr netip.Addr, r *Route) { w.FollowVia(addr, addr, r) }

// FollowVia is Follow for a handset that is reached at another address, which it may share.
func (w *Watcher) FollowVia(addr, via netip.Addr, r *Route) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if r == nil {
		delete(w.routes, addr)
		delete(w.fresh, addr)
	} else if f := (followed{r, via}); w.routes[addr] != f {
		r.hop.Store(nil)
		w.routes[addr], w.fresh[addr] = f, f
		w.wake()
	}
}

func (w *Watcher) wake() { _ = w.events.SetReadDeadline(time.Unix(1, 0)) }

// Run follows the kernel until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	defer context.AfterFunc(ctx, w.wake)()
	raw, _ := w.events.SyscallConn() // it fails only for a nil file
	for outdated := true; ctx.Err() == nil; {
		if !outdated {
			_ = raw.Read(func(fd uintptr) bool {
				outdated = w.read(fd)
				return outdated
			})
			_ = w.events.SetReadDeadline(time.Time{})
			time.Sleep(settle)
		}
		_ = raw.Control(func(fd uintptr) { outdated = w.read(fd) || outdated })
		if err := w.update(outdated || len(w.neighbours) > w.limit); err != nil {
			w.Log.Warn("the links and neighbours cannot be read", "reason", err)
			time.Sleep(retry)
			outdated = true
		} else {
			outdated = false
		}
	}
}

// read takes every waiting event, and reports whether everything must be looked up again.
func (w *Watcher) read(fd uintptr) (outdated bool) {
	for {
		n, err := unix.Read(int(fd), w.buffer)
		if errors.Is(err, unix.ENOBUFS) { // events were lost
			outdated = true
			continue
		} else if err != nil {
			return outdated || len(w.neighbours) > w.limit
		}
		messages, _ := syscall.ParseNetlinkMessage(w.buffer[:n])
		for _, m := range messages {
			if m.Header.Type != unix.RTM_NEWNEIGH && m.Header.Type != unix.RTM_DELNEIGH {
				outdated = true
			} else if entry, err := netlink.NeighDeserialize(m.Data); err == nil && w.neighbours != nil {
				if m.Header.Type == unix.RTM_DELNEIGH {
					entry.State = unix.NUD_NONE
				}
				w.note(entry)
			}
		}
	}
}

func (w *Watcher) note(entry *netlink.Neigh) {
	addr, ok := netip.AddrFromSlice(entry.IP)
	if !ok || entry.Family == unix.AF_BRIDGE || entry.Flags&unix.NTF_PROXY != 0 {
		return
	}
	var state uint64
	if entry.State&valid != 0 {
		var mac [8]byte
		copy(mac[2:], entry.HardwareAddr)
		state = resolved | binary.BigEndian.Uint64(mac[:])
	}
	if entry.State&unix.NUD_STALE != 0 {
		state |= stale
	}
	w.neighbour(entry.LinkIndex, addr).state.Store(state)
}

func (w *Watcher) neighbour(index int, addr netip.Addr) *Neighbour {
	key := neighbourKey{index, addr.Unmap()}
	if w.neighbours[key] == nil {
		w.neighbours[key] = new(Neighbour)
	}
	return w.neighbours[key]
}

// update looks up the new routes, or all of them.
func (w *Watcher) update(all bool) error {
	if all {
		if err := w.survey(); err != nil {
			return err
		}
		w.Changed()
	}
	w.mu.Lock()
	due := w.fresh
	if w.fresh = map[netip.Addr]followed{}; all {
		due = maps.Clone(w.routes)
	}
	w.mu.Unlock()

	for addr, r := range due {
		hop := w.lookUp(r.to)
		if w.hops[hop] == nil {
			w.hops[hop] = &hop
		}
		if old := r.hop.Swap(w.hops[hop]); hop.Obstacle != "" && (old == nil || old.Obstacle != hop.Obstacle) {
			w.Log.Info("the fast path falls back to sockets", "peer", addr, "reason", hop.Obstacle)
		}
	}
	if all {
		w.limit = 2*len(w.neighbours) + spareNeighbours
	}
	return nil
}

// survey starts afresh from the kernel's links and neighbours.
func (w *Watcher) survey() error {
	links, linksErr := w.kernel.LinkList()
	entries, entriesErr := w.kernel.NeighList(0, unix.AF_UNSPEC)
	if err := cmp.Or(linksErr, entriesErr); err != nil {
		return err
	}
	w.links, w.neighbours, w.hops = map[int]*netlink.LinkAttrs{}, map[neighbourKey]*Neighbour{}, map[Hop]*Hop{}
	for _, link := range links {
		w.links[link.Attrs().Index] = link.Attrs()
	}
	for i := range entries {
		w.note(&entries[i])
	}
	return nil
}

func (w *Watcher) lookUp(addr netip.Addr) (hop Hop) {
	var options netlink.RouteGetOptions
	if !w.Source.IsUnspecified() {
		options.SrcAddr, hop.Source = w.Source.AsSlice(), w.Source
	}
	routes, err := w.kernel.RouteGetWithOptions(addr.AsSlice(), &options)
	if err != nil || len(routes) == 0 || w.links[routes[0].LinkIndex] == nil {
		return Hop{Obstacle: "there is no route"}
	}
	route, link, next := routes[0], w.links[routes[0].LinkIndex], addr
	if via, ok := route.Via.(*netlink.Via); ok {
		route.Gw = via.Addr
	}
	if router, ok := netip.AddrFromSlice(route.Gw); ok {
		next = router
	}
	if source, ok := netip.AddrFromSlice(route.Src); ok && !hop.Source.IsValid() {
		hop.Source = source.Unmap()
	}

	switch {
	case route.Type != unix.RTN_UNICAST:
		return Hop{Obstacle: "the address is this machine's"}
	case link.EncapType != "ether" || link.RawFlags&(unix.IFF_NOARP|unix.IFF_POINTOPOINT) != 0:
		return Hop{Obstacle: link.Name + " is not Ethernet with neighbours"}
	case route.Encap != nil:
		return Hop{Obstacle: "the route encapsulates"}
	case link.MTU < frame.Small:
		hop.Obstacle = link.Name + " has too small an MTU"
	case hop.Source.BitLen() != addr.BitLen():
		hop.Obstacle = "the route has no source address"
	}
	hop.Neighbour, hop.Index = w.neighbour(link.Index, next), link.Index
	copy(hop.From[:], link.HardwareAddr)
	return hop
}
