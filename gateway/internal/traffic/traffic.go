// Package traffic holds the types that the packet path shares with the domain: who sends
// to whom, what may become of a packet, and the broadcast bearers that it may go on.
package traffic

import (
	"net/netip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/sdk/mc"
)

// Member is a discovered user in one service, as the packet path sees them. It is never changed, only replaced.
type Member struct {
	directory.Identity
	User   *directory.User
	Addr   netip.AddrPort // with port 0 if its packets are routed, not tunnelled
	NAT    NAT
	Class  mc.Class
	Groups []*directory.Group

	Availability directory.Visibility
	InEmergency  bool // anywhere
	Extended     bool // the handset uses the emergency flow and the feedback packets
}

// SharedWith reports whether another user may learn that the member is present, and where.
func (m *Member) SharedWith(other mc.ServiceID) bool {
	return other == m.ID || m.Availability.Includes(other)
}

// Group returns the member's group at an address, or nil.
func (m *Member) Group(addr netip.Addr) *directory.Group {
	for _, g := range m.Groups {
		if g.Address == addr {
			return g
		}
	}
	return nil
}

// Flow says who sent a packet, and to which of their groups or to which other member.
type Flow struct {
	From  *Member
	Group *directory.Group // or nil
	To    *Member          // or nil
}

// Delivery is a packet that was made or checked off the packet path.
type Delivery struct {
	Packet []byte // not changed afterwards
	Class  mc.Class
	To     []*Member
	// Open is the packet's flow, if that is to a group and anyone may hear it. Then it may go on a bearer.
	Open Flow
}

// BearerSet holds broadcast bearers, one to a bit. Whoever maps groups gives out the bits.
type BearerSet uint64

// Bearer is a broadcast bearer, as the packet path sees it.
type Bearer struct {
	Bit     BearerSet
	Address netip.AddrPort
	// Send must not wait, allocate or keep the packet.
	Send func(packet []byte, class mc.Class) error
}

// Activity says that a group carries voice, floor control or short data. Call
// control does not count, since its announcements go on while nobody talks.
type Activity struct {
	Group *directory.Group
	Class mc.Class
}

// Gateway is how the gateway names itself in packets of its own.
type Gateway struct {
	ID mc.ServiceID
	// Address returns the gateway's address as a handset sees it. It may make a system call, so it is not for the packet path.
	Address func(handset netip.Addr) netip.Addr
}
