package connectivity

import (
	"net/netip"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Event is a Discovered, a Lost, a SameAs, a UserPresence or a GroupPresence. Each reports a change.
type Event interface{ event() }

// Discovered says that the user is discovered in a service, or that the terms have changed.
type Discovered struct {
	Service             mc.Service
	Media               netip.AddrPort // the gateway's end of the tunnel
	Local               netip.AddrPort // the handset's
	Alias               netip.Addr     // set behind a NAT
	Period              time.Duration
	Priority            bool
	AvailabilityRefused bool
	Refused             []Outcome // groups
	Extended            bool
	FloorPriority       uint8
	FloorAssigned       bool
	TalkLimit           time.Duration
}

// Lost says that the user is no longer discovered in a service. The client keeps trying.
type Lost struct {
	Service mc.Service
	Cause   error
	Refused bool // the gateway will not have the user, until somebody changes a setting
}

// SameAs says that a name which was subscribed to stands for a user's ID in the service. That ID is watched in its place.
type SameAs struct {
	Service  mc.Service
	Name, ID mc.ServiceID
}

// UserPresence is the connectivity information of a watched user.
type UserPresence struct {
	Service mc.Service
	ID      mc.ServiceID
	Status  body.Status // Discovered, NotDiscovered or Withheld
	Address netip.Addr  // if discovered
}

// GroupPresence is the number of others who are discovered in a watched group.
type GroupPresence struct {
	Service  mc.Service
	ID       mc.GroupID
	Others   int
	Withheld bool // Others is not known
}

// Outcome is the gateway's answer for one user or one group.
type Outcome struct {
	User     mc.ServiceID
	Group    mc.GroupID
	Accepted bool
	Reason   string // of a refusal
}

func (Discovered) event()    {}
func (Lost) event()          {}
func (SameAs) event()        {}
func (UserPresence) event()  {}
func (GroupPresence) event() {}
