package policies_test

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"math"
	"os/exec"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/guesttest"
	"example.com/iopsgw/test/testenv"
)

const hostile = "</value></parameter><x y='\"'>&amp;]]><!-- \\\",\"a\":{ \x00\x1b[2J\r\n\u0085\u2028\uffff 火🔥"

// report puts text in every field that takes any.
func report(text string, at time.Time) *plugins.FormatRequest {
	return &plugins.FormatRequest{
		Time: at, Kind: plugins.SiteReport, ID: text, PLMN: text, Server: text, Cells: []string{text}, Bands: []string{text},
		Groups: []mc.GroupID{mc.GroupID(text)}, Users: []mc.ServiceID{mc.ServiceID(text)},
		Location: plugins.Location{Lat: -1e-7, Lon: 180, Alt: math.NaN()}, IsolatedFrom: at, IsolatedUntil: at,
		Emergencies: []plugins.EmergencyPeriod{{User: mc.ServiceID(text), Group: mc.GroupID(text), Start: at}},
	}
}

func body(t *testing.T, module *plugins.Module, r *plugins.FormatRequest) []byte {
	t.Helper()
	outcome, _ := module.Call(plugins.Request{Format: r})
	if outcome.Verdict != plugins.Formatted {
		t.Fatalf("got %v: %s", outcome.Verdict, outcome.Reason)
	}
	return outcome.Body
}

func TestCAPIsValidByTheOASISSchema(t *testing.T) {
	xmllint := testenv.Program(t, "xmllint")
	validate := func(alert []byte) ([]byte, error) {
		cmd := exec.CommandContext(t.Context(), xmllint, "--nonet", "--noout", "--schema", "cap/testdata/CAP-v1.2.xsd", "-")
		cmd.Stdin = bytes.NewReader(alert)
		return cmd.CombinedOutput()
	}
	module := guesttest.Load(t, "builtin/cap.wasm", `{"instruction": "<go> & see", "restriction": "]]>"}`)
	for _, r := range []*plugins.FormatRequest{
		{},
		{Kind: plugins.BroadcastNotification, Location: plugins.Location{Lat: math.NaN()}},
		report("plain", time.Now()),
		report(hostile, time.Unix(1e12, 0)),
		report("\xff", time.Unix(-1e9, 0)),
	} {
		alert := body(t, module, r)
		if out, err := validate(alert); err != nil {
			t.Errorf("%s\n%s", out, alert)
		}
		if _, err := validate(bytes.Replace(alert, []byte("-00:00"), []byte("Z"), 1)); err == nil {
			t.Error("the schema accepts a time that CAP forbids")
		}
	}
}

func FuzzTextStaysText(f *testing.F) {
	asCAP, asJSON := guesttest.Load(f, "builtin/cap.wasm", ""), guesttest.Load(f, "builtin/json.wasm", "")
	for _, date := range []string{"1970-01-02", "2000-02-29", "2024-12-31", "2025-01-01", "2100-03-01"} {
		at, _ := time.Parse(time.DateOnly, date)
		f.Add(hostile, uint32(at.Unix()))
		f.Add("{", uint32(at.Unix()-1))
	}
	f.Fuzz(func(t *testing.T, text string, seconds uint32) {
		if text == "" || len(text) > 255 || !utf8.ValidString(text) {
			t.Skip()
		}
		at := time.Unix(int64(seconds), 0)

		var notice struct {
			ID, Server string
			Time       time.Time
			Users      []string
		}
		if err := json.Unmarshal(body(t, asJSON, report(text, at)), &notice); err != nil {
			t.Fatal(err)
		}
		if notice.ID != text || notice.Server != text || len(notice.Users) != 1 || notice.Users[0] != text || !notice.Time.Equal(at) {
			t.Errorf("JSON of %q at %v reads back as %+v", text, at, notice)
		}

		var alert struct {
			Identifier string    `xml:"identifier"`
			Sent       time.Time `xml:"sent"`
			Values     []string  `xml:"info>parameter>value"`
		}
		if err := xml.Unmarshal(body(t, asCAP, report(text, at)), &alert); err != nil {
			t.Fatal(err)
		}
		want := strings.Map(func(r rune) rune {
			if r < ' ' && !strings.ContainsRune("\t\r\n", r) || r == 0xfffe || r == 0xffff {
				return utf8.RuneError
			}
			return r
		}, text)
		if len(alert.Values) != 8 || alert.Values[5] != want || strings.ContainsAny(alert.Identifier, " ,<&") || !alert.Sent.Equal(at) {
			t.Errorf("CAP of %q at %v reads back as %+v", text, at, alert)
		}
	})
}
