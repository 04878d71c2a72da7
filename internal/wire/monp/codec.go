package monp

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/sdk/mc"
)

// ErrMalformed is wrapped by every error of this package.
var ErrMalformed = errors.New("malformed MONP message")

// Identifiers of the optional elements. The standard prints "80" and "81", which some
// implementations take for decimal; we send hexadecimal and accept both.
const (
	ieiConfirm              = 0x80
	ieiConfirmDecimal       = 80
	ieiProbeResponse        = 0x81
	ieiProbeResponseDecimal = 81
	ieiLocation             = 0x78
)

// An element codes one field of a Message.
type element struct {
	read  func(*ie.Reader, *Message)
	write func(*ie.Writer, *Message)
}

var (
	parties = []element{callID, caller, callee}
	typeEnd = []element{callID, changed, changer, group, originator}
	alerted = []element{group, originator, sender}
)

// layouts lists each message's elements in wire order (15.1).
var layouts = [...]struct {
	name     string
	elements []element
}{
	GroupProbe: {"GROUP CALL PROBE", []element{group}},
	GroupAnnouncement: {"GROUP CALL ANNOUNCEMENT", []element{
		callID, callType, refresh, started, changed, group, sdp, originator, changer, confirm, probeResponse,
	}},
	GroupAccept:               {"GROUP CALL ACCEPT", []element{callID, callType, group, sender}},
	GroupEmergencyEnd:         {"GROUP CALL EMERGENCY END", typeEnd},
	GroupImminentPerilEnd:     {"GROUP CALL IMMINENT PERIL END", typeEnd},
	GroupBroadcast:            {"GROUP CALL BROADCAST", []element{callID, callType, originator, group, sdp}},
	GroupBroadcastEnd:         {"GROUP CALL BROADCAST END", []element{callID, group, originator}},
	PrivateSetup:              {"PRIVATE CALL SETUP REQUEST", []element{callID, commencement, callType, caller, callee, sdp, location}},
	PrivateRinging:            {"PRIVATE CALL RINGING", parties},
	PrivateAccept:             {"PRIVATE CALL ACCEPT", []element{callID, caller, callee, sdp}},
	PrivateReject:             {"PRIVATE CALL REJECT", []element{callID, reason, caller, callee}},
	PrivateRelease:            {"PRIVATE CALL RELEASE", parties},
	PrivateReleaseAck:         {"PRIVATE CALL RELEASE ACK", parties},
	PrivateAcceptAck:          {"PRIVATE CALL ACCEPT ACK", parties},
	PrivateEmergencyCancel:    {"PRIVATE EMERGENCY CALL CANCEL", parties},
	PrivateEmergencyCancelAck: {"PRIVATE EMERGENCY CALL CANCEL ACK", parties},
	GroupAlert:                {"GROUP EMERGENCY ALERT", []element{group, originator, organization, location}},
	GroupAlertAck:             {"GROUP EMERGENCY ALERT ACK", alerted},
	GroupAlertCancel:          {"GROUP EMERGENCY ALERT CANCEL", alerted},
	GroupAlertCancelAck:       {"GROUP EMERGENCY ALERT CANCEL ACK", alerted},
	DataCarrier:               {"MCDATA MESSAGE CARRIER", []element{data}},
}

// Parse reads the one message that fills a datagram. It refuses unknown types, values
// and elements, and octets left over. Location and Data alias b.
func Parse(b []byte) (Message, error) {
	r := ie.NewReader(b)
	m := Message{Type: Type(r.Uint8("message type"))}
	if m.Type.known() {
		for _, e := range layouts[m.Type].elements {
			e.read(r, &m)
		}
	}
	m.check(&r.Fault)
	if err := r.End(); err != nil {
		return Message{}, fmt.Errorf("%w: %v: %w", ErrMalformed, m.Type, err)
	}
	return m, nil
}

// AppendBinary appends the message to b. It refuses what Parse would.
func (m Message) AppendBinary(b []byte) ([]byte, error) {
	w := ie.Writer{B: append(b, byte(m.Type))}
	m.check(&w.Fault)
	if m.Type.known() {
		for _, e := range layouts[m.Type].elements {
			e.write(&w, &m)
		}
	}
	if err := w.Err(); err != nil {
		return b, fmt.Errorf("%w: %v: %w", ErrMalformed, m.Type, err)
	}
	return w.B, nil
}

// check finds the values that can be coded but mean nothing.
func (m *Message) check(f *ie.Fault) {
	lowest, highest := CallType(0), EmergencyPrivateCall
	switch m.Type {
	case GroupAnnouncement, GroupAccept, GroupBroadcast:
		lowest, highest = BasicGroupCall, ImminentPerilGroupCall
	case PrivateSetup:
		lowest = PrivateCall
	default:
	}
	switch {
	case !m.Type.known():
		f.Failf("unknown message type")
	case m.CallType < lowest || m.CallType > highest:
		f.Failf("call type %d is not %d to %d", m.CallType, lowest, highest)
	case m.Reason > Failed:
		f.Failf("unknown reason %d", m.Reason)
	case m.Refresh < 0 || m.Refresh.Milliseconds() > math.MaxUint16:
		f.Failf("refresh interval %v is not 0 to 65535 ms", m.Refresh)
	case len(m.Location) > MaxLocation:
		f.Failf("user location has %d octets, more than %d", len(m.Location), MaxLocation)
	case m.Type == DataCarrier && len(m.Data) == 0:
		f.Failf("no MCData message")
	}
}

var (
	group      = identity("group ID", func(m *Message) *mc.GroupID { return &m.Group })
	originator = identity("originator", func(m *Message) *mc.ServiceID { return &m.Originator })
	changer    = identity("last changer", func(m *Message) *mc.ServiceID { return &m.Changer })
	sender     = identity("sender", func(m *Message) *mc.ServiceID { return &m.Sender })
	caller     = identity("caller", func(m *Message) *mc.ServiceID { return &m.Caller })
	callee     = identity("callee", func(m *Message) *mc.ServiceID { return &m.Callee })

	started = instant("start time", func(m *Message) *time.Time { return &m.Started })
	changed = instant("last change time", func(m *Message) *time.Time { return &m.Changed })

	callType = octet("call type", func(m *Message) *CallType { return &m.CallType })
	reason   = octet("reason", func(m *Message) *Reason { return &m.Reason })

	sdp          = text("SDP", MaxSDP, func(m *Message) *string { return &m.SDP })
	organization = text("organization name", MaxOrganization, func(m *Message) *string { return &m.Organization })

	confirm       = flag(ieiConfirm, ieiConfirmDecimal, func(m *Message) *bool { return &m.Confirm })
	probeResponse = flag(ieiProbeResponse, ieiProbeResponseDecimal, func(m *Message) *bool { return &m.ProbeResponse })

	callID = element{
		func(r *ie.Reader, m *Message) { m.CallID = r.Uint16("call identifier") },
		func(w *ie.Writer, m *Message) { w.Uint16(m.CallID) },
	}
	refresh = element{
		func(r *ie.Reader, m *Message) {
			m.Refresh = time.Duration(r.Uint16("refresh interval")) * time.Millisecond
		},
		func(w *ie.Writer, m *Message) { w.Uint16(uint16(m.Refresh.Milliseconds())) },
	}
	commencement = element{
		func(r *ie.Reader, m *Message) {
			mode := r.Uint8("commencement mode")
			if mode > 1 {
				r.Failf("unknown commencement mode %d", mode)
			}
			m.Manual = mode == 1
		},
		func(w *ie.Writer, m *Message) {
			if m.Manual {
				w.Bytes(1)
			} else {
				w.Bytes(0)
			}
		},
	}
	location = element{
		func(r *ie.Reader, m *Message) {
			if r.Peek() == ieiLocation {
				r.Uint8("user location")
				if m.Location = r.LVE("user location"); len(m.Location) == 0 {
					r.Failf("user location is empty")
				}
			}
		},
		func(w *ie.Writer, m *Message) {
			if len(m.Location) > 0 {
				w.Bytes(ieiLocation)
				w.LVE("user location", m.Location)
			}
		},
	}
	data = element{
		func(r *ie.Reader, m *Message) { m.Data = r.Rest() },
		func(w *ie.Writer, m *Message) { w.Bytes(m.Data...) },
	}
)

func identity[T ~string](name string, field func(*Message) *T) element {
	return element{
		func(r *ie.Reader, m *Message) { *field(m) = T(r.ID(name)) },
		func(w *ie.Writer, m *Message) { w.ID(name, string(*field(m))) },
	}
}

func instant(name string, field func(*Message) *time.Time) element {
	return element{
		func(r *ie.Reader, m *Message) { *field(m) = r.Time(name) },
		func(w *ie.Writer, m *Message) { w.Time(name, *field(m)) },
	}
}

func octet[T ~uint8](name string, field func(*Message) *T) element {
	return element{
		func(r *ie.Reader, m *Message) { *field(m) = T(r.Uint8(name)) },
		func(w *ie.Writer, m *Message) { w.Bytes(byte(*field(m))) },
	}
}

func text(name string, limit int, field func(*Message) *string) element {
	check := func(f *ie.Fault, s string) {
		control := func(r rune) bool { return unicode.IsControl(r) && r != '\r' && r != '\n' && r != '\t' }
		if len(s) > limit || !utf8.ValidString(s) || strings.ContainsFunc(s, control) {
			f.Failf("%s is not text of at most %d octets", name, limit)
		}
	}
	return element{
		func(r *ie.Reader, m *Message) {
			*field(m) = string(r.LVE(name))
			check(&r.Fault, *field(m))
		},
		func(w *ie.Writer, m *Message) {
			check(&w.Fault, *field(m))
			w.LVE(name, []byte(*field(m)))
		},
	}
}

func flag(iei, alias byte, field func(*Message) *bool) element {
	return element{
		func(r *ie.Reader, m *Message) {
			if next := r.Peek(); next == iei || next == alias {
				r.Uint8("flag")
				*field(m) = true
			}
		},
		func(w *ie.Writer, m *Message) {
			if *field(m) {
				w.Bytes(iei)
			}
		},
	}
}
