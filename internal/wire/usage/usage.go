// Package usage reads and writes the SIP MESSAGE bodies of TS 24.379 clause 14: the
// announcement of a bearer, and a handset's listening status. Both hold the usage info of annex F.2.
package usage

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// Service is the value of P-Asserted-Service and P-Preferred-Service.
const Service = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

// AcceptContact is the value of that header.
const AcceptContact = `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`

const (
	namespace = "urn:3gpp:ns:mcpttMbmsUsage:1.0"
	root      = "mcptt-mbms-usage-info"

	listening, notListening = "listening", "not-listening"

	maxBearers = 64 // in one body
	gpmsLine   = 2
)

// Announcement tells of one bearer. Without service areas it cancels the TMGI.
type Announcement struct {
	TMGI         tmgi.TMGI
	QCI          uint8
	Frequency    uint32
	ServiceAreas []uint16
	Address      netip.AddrPort // of the general purpose subchannel
}

// Cancels reports whether the bearer is gone.
func (a Announcement) Cancels() bool { return len(a.ServiceAreas) == 0 }

// Report is a listening status.
type Report struct {
	Listening bool
	TMGIs     []tmgi.TMGI
	Session   mc.GroupID // the group whose Map this acknowledges; if empty, the report is general purpose
	// Missed, our extension, asks for what went on the bearer in this time before the report.
	Missed time.Duration
}

type document struct {
	XMLName       xml.Name
	Status        *status        `xml:"mbms-listening-status"`
	Announcements []announcement `xml:"announcement"`
	Version       string         `xml:"version"`
	Extension     *extension     `xml:"anyExt"`
}

type status struct {
	Status         string   `xml:"mbms-listening-status"`
	Session        string   `xml:"session-id,omitempty"`
	GeneralPurpose string   `xml:"general-purpose,omitempty"`
	TMGIs          []string `xml:"TMGI"`
	Misspelt       []string `xml:"TGMI"` // as in 14.3.3.2
}

type announcement struct {
	TMGI      string `xml:"TMGI"`
	QCI       uint8  `xml:"QCI,omitempty"`
	Frequency uint32 `xml:"frequency,omitempty"`
	Areas     *areas `xml:"mbms-service-areas"`
	GPMS      int    `xml:"GPMS,omitempty"`
}

type areas struct {
	IDs []string `xml:"mbms-service-area-id"`
}

type extension struct {
	Missed uint32 `xml:"urn:iopsgw:1 missed-ms"`
}

// Marshal returns the body that announces the bearer to a user.
func (a Announcement) Marshal(user mc.ServiceID) (contentType string, body []byte) {
	element := announcement{TMGI: a.TMGI.String()}
	if a.Cancels() {
		return pack(document{Announcements: []announcement{element}}, user, "")
	}
	element.QCI, element.Frequency, element.Areas, element.GPMS = a.QCI, a.Frequency, new(areas), gpmsLine
	for _, area := range a.ServiceAreas {
		element.Areas.IDs = append(element.Areas.IDs, fmt.Sprintf("%04X", area))
	}
	unspecified, group := "IP4 0.0.0.0", "IP4 "+a.Address.Addr().String()
	if a.Address.Addr().Is6() {
		unspecified, group = "IP6 ::", "IP6 "+a.Address.Addr().String()
	}
	return pack(document{Announcements: []announcement{element}}, user, fmt.Sprintf(
		"v=0\r\no=- 0 0 IN %[1]s\r\ns=-\r\nc=IN %[1]s\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\nm=application %d udp MCPTT\r\nc=IN %s\r\n",
		unspecified, a.Address.Port(), group))
}

// Marshal returns the body of a user's report.
func (r Report) Marshal(user mc.ServiceID) (contentType string, body []byte) {
	d := document{Status: &status{Status: notListening, Session: string(r.Session)}}
	if r.Listening {
		d.Status.Status = listening
	}
	if r.Session == "" {
		d.Status.GeneralPurpose = "true"
	}
	for _, id := range r.TMGIs {
		d.Status.TMGIs = append(d.Status.TMGIs, id.String())
	}
	if r.Missed > 0 {
		d.Extension = &extension{uint32(min(r.Missed, time.Hour).Milliseconds())}
	}
	return pack(d, user, "")
}

// ParseReport reads a listening status, alone or in a multipart body.
func ParseReport(contentType string, body []byte) (Report, error) {
	d, _, err := unpack(contentType, body)
	if err != nil {
		return Report{}, err
	}
	if d.Status == nil {
		return Report{}, ErrNoStatus
	}
	state, ids := strings.TrimSpace(d.Status.Status), slices.Concat(d.Status.TMGIs, d.Status.Misspelt)
	if state != listening && state != notListening {
		return Report{}, fmt.Errorf("mbms-listening-status is %.40q, not %s or %s", state, listening, notListening)
	}
	if len(ids) == 0 || len(ids) > maxBearers {
		return Report{}, fmt.Errorf("a listening status names 1 to %d TMGIs, not %d", maxBearers, len(ids))
	}
	r := Report{Listening: state == listening, Session: mc.GroupID(strings.TrimSpace(d.Status.Session))}
	for _, text := range ids {
		id, err := tmgi.Parse(strings.TrimSpace(text))
		if err != nil {
			return Report{}, err
		}
		r.TMGIs = append(r.TMGIs, id)
	}
	if d.Extension != nil {
		r.Missed = time.Duration(d.Extension.Missed) * time.Millisecond
	}
	return r, nil
}

// ErrNoStatus is for usage info that holds something else than a listening status.
var ErrNoStatus = errors.New("the usage info holds no mbms-listening-status")

// ParseAnnouncements reads the announcements of a body.
func ParseAnnouncements(contentType string, body []byte) ([]Announcement, error) {
	d, description, err := unpack(contentType, body)
	if err != nil {
		return nil, err
	}
	if n := len(d.Announcements); n == 0 || n > maxBearers {
		return nil, fmt.Errorf("the usage info holds %d announcements, not 1 to %d", n, maxBearers)
	}
	all := make([]Announcement, len(d.Announcements))
	for i, element := range d.Announcements {
		if all[i], err = element.read(description); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func (e announcement) read(description []byte) (Announcement, error) {
	id, err := tmgi.Parse(strings.TrimSpace(e.TMGI))
	if err != nil || e.Areas == nil || len(e.Areas.IDs) == 0 {
		return Announcement{TMGI: id}, err
	}
	a := Announcement{TMGI: id, QCI: e.QCI, Frequency: e.Frequency}
	for _, text := range e.Areas.IDs {
		area, err := strconv.ParseUint(strings.TrimSpace(text), 16, 16)
		if err != nil {
			return a, fmt.Errorf("the service area %.40q is not four hexadecimal digits", text)
		}
		a.ServiceAreas = append(a.ServiceAreas, uint16(area))
	}
	a.Address, err = subchannel(description, e.GPMS)
	return a, err
}

// subchannel returns the address of an m-line, counted from 1. pion/sdp cannot read it: it refuses "udp MCPTT".
func subchannel(description []byte, line int) (netip.AddrPort, error) {
	sections := strings.Split(string(description), "\nm=") // the session's first
	if line < 1 || line >= len(sections) {
		return netip.AddrPort{}, fmt.Errorf("GPMS names m-line %d, and the SDP has %d", line, len(sections)-1)
	}
	_, connection, own := strings.Cut(sections[line], "\nc=")
	if !own {
		_, connection, _ = strings.Cut(sections[0], "\nc=")
	}
	var skipped, host string
	var port uint16
	_, _ = fmt.Sscanf(sections[line], "%s %d", &skipped, &port) // what is not read is missed below
	_, _ = fmt.Sscanf(connection, "IN %s %s", &skipped, &host)
	host, _, _ = strings.Cut(host, "/") // the TTL
	addr, _ := netip.ParseAddr(host)
	if !addr.IsMulticast() || port == 0 {
		return netip.AddrPort{}, fmt.Errorf("m-line %d has no multicast address and port", line)
	}
	return netip.AddrPortFrom(addr.Unmap().WithZone(""), port), nil
}
