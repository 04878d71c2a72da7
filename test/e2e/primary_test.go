package e2e

import (
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

const primaryToken = "a-token-for-the-primary-in-tests"

// county is the primary's directory: the crew, and two who may report.
const county = listeners + crew + `  - {<<: *fire, id: scout1, mcptt_id: "sip:scout1@iops.example", mcdata_id: "", groups: [sip:fire@iops.example], may_notify_primary: true}
  - {id: site1, password: secret, may_notify_primary: true}
state_dir: state
`

// primary is a running `iopsgw primary`.
type primary struct{ *gateway }

func servePrimary(t *testing.T, config string, files map[string][]byte, env ...string) primary {
	t.Helper()
	p := primary{&gateway{t: t, dir: t.TempDir(), isPrimary: true}}
	p.install(config, files)
	p.start(env...)
	return p
}

func (p primary) kill() {
	p.killed = true
	must(p.t, p.process.Kill())
	p.stop()
}

func (p primary) startAgain() { p.start(fmt.Sprint("IOPSGW_SIP_LISTEN=", p.sip)) }

// shows checks the answer to a GET.
func (p primary) shows(path, token string, status int, parts ...string) string {
	p.t.Helper()
	request, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, fmt.Sprint("http://", p.admin, path), nil)
	must(p.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	must(p.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if must(p.t, err); response.StatusCode != status || !holdsAll(string(text), parts) {
		p.t.Fatalf("%s: want %d with %q, got %s: %s", path, status, parts, response.Status, text)
	}
	return string(text)
}

func (p primary) user(name string) *phone {
	p.t.Helper()
	h := p.phone(name, "127.0.1.1", "udp")
	h.register()
	return h
}

const locationType = "Content-Type: application/vnd.3gpp.mcptt-location-info+xml"

func locationInfo(lat, lon int) string {
	return fmt.Sprintf(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate>`+
		`<longitude><threebytes>%d</threebytes></longitude><latitude><threebytes>%d</threebytes></latitude>`+
		`</CurrentCoordinate></CurrentLocation></Report></location-info>`, lon, lat)
}

// at sends a location in the northern hemisphere.
func (p *phone) at(lat, lon float64) *phone {
	p.t.Helper()
	p.do("MESSAGE", locationInfo(int(lat*(1<<23)/90), int(math.Floor(lon*(1<<24)/360))&0xffffff), locationType).want(p.t, 200)
	return p
}

// iopsReport is the scout's report of a site on the meridian of 2.2945.
func iopsReport(lat float64, lists string) string {
	return fmt.Sprintf(`<iops-notification xmlns="urn:iopsgw:1" id="sip:scout1@iops.example"><system plmn="00101" server="sip:iops@iops.example">`+
		`<location lat="%v" lon="2.2945" alt="35" time="2026-01-01T10:00:00Z" accuracy="20"/><cell id="1a&lt;&quot;2"/><band id="68"/></system>%s</iops-notification>`, lat, lists)
}

// wasToldNothingMore has a second site reported beside the user, whose notification must be the next.
func (p *phone) wasToldNothingMore(scout *phone, lat float64) {
	p.t.Helper()
	scout.do("MESSAGE", iopsReport(lat, "")).want(p.t, 200)
	p.at(lat+0.01, 2.2945).expect(fmt.Sprintf(`lat="%v"`, lat))
}

func TestPrimaryTellsThoseNearbyOnceAcrossACrash(t *testing.T) {
	t.Parallel()
	p := servePrimary(t, county, nil)
	p.shows("/readyz", "", 200)
	p.shows("/api/v1/systems", "wrong", 401)
	scout := p.user("scout1").at(48.87, 2.2945)
	member, outsider, far := p.user("engine1").at(48.87, 2.2945), p.user("medic1").at(48.85, 2.31), p.user("engine3").at(48.91, 2.2945)
	report := iopsReport(48.8584, refs("group", "fire", "unknown")+refs("user", "engine2", "stranger"))
	scout.do("MESSAGE", report).want(t, 200)

	told := member.expect("MESSAGE ", `id="sip:engine1@iops.example"`, `lat="48.8584"`, `cell id="1a&lt;&#34;2"`, `band id="68"`,
		`</system><group id="sip:fire@iops.example"></group><user id="sip:engine2@iops.example"></user></iops-notification>`)
	bare := outsider.expect(`id="sip:medic1@iops.example"`, `</system></iops-notification>`)
	p.awaitLog("user notified")
	p.awaitLog("user notified")
	scout.do("MESSAGE", report).want(t, 200) // and with its answer all is on disk
	state := p.shows("/api/v1/systems", primaryToken, 200, `"active":true`, `"unreachable":["engine2"]`, `"notified":2`)

	p.kill()
	p.startAgain()
	p.shows("/api/v1/systems", primaryToken, 200, state)
	member.at(48.869, 2.2945).wasToldNothingMore(scout, 10)
	far.wasToldNothingMore(scout, 20)
	far.at(48.9, 2.2945).expect(`lat="48.8584"`, "engine2") // comes near later
	validate(t, []string{report, told.body, bare.body})
}

func TestPrimaryEndsASystemWhenUsersAreReachableInIt(t *testing.T) {
	t.Parallel()
	p := servePrimary(t, county, nil)
	scout := p.user("scout1")
	scout.do("MESSAGE", iopsReport(48.8584, refs("user", "engine2"))).want(t, 200)
	p.user("engine2").at(48.8584, 2.2945)
	p.shows("/api/v1/systems", primaryToken, 200, `"active":true`, `"unreachable":[]`)
	p.user("engine3").at(48.8585, 2.2945)
	p.shows("/api/v1/systems", primaryToken, 200, `"active":false`, `"reason":"users-reachable"`)
	p.user("engine1").at(48.87, 2.2945).wasToldNothingMore(scout, 10)
}

func TestPrimaryRefusesBadInputByName(t *testing.T) {
	t.Parallel()
	p := servePrimary(t, county, nil)
	scout, good := p.user("scout1"), iopsReport(48.8584, "")
	for _, c := range []struct{ old, bad, cause string }{
		{`lat="48.8584"`, `lat="90.1"`, "latitude"},
		{`lat="48.8584"`, `lat="NaN"`, "latitude"},
		{`lat="48.8584"`, `lat="north"`, "lat is"},
		{`lon="2.2945"`, ``, "longitude"},
		{`lon="2.2945"`, `lon="-Inf"`, "longitude"},
		{`accuracy="20"`, `accuracy="-1"`, "accuracy"},
		{`2026-01-01T10:00:00Z`, time.Now().Add(time.Hour).Format(time.RFC3339), "future"},
		{`time="2026-01-01T10:00:00Z"`, ``, "no time"},
		{`plmn="00101"`, `plmn="1"`, "plmn"},
		{`id="68"`, `id="6&#10;8"`, "band"},
		{`</system>`, `</system>` + strings.Repeat(`<user id="a"/>`, 501), "too many users"},
		{`</system>`, `</system>` + strings.Repeat(`<group id="a"/>`, 129), "too many groups"},
		{`</system>`, strings.Repeat(`<cell id="a"/>`, 32) + `</system>`, "too many cells"},
	} {
		scout.do("MESSAGE", strings.Replace(good, c.old, c.bad, 1)).want(t, 400, c.cause)
	}
	scout.do("MESSAGE", strings.Replace(good, "scout1", "engine1", 1)).want(t, 403, "does not belong")
	scout.do("MESSAGE", locationInfo(1<<24, 0), locationType).want(t, 400, "latitude")
	p.phone("site1", "127.0.1.1", "udp").do("MESSAGE", good).want(t, 403, "not registered")
	back := `<site-report xmlns="urn:iopsgw:1" key="k" from="2026-01-01T10:00:00Z" until="2026-01-01T11:00:00Z"><system server="sip:iops@x"/></site-report>`
	scout.do("MESSAGE", back).want(t, 403, "a gateway's own user")
	p.user("site1").do("MESSAGE", strings.Replace(back, "10:00:00Z", "10:00:00+24:00", 1)).want(t, 400, "RFC 3339")
	p.shows("/api/v1/site-reports", primaryToken, 200, "[]")
	scout.do("MESSAGE", "hello", "Content-Type: text/plain").want(t, 415)
	engine, own := p.user("engine2"), strings.Replace(good, "scout1", "engine2", 1)
	engine.do("MESSAGE", own).want(t, 403, "may_notify_primary")
	if state := p.shows("/api/v1/systems", primaryToken, 200); state != "[]\n" {
		t.Errorf("what was refused left %s", state)
	}

	p.hangUp(strings.Replace(county, "may_request_priority: false", "may_notify_primary: true", 1))
	p.awaitLog("config reloaded")
	engine.do("MESSAGE", own).want(t, 200)
}

func TestPrimaryTriesAgainWithWhatTheHandsetCanTake(t *testing.T) {
	t.Parallel()
	config, lists := strings.TrimSuffix(county, "state_dir: state\n"), refs("group", "fire")
	for i := range 200 {
		config += fmt.Sprintf("  - {id: u%d, password: secret, mcptt_id: \"sip:u%[1]d@iops.example\", groups: [sip:fire@iops.example]}\n", i)
		lists += refs("user", fmt.Sprint("u", i))
	}
	p := servePrimary(t, config+`plugins: [{name: format, path: "builtin:json", limits: {time: 5s}}]`, nil)
	member := p.user("engine1").at(48.87, 2.2945)
	p.user("scout1").do("MESSAGE", iopsReport(48.8584, lists)).want(t, 200)

	for _, c := range []struct{ holds, status string }{{`"user_count":200`, "415 Unsupported Media Type"}, {"<user id=\"sip:u99@", "513 Message Too Large"}} {
		m := member.request()
		if !strings.Contains(m.body, c.holds) {
			t.Fatalf("want %s in %s", c.holds, m.raw)
		}
		member.answer(m, c.status, "")
		p.awaitLog("notification not delivered", c.status[:3])
	}
	m := member.expect(`omitted="194"`, "sip:fire@")
	if p.awaitLog("notification cut short", "engine1"); len(m.raw) > 1300 {
		t.Errorf("the last try has %d bytes", len(m.raw))
	}
}

func TestPrimaryFiltersBeforeThePluginAndBroadcastsNoIdentities(t *testing.T) {
	t.Parallel()
	bearer, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	defer bearer.Close()
	p := servePrimary(t, county+fmt.Sprintf(`primary: {bearers: [{address: "%v", lat: 48.9, lon: 2.3, radius_m: 10000}]}
plugins: [{name: format, path: format.wasm, config: {kinds: [user]}, limits: {time: 5s}}]`, bearer.LocalAddr()), map[string][]byte{"format.wasm": stock(t, "json")})
	scout, lists := p.user("scout1"), refs("group", "fire")+refs("user", "engine2")
	scout.do("MESSAGE", iopsReport(10, lists)).want(t, 200) // outside the bearer's area
	scout.do("MESSAGE", iopsReport(48.8584, lists)).want(t, 200)

	must(t, bearer.SetReadDeadline(time.Now().Add(patience)))
	datagram := make([]byte, 1<<16)
	n, err := bearer.Read(datagram)
	must(t, err)
	content, ok := strings.CutPrefix(string(datagram[:n]), "Content-Type: application/vnd.iopsgw+xml\r\n\r\n")
	if !ok || !strings.Contains(content, `lat="48.8584"`) || strings.Count(content, "sip:") != 1 {
		t.Errorf("the broadcast is %s", datagram[:n])
	}

	p.user("medic1").at(48.87, 2.2945).expect("Content-Type: application/json", `"groups":[]`, `"user_count":0`)
	p.write("format.wasm", stock(t, "cap"))
	p.awaitLog("plugin loaded")
	p.user("engine1").at(48.87, 2.2945).expect("Content-Type: application/cap+xml", "sip:engine2@iops.example")
	validate(t, []string{content})
}

func TestRadioReportsTheSiteAfterBeingSwitchedOff(t *testing.T) {
	t.Parallel()
	g, p := serve(t, county, nil), servePrimary(t, county, nil)
	g.write("scout1.yaml", fmt.Appendf(nil, `{version: 1, server: "%v", address: 127.0.1.7, realm: iops.example, id: scout1, password: secret, mcptt_id: "sip:scout1@iops.example"}`, g.sip))
	g.discovered("engine2", "127.0.1.2", "fire")
	radio := fmt.Sprint("client -c scout1.yaml --memory memory.json --primary ", p.sip)
	outcome(t, g.dir, "wait discovered\nlocate 48.8584,2.2945\ncell 00101 1a 68\nwatch engine2\nwait presence status=discovered\n", radio, 0)
	g.stop()

	member := p.user("engine1").at(48.87, 2.2945)
	outcome(t, g.dir, "wait site-reported users=engine2\n", radio+" --away", 0)
	member.expect(`lat="48.8584"`, `<cell id="1a">`, `<band id="68">`, "sip:engine2@iops.example")
	outcome(t, g.dir, "locate 48.87,2.2945\nwait 500ms site-reported\n", radio+" --away", 1, "no site-reported")
}
