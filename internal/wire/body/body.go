// Package body reads and writes the SIP bodies of MC-IOPS-1: the information
// flows of TS 23.180 clauses 10.2.2 and 10.3.2, in this project's own XML.
// docs/iopsgw.xsd is their schema.
package body

import (
	"errors"
	"fmt"
	"net/netip"

	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/sdk/mc"
)

// The names under which the bodies travel.
const (
	ContentType = "application/vnd.iopsgw+xml"
	Namespace   = "urn:iopsgw:1"

	DiscoveryEvent    = "iops-discovery"
	ConnectivityEvent = "iops-connectivity"

	// ServerUser is the user part of the gateway's URI, sip:iops@REALM.
	ServerUser = "iops"
)

// Status is the connectivity status of a user, or the outcome for one item of a request.
type Status string

// The statuses.
const (
	Discovered    Status = "discovered"
	NotDiscovered Status = "not-discovered"
	Withheld      Status = "withheld"
	Success       Status = "success"
	Failure       Status = "failure"
)

// Requester is the service and service ID that a request is made for.
type Requester struct {
	Service mc.Service   `xml:"service,attr"`
	ID      mc.ServiceID `xml:"id,attr"`
}

// Ref is an element that only names a user or a group.
type Ref[ID ~string] struct {
	ID ID `xml:"id,attr"`
}

// Outcome says whether a user or group in a request was accepted, and if not, why.
type Outcome[ID ~string] struct {
	ID     ID     `xml:"id,attr"`
	Status Status `xml:"status,attr"`
	Reason string `xml:"reason,attr,omitempty"`
	// SameAs is the user's ID in the requester's service, if ID is another of their names.
	SameAs ID `xml:"same-as,attr,omitempty"`
}

// IPConnectivityRequest is table 10.2.2.1-1.
type IPConnectivityRequest struct{ Requester }

// IPConnectivityResponse is table 10.2.2.2-1.
type IPConnectivityResponse struct {
	ID        mc.ServiceID `xml:"id,attr"`
	Supported bool         `xml:"supported,attr"`
}

// DiscoveryRequest is table 10.2.2.3-1.
type DiscoveryRequest struct {
	Requester
	Priority *bool `xml:"priority,attr"` // nil leaves the priority state as it is
	// Extended says that the handset uses the emergency flow and the feedback packets, and Emergencies how many it shows.
	Extended     bool          `xml:"extended,attr,omitempty"`
	Emergencies  uint32        `xml:"emergencies,attr,omitempty"`
	Connectivity *Connectivity `xml:"connectivity"`
	Groups       []Group       `xml:"group"`
	Availability *Availability `xml:"availability"`
}

// Connectivity is where a handset takes its packets. With no port they are routed, not tunnelled.
type Connectivity struct {
	Address netip.Addr `xml:"address,attr"`
	Port    *uint16    `xml:"port,attr"`
	// Key says that the handset can cross a NAT, and Silent that its packets get no answer.
	Key    *feedback.Key `xml:"key,attr,omitempty"`
	Silent bool          `xml:"silent,attr,omitempty"`
}

// Group is a group that a handset is configured with.
type Group struct {
	ID      mc.GroupID  `xml:"id,attr"`
	Address *netip.Addr `xml:"address,attr,omitempty"`
}

// Availability says who may learn a user's address: nobody, the users listed, or with no list everybody.
type Availability struct {
	Shared *bool               `xml:"shared,attr"` // nil is true
	Users  []Ref[mc.ServiceID] `xml:"user"`
}

// DiscoveryResponse is table 10.2.2.4-1.
type DiscoveryResponse struct {
	ID       mc.ServiceID    `xml:"id,attr"`
	Status   Status          `xml:"status,attr"`
	Period   uint32          `xml:"period,attr"` // seconds
	Priority bool            `xml:"priority,attr"`
	Media    *netip.AddrPort `xml:"media,attr,omitempty"`
	// Alias is the address that a handset behind a NAT uses inside the tunnel.
	Alias *netip.Addr `xml:"alias,attr,omitempty"`
	// Service is given in a MESSAGE, where one ID could stand for either service.
	Service mc.Service `xml:"service,attr,omitempty"`
	// Availability is Failure when the user asked to be hidden and is not authorised to.
	Availability Status `xml:"availability,attr,omitempty"`
	// Reason says why the gateway has ended the discovery, in a MESSAGE.
	Reason string `xml:"reason,attr,omitempty"`
	// Extended answers that attribute of the request. FloorPriority is then the most that the user may claim.
	Extended      bool  `xml:"extended,attr,omitempty"`
	FloorPriority uint8 `xml:"floor-priority,attr,omitempty"`
	// FloorAssigned says that policy has set FloorPriority, so the handset claims that whatever its config says.
	FloorAssigned bool                  `xml:"floor-assigned,attr,omitempty"`
	TalkLimit     uint32                `xml:"talk-limit,attr,omitempty"` // milliseconds, if policy has set one
	Groups        []Outcome[mc.GroupID] `xml:"group"`                     // only those refused
	// Profile tells an extended handset the version of the user's profile, unless the site no longer serves them.
	Profile ProfileVersion `xml:"profile,attr,omitempty"`
}

// SubscribeRequest is table 10.3.2.1-1.
type SubscribeRequest struct {
	Requester
	Users  []Ref[mc.ServiceID] `xml:"user"`
	Groups []Ref[mc.GroupID]   `xml:"group"`
}

// SubscribeResponse is table 10.3.2.2-1.
type SubscribeResponse struct {
	ID     mc.ServiceID            `xml:"id,attr"`
	Users  []Outcome[mc.ServiceID] `xml:"user"`
	Groups []Outcome[mc.GroupID]   `xml:"group"`
}

// Notify is tables 10.3.2.3-1 and 10.3.2.5-1 in one.
type Notify struct {
	ID      mc.ServiceID `xml:"id,attr"`
	Version uint32       `xml:"version,attr"`
	Users   []UserState  `xml:"user"`
	Groups  []GroupState `xml:"group"`
}

// UserState is a user's connectivity information. Only a discovered user has an address.
type UserState struct {
	ID      mc.ServiceID `xml:"id,attr"`
	Status  Status       `xml:"status,attr"`
	Address *netip.Addr  `xml:"address,attr,omitempty"`
}

// GroupState is the number of other discovered users in a group, or else the status Withheld.
type GroupState struct {
	ID     mc.GroupID `xml:"id,attr"`
	Others *int       `xml:"others,attr"`
	Status Status     `xml:"status,attr,omitempty"`
}

// NotifyResponse is tables 10.3.2.4-1 and 10.3.2.6-1 in one.
type NotifyResponse struct {
	ID     mc.ServiceID        `xml:"id,attr"`
	Users  []Ref[mc.ServiceID] `xml:"user"`
	Groups []Ref[mc.GroupID]   `xml:"group"`
}

func (*IPConnectivityRequest) element() string  { return "ip-connectivity-request" }
func (*IPConnectivityResponse) element() string { return "ip-connectivity-response" }
func (*DiscoveryRequest) element() string       { return "discovery-request" }
func (*DiscoveryResponse) element() string      { return "discovery-response" }
func (*SubscribeRequest) element() string       { return "subscribe-request" }
func (*SubscribeResponse) element() string      { return "subscribe-response" }
func (*Notify) element() string                 { return "notify" }
func (*NotifyResponse) element() string         { return "notify-response" }

func (r *Requester) check() error {
	if r.Service == 0 {
		return errors.New("the service attribute is missing")
	}
	return checkID("the request", r.ID)
}

func (r *DiscoveryRequest) check() error {
	switch c := r.Connectivity; {
	case c == nil || !c.Address.IsValid():
		return errors.New("a connectivity element with an address is required")
	case c.Address.Zone() != "":
		return errors.New("the connectivity address must have no zone")
	case c.Port != nil && *c.Port == 0:
		return errors.New("the connectivity port must not be 0")
	}
	for _, g := range r.Groups {
		if err := checkID("a group", g.ID); err != nil {
			return err
		}
	}
	if r.Availability != nil {
		if err := checkRefs("a user", r.Availability.Users); err != nil {
			return err
		}
	}
	return r.Requester.check()
}

func (r *SubscribeRequest) check() error {
	if len(r.Users)+len(r.Groups) == 0 {
		return errors.New("at least one user or group is required")
	}
	return errors.Join(r.Requester.check(), checkRefs("a user", r.Users), checkRefs("a group", r.Groups))
}

func checkRefs[ID ~string](of string, refs []Ref[ID]) error {
	for _, ref := range refs {
		if err := checkID(of, ref.ID); err != nil {
			return err
		}
	}
	return nil
}

func checkID[ID ~string](of string, id ID) error {
	switch {
	case id == "":
		return fmt.Errorf("%s has no id", of)
	case len(id) > mc.MaxIDLength:
		return fmt.Errorf("the id of %s is longer than %d bytes", of, mc.MaxIDLength)
	}
	return nil
}

// Refs makes an element of each ID.
func Refs[ID ~string](ids []ID) []Ref[ID] {
	refs := make([]Ref[ID], len(ids))
	for i, id := range ids {
		refs[i].ID = id
	}
	return refs
}

// IDs undoes Refs.
func IDs[ID ~string](refs []Ref[ID]) []ID {
	ids := make([]ID, len(refs))
	for i, ref := range refs {
		ids[i] = ref.ID
	}
	return ids
}
