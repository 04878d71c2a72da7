// Package format is the hook that writes the body of an MC IOPS notification
// (TS 23.180 10.7). The first opinion decides.
package format

import (
	"time"

	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/internal/abi"
	"example.com/iopsgw/sdk/policy/internal/record"
)

// A Request asks for a notification's body. It holds only what Recipient may know.
type Request struct {
	Time      time.Time
	Recipient policy.User // nobody, in a broadcast
	Kind      Kind
	ID        string // the same when it is sent again
	PLMN      string
	Server    string    // the IOPS server's URI
	Location  *Location // nil if unknown
	Cells     []string
	Bands     []string
	Groups    []string
	Users     []string // service IDs

	// Only a site report has these.
	IsolatedFrom  time.Time
	IsolatedUntil time.Time // zero while the isolation lasts
	Emergencies   []Emergency
}

// A Kind says whom a notification is for.
type Kind int

// The kinds of notification.
const (
	ToUser Kind = iota
	Broadcast
	SiteReport
)

// A Location is where the IOPS system was, in degrees (WGS 84) and metres.
type Location struct {
	Lat, Lon, Alt float64
	Time          time.Time
	Accuracy      float64
}

// An Emergency is one emergency in a site report.
type Emergency struct {
	User  string // service ID
	Group string // empty outside a group call
	Start time.Time
	End   time.Time // zero if it goes on
}

// A Verdict is a rule's answer.
type Verdict struct {
	ContentType string
	Body        []byte
}

// Body sends body, of at most 1 MiB, under the given media type.
func Body(contentType string, body []byte) Verdict { return Verdict{contentType, body} }

// NoOpinion leaves the body to later plugins, and then to the standard format.
func NoOpinion() Verdict { return Verdict{} }

var rule func(*Request) Verdict //nolint:unused // read by the export, in WebAssembly

// Handle sets the rule. Call it from init.
func Handle(f func(*Request) Verdict) { rule = f }

func decode(request string) *Request {
	r := new(Request)
	for f := abi.Read(request); f.Next(); {
		switch f.Tag {
		case 1:
			r.Time = f.Time()
		case 2:
			r.Recipient = record.User(f.Data)
		case 3:
			r.Kind = Kind(f.Int())
		case 4:
			r.ID = f.Data
		case 5:
			r.PLMN = f.Data
		case 6:
			r.Server = f.Data
		case 7:
			r.Location = decodeLocation(f.Data)
		case 8:
			r.Cells = append(r.Cells, f.Data)
		case 9:
			r.Bands = append(r.Bands, f.Data)
		case 10:
			r.Groups = append(r.Groups, f.Data)
		case 11:
			r.Users = append(r.Users, f.Data)
		case 12:
			r.IsolatedFrom = f.Time()
		case 13:
			r.IsolatedUntil = f.Time()
		case 14:
			r.Emergencies = append(r.Emergencies, decodeEmergency(f.Data))
		}
	}
	return r
}

func decodeLocation(location string) *Location {
	l := new(Location)
	for f := abi.Read(location); f.Next(); {
		switch f.Tag {
		case 1:
			l.Lat = f.Float()
		case 2:
			l.Lon = f.Float()
		case 3:
			l.Alt = f.Float()
		case 4:
			l.Time = f.Time()
		case 5:
			l.Accuracy = f.Float()
		}
	}
	return l
}

func decodeEmergency(emergency string) (e Emergency) {
	for f := abi.Read(emergency); f.Next(); {
		switch f.Tag {
		case 1:
			e.User = f.Data
		case 2:
			e.Group = f.Data
		case 3:
			e.Start = f.Time()
		case 4:
			e.End = f.Time()
		}
	}
	return e
}
