package primary

import (
	"mime"
	"slices"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Fix is a position, in degrees (WGS 84) and metres.
type Fix struct {
	Lat      float64   `json:"lat"`
	Lon      float64   `json:"lon"`
	Alt      float64   `json:"alt,omitzero"`
	Time     time.Time `json:"time,omitzero"`     // of the measurement; given to a method, zero is now
	Accuracy float64   `json:"accuracy,omitzero"` // zero is unknown
}

func (f Fix) completed() (Fix, error) {
	if f.Time.IsZero() {
		f.Time = time.Now()
	}
	return f, body.Location(f).Check()
}

// System is an IOPS MC system, and who was seen on it.
type System struct {
	PLMN     string         `json:"plmn,omitzero"`
	Server   string         `json:"server"`
	Location Fix            `json:"location,omitzero"`
	Cells    []string       `json:"cells,omitempty"`
	Bands    []string       `json:"bands,omitempty"`
	Groups   []mc.GroupID   `json:"groups,omitempty"`
	Users    []mc.ServiceID `json:"users,omitempty"`
}

func (s System) wire() body.System {
	return body.System{PLMN: s.PLMN, Server: s.Server, Location: new(body.Location(s.Location)), Cells: body.Refs(s.Cells), Bands: body.Refs(s.Bands)}
}

// Notification is the primary's word that an IOPS system is active nearby. Its text is
// another user's: escape it for a terminal or a page.
type Notification struct {
	ContentType string // without parameters
	Body        []byte

	// The rest is set only for the standard format, and not for one that a plugin chose.
	System  *System
	Key     string // the same in all that is said of one system while it stays active
	Omitted int    // groups and users that there was no room for
}

// ParseBroadcast reads a datagram from one of the primary's bearers. Each is repeated, with the same Key.
func ParseBroadcast(datagram []byte) (Notification, error) {
	contentType, content, err := body.UnpackBroadcast(datagram)
	if err != nil {
		return Notification{}, err
	}
	mediaType, _, err := mime.ParseMediaType(contentType)
	if err != nil {
		return Notification{}, err
	}
	return parse(mediaType, content)
}

func parse(mediaType string, content []byte) (Notification, error) {
	n := Notification{ContentType: mediaType, Body: slices.Clone(content)}
	if mediaType != body.ContentType {
		return n, nil
	}
	var b body.IOPSNotification
	if err := body.Unmarshal(content, &b); err != nil {
		return Notification{}, err
	}
	n.Key, n.Omitted, n.System = b.Key, b.Omitted, &System{
		PLMN: b.System.PLMN, Server: b.System.Server, Location: Fix(*b.System.Location),
		Cells: body.IDs(b.System.Cells), Bands: body.IDs(b.System.Bands), Groups: body.IDs(b.Groups), Users: body.IDs(b.Users),
	}
	return n, nil
}
