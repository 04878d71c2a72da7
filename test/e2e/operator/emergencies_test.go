package operator

import (
	"fmt"
	"strings"
	"testing"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func awaitEmergency(t *testing.T, c *client.Client, state client.EmergencyState) client.EmergencyChanged {
	t.Helper()
	return e2e.NextEvent(t, c, func(e client.EmergencyChanged) bool { return e.State == state })
}

func TestADispatcherAnswersAnEmergency(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	d := g.API()
	night, wall := d.As("night", "admin"), d.As("wall", "read-only")
	d.Want("GET /emergencies", "", 200, `{"alarms":[],"cleared":[]}`)
	d.Want("POST /emergencies/engine1/acknowledge", "", 404, "nor is anyone else")

	// One person with two targets is one alarm.
	c := e2e.StartClient(t, g.ClientConfig("engine3", "127.0.1.3"))
	e2e.Must(t, c.RaiseEmergency(e2e.FireGroup, &client.Location{Lat: 48.8584, Lon: 2.2945}))
	awaitEmergency(t, c, client.EmergencyConfirmed)
	e2e.Must(t, c.RaiseEmergency(client.User("sip:medic1@iops.example"), nil))
	wall.Await("GET /status", `"emergencies":2,"alarm_count":1,"unacknowledged":1`, `"last_heard"`, `"location":{"lat":48.858`, `"located_at"`,
		`"user":"engine3","agency":"fire","standing":"present","targets":[{"group":"sip:fire@iops.example"},{"peer":"medic1"}]`)
	d.Want("GET /users?limit=1", "", 200, `"users":[{"id":"engine3"`, `"emergency":true`)
	g.Shell("iopsgw users --state emergency | tail -n +2 | tee rows; wc -l < rows", true, "engine3 fire present, EMERGENCY", " 1")

	wall.Want("POST /emergencies/engine3/acknowledge", "", 403)
	wall.Want("POST /emergencies/engine3/clear", `{"reason":"x"}`, 403)
	night.Want("POST /emergencies/Engine3/acknowledge", "", 404, `did you mean \"engine3\"?`)
	night.Want("POST /emergencies/engine1/acknowledge", "", 404, `is not in an emergency"}`)
	for body, why := range map[string]string{
		``: "not the JSON", `{}`: "give a reason", `{"reason":" \t"}`: "give a reason", `{"reason":"a\nb"}`: "one line",
		`{"reason":"` + strings.Repeat("火", 201) + `"}`: "201 characters",
	} {
		night.Want("POST /emergencies/engine3/clear", body, 400, why)
	}
	e2e.CheckMetrics(t, d.Want("GET metrics", "", 200, "iopsgw_emergencies 2\n", "iopsgw_alarms 1\n", "iopsgw_alarms_unacknowledged 1\n"))

	night.Want("POST /emergencies/engine3/acknowledge", "", 204)
	if e := awaitEmergency(t, c, client.EmergencyAcknowledged); e.By != "night" {
		t.Errorf("acknowledged by %q", e.By)
	}
	d.Want("GET /status", "", 200, `"unacknowledged":0`, `"acknowledged":{"by":"night","operator":true`)
	e2e.Must(t, c.RaiseEmergency(e2e.FireGroup, nil)) // a new press, towards one of the two
	d.Await("GET /status", `"alarm_count":1,"unacknowledged":1`)

	// The longest reason reaches the handset and the audit log as it was typed.
	reason := `<b a="&">` + strings.Repeat("🔥", 191)
	night.Want("POST /emergencies/engine3/clear", fmt.Sprintf(`{"reason":%q}`, reason), 204)
	if e := awaitEmergency(t, c, client.EmergencyEnded); e.Reason != reason {
		t.Errorf("the reason is %q", e.Reason)
	}
	d.Await("GET /status", `"emergencies":0,"alarm_count":0,"unacknowledged":0,"alarms":[]`)
	d.Want("GET /users?state=emergency", "", 200, `"total":0`)
	d.Want("GET /journal?audit=true&user=engine3", "", 200, `"actor":"night","action":"acknowledge"`, `"actor":"night","action":"clear","detail":"\u003cb a=`)
	if list := d.Want("GET /emergencies?limit=1", "", 200, `"alarms":[]`, `"cleared":{"by":"night"`); strings.Count(list, `"user"`) != 1 {
		t.Errorf("the limit was not kept: %s", list)
	}
}

func TestAnAlarmOutlivesItsCallAndItsUser(t *testing.T) {
	t.Parallel()
	const site = e2e.Site + e2e.StateDir
	g := e2e.Serve(t, site, nil)
	for i, user := range []string{"engine1", "engine2", "engine3"} {
		c := e2e.StartClient(t, g.ClientConfig(user, fmt.Sprint("127.0.1.", i+1)))
		e2e.Must(t, c.RaiseEmergency(e2e.FireGroup, nil))
		e2e.Must(t, c.Close())
	}
	g.Shell("iopsgw bar engine2; iopsgw acknowledge engine1", true, "engine1 is acknowledged")
	g.Write("site.yaml", []byte(strings.ReplaceAll(site, "engine3", "engine4")))
	g.Crash()

	g.API().Want("GET /status", "", 200, `"call_count":0,"emergencies":1,"alarm_count":3,"unacknowledged":2`)
	g.Shell("iopsgw status | grep EMERGENCY | sed -E 's/ [0-9ms]+ ago//'", true, ""+
		"EMERGENCY sip:fire@iops.example, raised by engine2; NOT acknowledged; not heard since the gateway started; barred "+
		"EMERGENCY sip:fire@iops.example, raised by engine3; NOT acknowledged; not heard since the gateway started; off-roster "+
		"EMERGENCY sip:fire@iops.example, raised by engine1; acknowledged by admin; not heard since the gateway started; absent")
	g.Shell("iopsgw clear engine3", false, "reason")
	g.Shell("iopsgw clear engine3 went home, safe; iopsgw emergencies", true, "engine2 fire barred", "OVER", "admin went home, safe")
}

func TestStatusNamesEveryRaiser(t *testing.T) {
	t.Parallel()
	const raisers = 101 // one more than a status holds
	roster := "id,password,mcptt_id,groups\n"
	for i := range raisers {
		roster += fmt.Sprintf("crew%d,secret,sip:crew%[1]d@iops.example,sip:ems@iops.example\n", i)
	}
	g := e2e.Serve(t, e2e.Site+e2e.StateDir+"users_file: roster.csv", map[string][]byte{"roster.csv": []byte(roster)})
	var phones []*e2e.Phone
	for i := range raisers {
		phones = append(phones, g.Discovered(fmt.Sprint("crew", i), fmt.Sprint("127.0.2.", i+1), "ems"))
	}
	for i, p := range phones {
		p.Announce("ems", "239.10.0.2", monp.EmergencyGroupCall, int64(i))
	}
	g.API().Await("GET /status", `"alarm_count":101`)
	g.Shell("iopsgw status | grep -c ^EMERGENCY; iopsgw status --json | grep -c age_seconds", true, "101 100")
}

func TestAWarningStandsWhileAPluginLowersAnEmergency(t *testing.T) {
	t.Parallel()
	const routine = "41 00"
	g := e2e.Serve(t, e2e.Site+"plugins: [{name: stingy, path: stingy.wasm}]", map[string][]byte{"stingy.wasm": testenv.Plugin(t, "iops_priority_v1", routine)})
	d := g.API()
	g.Discovered("engine1", "127.0.1.1", "fire").Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	d.Await("GET /status", `"alarm_count":1`, "plugin stingy has lowered a user's class in the emergency on sip:fire@iops.example")
	d.Want("POST /emergencies/engine1/clear", `{"reason":"over"}`, 204)
	d.Await("GET /status", `"alarm_count":0`, `"warnings":[]`)
}
