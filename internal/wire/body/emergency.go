package body

import (
	"encoding/xml"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// EmergencyRepeat is how often either side sends word of an emergency again, until it is answered.
// It does not double as SIP's timer does, so that word gets through soon after a fade of any length.
const EmergencyRepeat = 200 * time.Millisecond

const maxPress = 32

// Press names one press of an emergency key, so that its repeats are not taken for new ones.
type Press string

// EmergencyAction is what a request asks for.
type EmergencyAction string

// The actions.
const (
	Raise  EmergencyAction = "raise"
	Cancel EmergencyAction = "cancel"
)

// EmergencyTarget is whom an emergency is raised to: a group or a peer.
type EmergencyTarget struct {
	Group mc.GroupID   `xml:"group,attr,omitempty"`
	Peer  mc.ServiceID `xml:"peer,attr,omitempty"`
}

// Position is a point on the WGS 84 ellipsoid, in degrees. Its JSON is a stored format.
type Position struct {
	Lat float64 `xml:"lat,attr" json:"lat"`
	Lon float64 `xml:"lon,attr" json:"lon"`
}

// UnmarshalXML reads a coordinate that is missing or no number as NaN, so that the rest of the body can still be used.
func (p *Position) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	var text struct {
		Lat string `xml:"lat,attr"`
		Lon string `xml:"lon,attr"`
	}
	err := d.DecodeElement(&text, &start)
	p.Lat, p.Lon = degrees(text.Lat), degrees(text.Lon)
	return err
}

func degrees(text string) float64 {
	if value, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil {
		return value
	}
	return math.NaN()
}

// EmergencyRequest raises or cancels an emergency.
type EmergencyRequest struct {
	ID     mc.ServiceID    `xml:"id,attr"` // the sender's MCPTT ID
	Action EmergencyAction `xml:"action,attr"`
	EmergencyTarget
	Press    Press        `xml:"press,attr,omitempty"`   // a cancel without one ends whatever is open
	User     mc.ServiceID `xml:"user,attr,omitempty"`    // whose emergency is cancelled, if not the sender's
	Upgrade  bool         `xml:"upgrade,attr,omitempty"` // the sender is in the group's call
	Location *Position    `xml:"location"`
}

// EmergencyResponse is the record as a request has left it, or why the request is refused.
type EmergencyResponse struct {
	Status    Status          `xml:"status,attr"`
	Reason    string          `xml:"reason,attr,omitempty"`
	Run       string          `xml:"run,attr,omitempty"`
	Emergency *EmergencyState `xml:"emergency"`
	// Profile comes with a refusal, which may be only because the handset holds another version.
	Profile ProfileVersion `xml:"profile,attr,omitempty"`
	// SameAs is the peer's MCPTT ID, if the refused request has another of their names.
	SameAs mc.ServiceID `xml:"same-as,attr,omitempty"`
}

// EmergencyNotify tells a member of emergencies that concern them.
type EmergencyNotify struct {
	Run         string           `xml:"run,attr"` // changes when the gateway restarts, and versions start again
	Emergencies []EmergencyState `xml:"emergency"`
}

// EmergencyState is one record, as handsets are told it.
type EmergencyState struct {
	User mc.ServiceID `xml:"user,attr"`
	EmergencyTarget
	Press    Press     `xml:"press,attr"`
	Number   uint32    `xml:"number,attr"` // counts the owner's presses, since one press may go by two names
	Version  uint64    `xml:"version,attr"`
	Status   Status    `xml:"status,attr"`           // Open, Acknowledged or Cleared
	Age      uint32    `xml:"age,attr,omitempty"`    // seconds since it was raised
	By       string    `xml:"by,attr,omitempty"`     // who acknowledged or cleared it
	Reason   string    `xml:"reason,attr,omitempty"` // why it was cleared
	Location *Position `xml:"location"`
}

// The statuses of an emergency.
const (
	Open         Status = "open"
	Acknowledged Status = "acknowledged"
	Cleared      Status = "cleared"
)

func (*EmergencyRequest) element() string  { return "emergency-request" }
func (*EmergencyResponse) element() string { return "emergency-response" }
func (*EmergencyNotify) element() string   { return "emergency-notify" }

func (r *EmergencyRequest) check() error {
	switch {
	case r.Action != Raise && r.Action != Cancel:
		return errors.New("the action must be raise or cancel")
	case r.Action == Raise && r.Press == "", len(r.Press) > maxPress:
		return fmt.Errorf("press must have 1 to %d bytes", maxPress)
	case len(r.User) > mc.MaxIDLength:
		return checkID("the user", r.User)
	}
	if !r.Location.valid() { // a broken receiver must not cost its user the emergency
		r.Location = nil
	}
	return errors.Join(checkID("the request", r.ID), r.EmergencyTarget.check())
}

func (t EmergencyTarget) check() error {
	if (t.Group == "") == (t.Peer == "") {
		return errors.New("either a group or a peer is required")
	}
	return checkID("the target", string(t.Group)+string(t.Peer))
}

func (p *Position) valid() bool { return p != nil && math.Abs(p.Lat) <= 90 && math.Abs(p.Lon) <= 180 }

func (n *EmergencyNotify) check() error {
	for i := range n.Emergencies {
		e := &n.Emergencies[i]
		if !e.Location.valid() {
			e.Location = nil
		}
		if err := errors.Join(checkID("an emergency", e.User), e.check()); err != nil {
			return err
		}
	}
	return nil
}
