package primary

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
)

// wasToldNothingMore has a second site reported beside the user, whose notification must be the next.
func wasToldNothingMore(p *e2e.Phone, scout *e2e.Phone, lat float64) {
	p.T.Helper()
	scout.Do("MESSAGE", e2e.IOPSReport(lat, "")).Want(p.T, 200)
	p.At(lat+0.01, 2.2945).Expect(fmt.Sprintf(`lat="%v"`, lat))
}

func TestPrimaryTellsThoseNearbyOnceAcrossACrash(t *testing.T) {
	t.Parallel()
	p := e2e.ServePrimary(t, e2e.PrimarySite, nil)
	p.Shows("/readyz", "", 200)
	p.Shows("/api/v1/systems", "wrong", 401)
	scout := p.User("scout1").At(48.87, 2.2945)
	member, outsider, far := p.User("engine1").At(48.87, 2.2945), p.User("medic1").At(48.85, 2.31), p.User("engine3").At(48.91, 2.2945)
	report := e2e.IOPSReport(48.8584, e2e.Refs("group", "fire", "unknown")+e2e.Refs("user", "engine2", "stranger"))
	scout.Do("MESSAGE", report).Want(t, 200)

	told := member.Expect("MESSAGE ", `id="sip:engine1@iops.example"`, `lat="48.8584"`, `cell id="1a&lt;&#34;2"`, `band id="68"`,
		`</system><group id="sip:fire@iops.example"></group><user id="sip:engine2@iops.example"></user></iops-notification>`)
	bare := outsider.Expect(`id="sip:medic1@iops.example"`, `</system></iops-notification>`)
	p.AwaitLog("user notified")
	p.AwaitLog("user notified")
	scout.Do("MESSAGE", report).Want(t, 200) // and with its answer all is on disk
	state := p.Shows("/api/v1/systems", e2e.PrimaryToken, 200, `"active":true`, `"unreachable":["engine2"]`, `"notified":2`)

	p.Kill()
	p.StartAgain()
	p.Shows("/api/v1/systems", e2e.PrimaryToken, 200, state)
	wasToldNothingMore(member.At(48.869, 2.2945), scout, 10)
	wasToldNothingMore(far, scout, 20)
	far.At(48.9, 2.2945).Expect(`lat="48.8584"`, "engine2") // comes near later
	e2e.ValidateXML(t, []string{report, told.Body, bare.Body})
}

func TestPrimaryEndsASystemWhenUsersAreReachableInIt(t *testing.T) {
	t.Parallel()
	p := e2e.ServePrimary(t, e2e.PrimarySite, nil)
	scout := p.User("scout1")
	scout.Do("MESSAGE", e2e.IOPSReport(48.8584, e2e.Refs("user", "engine2"))).Want(t, 200)
	p.User("engine2").At(48.8584, 2.2945)
	p.Shows("/api/v1/systems", e2e.PrimaryToken, 200, `"active":true`, `"unreachable":[]`)
	p.User("engine3").At(48.8585, 2.2945)
	p.Shows("/api/v1/systems", e2e.PrimaryToken, 200, `"active":false`, `"reason":"users-reachable"`)
	wasToldNothingMore(p.User("engine1").At(48.87, 2.2945), scout, 10)
}

func TestPrimaryRefusesBadInputByName(t *testing.T) {
	t.Parallel()
	p := e2e.ServePrimary(t, e2e.PrimarySite, nil)
	scout, good := p.User("scout1"), e2e.IOPSReport(48.8584, "")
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
		scout.Do("MESSAGE", strings.Replace(good, c.old, c.bad, 1)).Want(t, 400, c.cause)
	}
	scout.Do("MESSAGE", strings.Replace(good, "scout1", "engine1", 1)).Want(t, 403, "does not belong")
	scout.Do("MESSAGE", e2e.LocationInfo(1<<24, 0), e2e.LocationType).Want(t, 400, "latitude")
	p.Phone("site1", "127.0.1.1", "udp").Do("MESSAGE", good).Want(t, 403, "not registered")
	back := `<site-report xmlns="urn:iopsgw:1" key="k" from="2026-01-01T10:00:00Z" until="2026-01-01T11:00:00Z"><system server="sip:iops@x"/></site-report>`
	scout.Do("MESSAGE", back).Want(t, 403, "a gateway's own user")
	p.User("site1").Do("MESSAGE", strings.Replace(back, "10:00:00Z", "10:00:00+24:00", 1)).Want(t, 400, "RFC 3339")
	p.Shows("/api/v1/site-reports", e2e.PrimaryToken, 200, "[]")
	scout.Do("MESSAGE", "hello", "Content-Type: text/plain").Want(t, 415)
	engine, own := p.User("engine2"), strings.Replace(good, "scout1", "engine2", 1)
	engine.Do("MESSAGE", own).Want(t, 403, "may_notify_primary")
	if state := p.Shows("/api/v1/systems", e2e.PrimaryToken, 200); state != "[]\n" {
		t.Errorf("what was refused left %s", state)
	}

	p.HangUp(strings.Replace(e2e.PrimarySite, "may_request_priority: false", "may_notify_primary: true", 1))
	p.AwaitLog("config reloaded")
	engine.Do("MESSAGE", own).Want(t, 200)
}

func TestPrimaryTriesAgainWithWhatTheHandsetCanTake(t *testing.T) {
	t.Parallel()
	config, lists := strings.TrimSuffix(e2e.PrimarySite, "state_dir: state\n"), e2e.Refs("group", "fire")
	for i := range 200 {
		config += fmt.Sprintf("  - {id: u%d, password: secret, mcptt_id: \"sip:u%[1]d@iops.example\", groups: [sip:fire@iops.example]}\n", i)
		lists += e2e.Refs("user", fmt.Sprint("u", i))
	}
	p := e2e.ServePrimary(t, config+`plugins: [{name: format, path: "builtin:json", limits: {time: 5s}}]`, nil)
	member := p.User("engine1").At(48.87, 2.2945)
	p.User("scout1").Do("MESSAGE", e2e.IOPSReport(48.8584, lists)).Want(t, 200)

	for _, c := range []struct{ holds, status string }{{`"user_count":200`, "415 Unsupported Media Type"}, {"<user id=\"sip:u99@", "513 Message Too Large"}} {
		m := member.Request()
		if !strings.Contains(m.Body, c.holds) {
			t.Fatalf("want %s in %s", c.holds, m.Raw)
		}
		member.Answer(m, c.status, "")
		p.AwaitLog("notification not delivered", c.status[:3])
	}
	m := member.Expect(`omitted="194"`, "sip:fire@")
	if p.AwaitLog("notification cut short", "engine1"); len(m.Raw) > 1300 {
		t.Errorf("the last try has %d bytes", len(m.Raw))
	}
}

func TestPrimaryFiltersBeforeThePluginAndBroadcastsNoIdentities(t *testing.T) {
	t.Parallel()
	bearer, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	e2e.Must(t, err)
	defer bearer.Close()
	p := e2e.ServePrimary(t, e2e.PrimarySite+fmt.Sprintf(`primary: {bearers: [{address: "%v", lat: 48.9, lon: 2.3, radius_m: 10000}]}
plugins: [{name: format, path: format.wasm, config: {kinds: [user]}, limits: {time: 5s}}]`, bearer.LocalAddr()), map[string][]byte{"format.wasm": e2e.StockPolicy(t, "json")})
	scout, lists := p.User("scout1"), e2e.Refs("group", "fire")+e2e.Refs("user", "engine2")
	scout.Do("MESSAGE", e2e.IOPSReport(10, lists)).Want(t, 200) // outside the bearer's area
	scout.Do("MESSAGE", e2e.IOPSReport(48.8584, lists)).Want(t, 200)

	e2e.Must(t, bearer.SetReadDeadline(time.Now().Add(e2e.Patience)))
	datagram := make([]byte, 1<<16)
	n, err := bearer.Read(datagram)
	e2e.Must(t, err)
	content, ok := strings.CutPrefix(string(datagram[:n]), "Content-Type: application/vnd.iopsgw+xml\r\n\r\n")
	if !ok || !strings.Contains(content, `lat="48.8584"`) || strings.Count(content, "sip:") != 1 {
		t.Errorf("the broadcast is %s", datagram[:n])
	}

	p.User("medic1").At(48.87, 2.2945).Expect("Content-Type: application/json", `"groups":[]`, `"user_count":0`)
	p.Write("format.wasm", e2e.StockPolicy(t, "cap"))
	p.AwaitLog("plugin loaded")
	p.User("engine1").At(48.87, 2.2945).Expect("Content-Type: application/cap+xml", "sip:engine2@iops.example")
	e2e.ValidateXML(t, []string{content})
}

func TestRadioReportsTheSiteAfterBeingSwitchedOff(t *testing.T) {
	t.Parallel()
	g, p := e2e.Serve(t, e2e.PrimarySite, nil), e2e.ServePrimary(t, e2e.PrimarySite, nil)
	g.Write("scout1.yaml", fmt.Appendf(nil, `{version: 1, server: "%v", address: 127.0.1.7, realm: iops.example, id: scout1, password: secret, mcptt_id: "sip:scout1@iops.example"}`, g.SIP))
	g.Discovered("engine2", "127.0.1.2", "fire")
	radio := fmt.Sprint("client -c scout1.yaml --memory memory.json --primary ", p.SIP)
	e2e.Outcome(t, g.Dir, "wait discovered\nlocate 48.8584,2.2945\ncell 00101 1a 68\nwatch engine2\nwait presence status=discovered\n", radio, 0)
	g.Stop()

	member := p.User("engine1").At(48.87, 2.2945)
	e2e.Outcome(t, g.Dir, "wait site-reported users=engine2\n", radio+" --away", 0)
	member.Expect(`lat="48.8584"`, `<cell id="1a">`, `<band id="68">`, "sip:engine2@iops.example")
	e2e.Outcome(t, g.Dir, "locate 48.87,2.2945\nwait 500ms site-reported\n", radio+" --away", 1, "no site-reported")
}
