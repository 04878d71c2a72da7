package body

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"example.com/iopsgw/sdk/mc"
)

// Bounds on the lists of a notification that a handset sends.
const (
	MaxUsers  = 500
	MaxGroups = 128
	MaxCells  = 32
	MaxBands  = 16
)

const (
	maxLabel  = 64      // bytes of a cell, a band or a key
	maxMetres = 100_000 // of an altitude or an accuracy
)

// IOPSNotification is tables 10.7.2.1-1 and 10.7.2.1-2 in one.
type IOPSNotification struct {
	ID mc.ServiceID `xml:"id,attr,omitempty"` // of the sender or the receiver; none in a broadcast
	// Key, from the primary, is the same in all that is said of one system while it stays active.
	Key string `xml:"key,attr,omitempty"`
	// Omitted counts the groups and users left out for lack of room.
	Omitted int                 `xml:"omitted,attr,omitempty"`
	System  System              `xml:"system"`
	Groups  []Ref[mc.GroupID]   `xml:"group"`
	Users   []Ref[mc.ServiceID] `xml:"user"`
}

// System is the IOPS MC system information.
type System struct {
	PLMN     string        `xml:"plmn,attr,omitempty"`
	Server   string        `xml:"server,attr"`
	Location *Location     `xml:"location"`
	Cells    []Ref[string] `xml:"cell"`
	Bands    []Ref[string] `xml:"band"`
}

// Location is a measurement in degrees (WGS 84) and metres. Its JSON is a stored format.
type Location struct {
	Lat      float64   `json:"lat"`
	Lon      float64   `json:"lon"`
	Alt      float64   `json:"alt,omitzero"`
	Time     time.Time `json:"time,omitzero"`
	Accuracy float64   `json:"accuracy,omitzero"` // zero is unknown
}

// MarshalXML writes plain decimals, and leaves out what is unknown.
func (l Location) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	add := func(name, value string) {
		start.Attr = append(start.Attr, xml.Attr{Name: xml.Name{Local: name}, Value: value})
	}
	decimal := func(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
	add("lat", decimal(l.Lat))
	add("lon", decimal(l.Lon))
	add("alt", decimal(l.Alt))
	if !l.Time.IsZero() {
		add("time", l.Time.UTC().Format(time.RFC3339Nano))
	}
	if l.Accuracy != 0 {
		add("accuracy", decimal(l.Accuracy))
	}
	return e.EncodeElement("", start)
}

// UnmarshalXML insists on lat and lon, which would otherwise be taken for the Gulf of Guinea.
func (l *Location) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	*l = Location{Lat: math.NaN(), Lon: math.NaN()}
	numbers := map[string]*float64{"lat": &l.Lat, "lon": &l.Lon, "alt": &l.Alt, "accuracy": &l.Accuracy}
	for _, a := range start.Attr {
		var err error
		if number := numbers[a.Name.Local]; number != nil {
			if *number, err = strconv.ParseFloat(strings.TrimSpace(a.Value), 64); err != nil {
				return fmt.Errorf("%s is %.40q, which is no number", a.Name.Local, a.Value)
			}
		} else if a.Name.Local == "time" {
			if l.Time, err = time.Parse(time.RFC3339, a.Value); err != nil {
				return fmt.Errorf("time is %.40q, which is not like 2026-01-01T10:00:00Z", a.Value)
			}
			l.Time = l.Time.UTC()
		}
	}
	return d.Skip()
}

// Check says what is impossible about a location. Each test is written so that NaN fails it.
func (l Location) Check() error {
	switch {
	case !(math.Abs(l.Lat) <= 90):
		return errors.New("the location needs a latitude (lat) from -90 to 90")
	case !(math.Abs(l.Lon) <= 180):
		return errors.New("the location needs a longitude (lon) from -180 to 180")
	case !(math.Abs(l.Alt) <= maxMetres):
		return fmt.Errorf("the altitude (alt) must be within %d m of sea level", maxMetres)
	case !(l.Accuracy >= 0 && l.Accuracy <= maxMetres):
		return fmt.Errorf("the accuracy must be from 0 to %d m", maxMetres)
	case l.Time.Year() < 1 || l.Time.Year() > 9999:
		return errors.New("the location's time must be in the years 1 to 9999")
	}
	return nil
}

var plmnPattern = regexp.MustCompile(`^([0-9]{5,6})?$`)

// Check says what is wrong with the parts that s has.
func (s *System) Check() error {
	if !plmnPattern.MatchString(s.PLMN) {
		return errors.New("the plmn must be 5 or 6 digits")
	}
	err := cmp.Or(checkWord("the system's server", s.Server, mc.MaxIDLength), checkLabels("cell", s.Cells, MaxCells), checkLabels("band", s.Bands, MaxBands))
	if err == nil && s.Location != nil {
		return s.Location.Check()
	}
	return err
}

func checkLabels(kind string, labels []Ref[string], limit int) error {
	err := checkCount(kind, len(labels), limit)
	for _, l := range labels {
		err = cmp.Or(err, checkWord("the id of a "+kind, l.ID, maxLabel))
	}
	return err
}

func checkCount(kind string, count, limit int) error {
	if count > limit {
		return fmt.Errorf("too many %ss: the list has %d, and the limit is %d", kind, count, limit)
	}
	return nil
}

// checkWord guards text that is passed on to other users.
func checkWord(what, text string, limit int) error {
	if text == "" || len(text) > limit || strings.ContainsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }) {
		return fmt.Errorf("%s must be 1 to %d bytes of printable text, without spaces", what, limit)
	}
	return nil
}

func (n *IOPSNotification) check() error {
	if n.System.Location == nil {
		return errors.New("a system element with a location is required")
	}
	return cmp.Or(n.System.Check(), checkRefs("a group", n.Groups), checkRefs("a user", n.Users))
}

// CheckReport checks a notification as one from a handset, of which table 10.7.2.1-1 asks more.
func (n *IOPSNotification) CheckReport() error {
	switch err := n.check(); {
	case err != nil:
		return err
	case n.System.PLMN == "":
		return errors.New("the system has no plmn")
	case n.System.Location.Time.IsZero():
		return errors.New("the location has no time")
	}
	return cmp.Or(checkID("the notification", n.ID), checkCount("user", len(n.Users), MaxUsers), checkCount("group", len(n.Groups), MaxGroups))
}

// SiteReport is a gateway's account of one isolation, or one part of that. It is not in TS 23.180.
type SiteReport struct {
	Key         string              `xml:"key,attr"` // the same when the part is sent again
	Part        int                 `xml:"part,attr"`
	Parts       int                 `xml:"parts,attr"`
	From        time.Time           `xml:"from,attr"`
	Until       time.Time           `xml:"until,attr"`
	Omitted     int                 `xml:"omitted,attr,omitempty"` // items that the gateway had no room for
	System      System              `xml:"system"`
	Groups      []Ref[mc.GroupID]   `xml:"group"`
	Users       []Ref[mc.ServiceID] `xml:"user"`
	Emergencies []Emergency         `xml:"emergency"`
}

// Emergency is an emergency call. A private one has no group, and one that goes on has no end. Its JSON is a stored format.
type Emergency struct {
	User  mc.ServiceID `xml:"user,attr,omitempty" json:"user,omitzero"`
	Group mc.GroupID   `xml:"group,attr,omitempty" json:"group,omitzero"`
	Start time.Time    `xml:"start,attr" json:"start"`
	End   *time.Time   `xml:"end,attr,omitempty" json:"end,omitzero"`
}

func (r *SiteReport) check() error {
	if r.From.IsZero() || r.Until.IsZero() {
		return errors.New("the from and until attributes are required")
	}
	return cmp.Or(checkWord("the key", r.Key, maxLabel), r.System.Check(), checkRefs("a group", r.Groups), checkRefs("a user", r.Users))
}

func (*IOPSNotification) element() string { return "iops-notification" }
func (*SiteReport) element() string       { return "site-report" }

// Holds reports whether the root element of data is named as b's is.
func Holds(data []byte, b Body) bool {
	for d := xml.NewDecoder(bytes.NewReader(data)); ; {
		token, err := d.Token()
		if start, ok := token.(xml.StartElement); ok || err != nil {
			return start.Name.Local == b.element()
		}
	}
}

const broadcastStart = "Content-Type: "

// PackBroadcast returns the datagram that carries a notification on a bearer: a MIME entity with one header.
func PackBroadcast(contentType string, content []byte) []byte {
	return append([]byte(broadcastStart+contentType+"\r\n\r\n"), content...)
}

// UnpackBroadcast undoes PackBroadcast.
func UnpackBroadcast(datagram []byte) (contentType string, content []byte, err error) {
	header, content, whole := bytes.Cut(datagram, []byte("\r\n\r\n"))
	contentType, ours := strings.CutPrefix(string(header), broadcastStart)
	if !whole || !ours {
		return "", nil, errors.New("the datagram does not start with a Content-Type and an empty line")
	}
	return contentType, content, nil
}
