package e2e

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"testing"
)

// PrimaryToken is the admin's token of every primary.
const PrimaryToken = "a-token-for-the-primary-in-tests"

// PrimarySite is the primary's directory: the crew, and two who may report.
const PrimarySite = Site + `  - {<<: *fire, id: scout1, mcptt_id: "sip:scout1@iops.example", mcdata_id: "", groups: [sip:fire@iops.example], may_notify_primary: true}
  - {id: site1, password: secret, may_notify_primary: true}
state_dir: state
`

// Primary is a running `iopsgw primary`.
type Primary struct{ *Gateway }

// ServePrimary is Serve for a primary, with more in its environment.
func ServePrimary(t *testing.T, config string, files map[string][]byte, env ...string) Primary {
	t.Helper()
	p := Primary{NewGateway(t)}
	p.IsPrimary = true
	p.install(config, files)
	p.Start(env...)
	return p
}

// StartAgain starts a stopped primary on the SIP port that it had.
func (p Primary) StartAgain() { p.Start(fmt.Sprint("IOPSGW_SIP_LISTEN=", p.SIP)) }

// Shows checks the answer to a GET.
func (p Primary) Shows(path, token string, status int, parts ...string) string {
	p.T.Helper()
	request, err := http.NewRequestWithContext(p.T.Context(), http.MethodGet, fmt.Sprint("http://", p.Admin, path), nil)
	Must(p.T, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	Must(p.T, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if Must(p.T, err); response.StatusCode != status || !HoldsAll(string(text), parts) {
		p.T.Fatalf("%s: want %d with %q, got %s: %s", path, status, parts, response.Status, text)
	}
	return string(text)
}

// User returns a registered phone.
func (p Primary) User(name string) *Phone {
	p.T.Helper()
	h := p.Phone(name, "127.0.1.1", "udp")
	h.Register()
	return h
}

// LocationType is the header that goes with LocationInfo.
const LocationType = "Content-Type: application/vnd.3gpp.mcptt-location-info+xml"

// LocationInfo returns a location report, from coordinates in their three-octet encoding.
func LocationInfo(lat, lon int) string {
	return fmt.Sprintf(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate>`+
		`<longitude><threebytes>%d</threebytes></longitude><latitude><threebytes>%d</threebytes></latitude>`+
		`</CurrentCoordinate></CurrentLocation></Report></location-info>`, lon, lat)
}

// At sends a location in the northern hemisphere.
func (p *Phone) At(lat, lon float64) *Phone {
	p.T.Helper()
	p.Do("MESSAGE", LocationInfo(int(lat*(1<<23)/90), int(math.Floor(lon*(1<<24)/360))&0xffffff), LocationType).Want(p.T, 200)
	return p
}

// IOPSReport is the scout's report of a site on the meridian of 2.2945.
func IOPSReport(lat float64, lists string) string {
	return fmt.Sprintf(`<iops-notification xmlns="urn:iopsgw:1" id="sip:scout1@iops.example"><system plmn="00101" server="sip:iops@iops.example">`+
		`<location lat="%v" lon="2.2945" alt="35" time="2026-01-01T10:00:00Z" accuracy="20"/><cell id="1a&lt;&quot;2"/><band id="68"/></system>%s</iops-notification>`, lat, lists)
}
