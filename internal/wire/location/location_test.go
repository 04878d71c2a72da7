package location_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/location"
)

// The coordinates are 0xCDC2DE and 0xB026E2.
const santiago = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate>` +
	`<longitude><threebytes>13484766</threebytes></longitude><latitude><threebytes>11544290</threebytes></latitude>` +
	`<anyExt><altitude><twobytes>-12</twobytes></altitude><horizontalaccuracy><onebyteunsignedhalfrange>12</onebyteunsignedhalfrange></horizontalaccuracy></anyExt>` +
	`</CurrentCoordinate><anyExt><locTimestamp>2026-01-01T10:00:00Z</locTimestamp></anyExt></CurrentLocation></Report></location-info>`

func near(a, b body.Location) bool {
	return math.Abs(a.Lat-b.Lat) < 2e-5 && math.Abs(math.Remainder(a.Lon-b.Lon, 360)) < 2e-5 && a.Alt == b.Alt && a.Time.Equal(b.Time)
}

func TestBothWays(t *testing.T) {
	want := body.Location{Lat: -33.8568, Lon: -70.6483, Alt: -12, Accuracy: 20, Time: time.Date(2026, 1, 1, 10, 0, 0, 0, time.UTC)}
	if got := string(location.Marshal(want)); got != santiago {
		t.Errorf("wrote %s", got)
	}
	for contentType, text := range map[string]string{
		location.ContentType: santiago,
		"multipart/mixed;boundary=b": "--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n<mcpttinfo/>\r\n--b\r\nContent-Type: " +
			location.ContentType + "\r\n\r\n" + strings.Replace(santiago, ":00Z", ":00", 1) + "\r\n--b--\r\n",
	} {
		if got, err := location.Parse(contentType, []byte(text)); err != nil || !near(got, want) || math.Round(got.Accuracy) != 21 {
			t.Errorf("%s: read %+v, %v", contentType, got, err)
		}
	}
}

func TestTheEndsOfTheEarth(t *testing.T) {
	for _, l := range []body.Location{{}, {Lat: 90, Lon: 180}, {Lat: -90, Lon: -180}, {Lat: -1e-9, Lon: -1e-9}, {Lon: 179.99999}} {
		data := location.Marshal(l)
		if got, err := location.Parse(location.ContentType, data); err != nil || !near(got, l) || got.Check() != nil || strings.Contains(string(data), "horizontal") {
			t.Errorf("%s came back as %+v, %v", data, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ old, bad, cause string }{
		{"13484766", "16777216", "longitude"}, {"11544290", "", "latitude"}, {"-12", "40000", "altitude"}, {">12<", ">128<", "accuracy"},
		{"2026-01-01", "today", "locTimestamp"}, {"mcpttLocationInfo", "other", "namespace"}, {"</Report>", "", "bad location-info"},
	} {
		if _, err := location.Parse(location.ContentType, []byte(strings.Replace(santiago, c.old, c.bad, 1))); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q: %v", c.bad, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(location.ContentType, santiago)
	f.Add("multipart/mixed;boundary=b", "--b\r\nContent-Type: "+location.ContentType+"\r\n\r\n"+santiago+"\r\n--b--\r\n")
	f.Fuzz(func(t *testing.T, contentType, text string) {
		l, err := location.Parse(contentType, []byte(text))
		if err != nil || l.Time.Year() < 1 || l.Time.Year() > 9999 {
			return
		}
		if again, err := location.Parse(location.ContentType, location.Marshal(l)); err != nil || again != l {
			t.Errorf("%+v came back as %+v, %v", l, again, err)
		}
	})
}
