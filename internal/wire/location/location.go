// Package location reads and writes the location report of TS 24.379 annex F.3,
// whose coordinates are coded as in TS 23.032 clause 6.
package location

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/internal/wire/body"
)

// The media types of a body that holds a report.
const (
	ContentType = "application/vnd.3gpp.mcptt-location-info+xml"
	Multipart   = "multipart/mixed"
)

const (
	namespace   = "urn:3gpp:ns:mcpttLocationInfo:1.0"
	root        = "location-info"
	half        = 1 << 23 // of a coordinate's range
	maxAccuracy = 127
)

type document struct {
	XMLName xml.Name
	Report  struct {
		Type      string  `xml:"ReportType,attr"`
		Longitude string  `xml:"CurrentLocation>CurrentCoordinate>longitude>threebytes"`
		Latitude  string  `xml:"CurrentLocation>CurrentCoordinate>latitude>threebytes"`
		Altitude  string  `xml:"CurrentLocation>CurrentCoordinate>anyExt>altitude>twobytes"`
		Accuracy  *string `xml:"CurrentLocation>CurrentCoordinate>anyExt>horizontalaccuracy>onebyteunsignedhalfrange"`
		Time      *string `xml:"CurrentLocation>anyExt>locTimestamp"`
	}
}

// Encode returns degrees as two numbers of 24 bits: latitude as sign and magnitude, longitude as two's complement.
func Encode(latitude, longitude float64) (lat, lon int) {
	if lat = min(int(math.Abs(latitude)*half/90), half-1); latitude < 0 {
		lat += half
	}
	return lat, int(math.Floor(longitude*half/180)) & (2*half - 1)
}

// Decode returns the middle of the square that Encode's numbers stand for.
func Decode(lat, lon int) (latitude, longitude float64) {
	if latitude = (float64(lat%half) + 0.5) * 90 / half; lat >= half {
		latitude = -latitude
	}
	return latitude, (float64((lon+half)%(2*half)-half) + 0.5) * 180 / half
}

// Marshal returns the report of a location that has passed its Check.
func Marshal(l body.Location) []byte {
	d := document{XMLName: xml.Name{Space: namespace, Local: root}}
	r := &d.Report
	lat, lon := Encode(l.Lat, l.Lon)
	r.Type, r.Latitude, r.Longitude = "NonEmergency", strconv.Itoa(lat), strconv.Itoa(lon)
	r.Altitude = strconv.Itoa(int(min(max(math.Round(l.Alt), math.MinInt16), math.MaxInt16)))
	if l.Accuracy > 0 { // rounded up, so as to claim no more than is known
		r.Accuracy = new(strconv.Itoa(min(int(math.Ceil(math.Log(l.Accuracy/10+1)/math.Log(1.1)-1e-9)), maxAccuracy)))
	}
	if !l.Time.IsZero() {
		r.Time = new(l.Time.UTC().Format(time.RFC3339Nano))
	}
	data, _ := xml.Marshal(d) // these types cannot fail
	return data
}

// Parse reads a report, alone or in a multipart body.
func Parse(contentType string, data []byte) (l body.Location, err error) {
	if data, err = part(contentType, data); err != nil {
		return l, err
	}
	var d document
	if err := xml.Unmarshal(data, &d); err != nil {
		return l, fmt.Errorf("bad location-info: %w", err)
	}
	if name := d.XMLName; name.Local != root || name.Space != namespace && name.Space != "" {
		return l, fmt.Errorf("the root element must be %s, in the namespace %s", root, namespace)
	}
	number := func(name, text string, low, high int) int {
		n, bad := strconv.Atoi(strings.TrimSpace(text))
		if err == nil && (bad != nil || n < low || n > high) {
			err = fmt.Errorf("the report needs a CurrentCoordinate whose %s is a number from %d to %d", name, low, high)
		}
		return n
	}
	r := d.Report
	l.Lat, l.Lon = Decode(number("latitude", r.Latitude, 0, 2*half-1), number("longitude", r.Longitude, 0, 2*half-1))
	if r.Altitude != "" {
		l.Alt = float64(number("altitude", r.Altitude, math.MinInt16, math.MaxInt16))
	}
	if r.Accuracy != nil {
		l.Accuracy = 10 * (math.Pow(1.1, float64(number("horizontalaccuracy", *r.Accuracy, 0, maxAccuracy))) - 1)
	}
	if err == nil && r.Time != nil {
		l.Time, err = parseTime(strings.TrimSpace(*r.Time))
	}
	return l, err
}

// Point returns the six octets of TS 23.032 6.1, as MONP and short data carry them.
func Point(lat, lon float64) []byte {
	y, x := Encode(lat, lon)
	return []byte{byte(y >> 16), byte(y >> 8), byte(y), byte(x >> 16), byte(x >> 8), byte(x)}
}

// DecodePoint undoes Point.
func DecodePoint(b []byte) (lat, lon float64, ok bool) {
	if len(b) != 6 {
		return 0, 0, false
	}
	number := func(b []byte) int { return int(b[0])<<16 | int(b[1])<<8 | int(b[2]) }
	lat, lon = Decode(number(b), number(b[3:]))
	return lat, lon, true
}

// parseTime reads an xs:dateTime. One without a zone is taken for UTC.
func parseTime(text string) (time.Time, error) {
	for _, zone := range []string{"", "Z"} {
		if t, err := time.Parse(time.RFC3339, text+zone); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("locTimestamp is %.40q, which is not like 2026-01-01T10:00:00Z", text)
}

func part(contentType string, data []byte) ([]byte, error) {
	mediaType, params, _ := mime.ParseMediaType(contentType)
	if mediaType != Multipart {
		return data, nil
	}
	for parts := multipart.NewReader(bytes.NewReader(data), params["boundary"]); ; {
		p, err := parts.NextRawPart()
		if err != nil {
			return nil, errors.New("the multipart body has no whole part of the type " + ContentType)
		}
		if mediaType, _, _ = mime.ParseMediaType(p.Header.Get("Content-Type")); mediaType == ContentType {
			return io.ReadAll(p)
		}
	}
}
