// Package media describes a call's voice (SDP) and carries it (RTP, SRTP).
package media

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"

	"example.com/iopsgw/internal/wire/monp"
)

// The ports that we announce. They exist only inside the tunnel, so every call can use the same,
// and the talkers of two calls that have yet to merge hear each other. Encrypted voice has
// its own, so that it is never played as if it were clear.
const (
	VoicePort  = 5000
	FloorPort  = 5002
	SecurePort = 5004
)

const keyAttribute = "iopsgw-key"

// Format is a codec under a payload type.
type Format struct {
	Name        string
	PayloadType uint8
	ClockRate   uint32
	channels    uint16
	parameters  string
}

var formats = []Format{
	{Name: "PCMU", PayloadType: 0, ClockRate: 8000},
	{Name: "PCMA", PayloadType: 8, ClockRate: 8000},
	{Name: "AMR-WB", PayloadType: 97, ClockRate: 16000, parameters: "octet-align=1"},
	{Name: "opus", PayloadType: 111, ClockRate: 48000, channels: 2},
}

// Lookup returns the format under which we offer a codec.
func Lookup(name string) (Format, bool) {
	i := slices.IndexFunc(formats, func(f Format) bool { return strings.EqualFold(f.Name, name) })
	if i < 0 {
		return Format{}, false
	}
	return formats[i], true
}

// Description is the SDP of a call (TS 24.379 10.2.1.1.2, 11.2.1.1.2).
type Description struct {
	Formats              []Format // the best first
	VoicePort, FloorPort uint16
	Encrypted            bool
	KeyID                string

	// Written but not read: floor control messages say the same.
	Queueing, ImplicitRequest bool
}

// Offer returns a description with our ports. A nil key means voice in the clear.
func Offer(formats []Format, key *Key) Description {
	d := Description{Formats: formats, VoicePort: VoicePort, FloorPort: FloorPort}
	if key != nil {
		d.VoicePort, d.Encrypted, d.KeyID = SecurePort, true, key.ID()
	}
	return d
}

// Marshal returns the SDP of a call from origin, whose media go to connection.
func (d Description) Marshal(origin, connection netip.Addr) string {
	var b strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&b, format+"\r\n", args...) }
	family, ttl, profile := "IP6", "", "AVP"
	if connection.Is4() {
		family = "IP4"
		if connection.IsMulticast() {
			ttl = "/255"
		}
	}
	if d.Encrypted {
		profile = "SAVP"
	}
	types := ""
	for _, f := range d.Formats {
		types += " " + strconv.Itoa(int(f.PayloadType))
	}
	line("v=0\r\no=- 0 0 IN %s %s\r\ns=-\r\nc=IN %[1]s %[3]s%s\r\nt=0 0", family, origin, connection, ttl)
	line("m=audio %d RTP/%s%s\r\ni=speech", d.VoicePort, profile, types)
	for _, f := range d.Formats {
		channels := ""
		if f.channels > 0 {
			channels = "/" + strconv.Itoa(int(f.channels))
		}
		line("a=rtpmap:%d %s/%d%s", f.PayloadType, f.Name, f.ClockRate, channels)
		if f.parameters != "" {
			line("a=fmtp:%d %s", f.PayloadType, f.parameters)
		}
	}
	if d.Encrypted {
		line("a=%s:%s", keyAttribute, d.KeyID)
	}
	line("m=application %d udp MCPTT", d.FloorPort)
	var options []string
	if d.Queueing {
		options = append(options, "mc_queueing")
	}
	if d.ImplicitRequest {
		options = append(options, "mc_implicit_request")
	}
	if len(options) > 0 {
		line("a=fmtp:MCPTT %s", strings.Join(options, ";"))
	}
	return b.String()
}

// Parse reads SDP. It keeps the formats that we know, and needs at least one.
func Parse(text string) (Description, error) {
	var session sdp.SessionDescription
	if err := session.UnmarshalString(lenient(text)); err != nil {
		return Description{}, fmt.Errorf("unreadable SDP: %w", err)
	}
	var d Description
	for _, m := range session.MediaDescriptions {
		port := m.MediaName.Port.Value
		switch {
		case port <= 0 || port > math.MaxUint16 || port == monp.Port:
		case m.MediaName.Media == "audio" && d.VoicePort == 0:
			d.VoicePort, d.Formats = uint16(port), knownFormats(m)
			d.Encrypted = !slices.Equal(m.MediaName.Protos, []string{"RTP", "AVP"})
			d.KeyID, _ = m.Attribute(keyAttribute)
		case m.MediaName.Media == "application" && slices.Contains(m.MediaName.Formats, "MCPTT"):
			d.FloorPort = uint16(port)
		}
	}
	switch {
	case d.VoicePort == 0 || d.FloorPort == 0:
		return Description{}, errors.New("the SDP lacks speech or floor control")
	case len(d.Formats) == 0:
		return Description{}, errors.New("the SDP offers none of PCMU, PCMA, AMR-WB and opus")
	}
	return d, nil
}

// lenient adapts SDP as TS 24.379 writes it to pion/sdp, which knows the protocol only as "UDP".
func lenient(text string) string { return strings.ReplaceAll(text, " udp MCPTT", " UDP MCPTT") }

func knownFormats(m *sdp.MediaDescription) (known []Format) {
	for _, listed := range m.MediaName.Formats {
		payloadType, err := strconv.ParseUint(listed, 10, 7)
		if err != nil {
			continue
		}
		name := map[uint64]string{0: "PCMU", 8: "PCMA"}[payloadType] // static: RFC 3551
		parameters := ""
		for _, a := range m.Attributes {
			switch value, ok := strings.CutPrefix(a.Value, listed+" "); {
			case ok && a.Key == "rtpmap":
				name, _, _ = strings.Cut(value, "/")
			case ok && a.Key == "fmtp":
				parameters = value
			}
		}
		// Payloads pass through as they are, so the packing must be the one that applications are promised.
		if f, ok := Lookup(name); ok && strings.Contains(parameters, f.parameters) {
			f.PayloadType = uint8(payloadType)
			known = append(known, f)
		}
	}
	return known
}
