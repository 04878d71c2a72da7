// Package nexthop follows the kernel's routes and neighbours, so that the packet
// path knows without a system call which way each handset's packets leave.
package nexthop

import (
	"net/netip"
	"sync/atomic"
)

// Route is the way to one address. A Watcher writes it, and anyone may read it.
type Route struct{ hop atomic.Pointer[Hop] }

// Unknown is the route to an address that nobody follows. Its neighbour is never resolved.
var Unknown = func() *Route {
	r := new(Route)
	r.hop.Store(&Hop{Neighbour: new(Neighbour), Obstacle: "the route is not followed"})
	return r
}()

// Hop returns the first hop, or nil while that is unknown.
func (r *Route) Hop() *Hop { return r.hop.Load() }

// Hop is where packets leave, and for whom. It is immutable, and shared by all the addresses behind it.
type Hop struct {
	Neighbour *Neighbour // nil on a link that has none
	Obstacle  string     // why only the kernel can send this way; if empty, the rest is set

	Index  int // of an Ethernet interface
	From   [6]byte
	Source netip.Addr // that the kernel would choose
}

// Neighbour is an entry of the kernel's ARP or neighbour discovery table.
type Neighbour struct{ state atomic.Uint64 }

// The state is a MAC address, below these flags.
const (
	resolved = 1 << (48 + iota)
	stale
)

// Resolved reports whether the kernel can send to the neighbour without holding the packet back.
func (n *Neighbour) Resolved() bool { return n.state.Load()&resolved != 0 }

// MAC returns the neighbour's address, in the low 48 bits, if a frame may be sent straight to it. The kernel checks
// only neighbours that it sends to itself. So each time the entry goes stale, one caller is told to send that way.
func (n *Neighbour) MAC() (mac uint64, ok bool) {
	state := n.state.Load()
	if state&stale != 0 {
		n.state.CompareAndSwap(state, state&^stale)
	}
	return state & (resolved - 1), state&(resolved|stale) == resolved
}
