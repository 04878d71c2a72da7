package e2e

import (
	"fmt"
	"strings"
	"testing"
)

func TestSubscription(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	p := g.phone("engine1", "127.0.1.1", "udp")
	p.register()
	p.subscribe(refs("user", "engine2")).want(t, 403, "not discovered")
	p.publish("", refs("group", "fire")).want(t, 200)

	p.subscribe(refs("user", "nobody")).want(t, 403, `status="failure" reason="unknown-user"`)
	res := p.subscribe(refs("user", "engine2", "engine2.data")+refs("group", "fire", "ems", "text"), "Expires: 600").want(t, 200, "Expires: 600", "Contact: <sip:iops@"+g.sip.String())
	want := `<subscribe-response xmlns="urn:iopsgw:1" id="sip:engine1@iops.example">` +
		`<user id="sip:engine2@iops.example" status="success"></user>` +
		`<user id="sip:engine2.data@iops.example" status="failure" reason="wrong-service"></user>` +
		`<group id="sip:fire@iops.example" status="success"></group>` +
		`<group id="sip:ems@iops.example" status="failure" reason="not-listed"></group>` +
		`<group id="sip:text@iops.example" status="failure" reason="wrong-service"></group></subscribe-response>`
	if res.body != want || len(p.requests) > 0 {
		t.Errorf("after %d requests, got\n%s\nwant\n%s", len(p.requests), res.body, want)
	}
	p.expect("NOTIFY ", "Event: iops-connectivity", "Subscription-State: active;expires=", "From: "+res.header.Get("To"), "CSeq: 1 NOTIFY",
		`version="1"><user id="sip:engine2@iops.example" status="not-discovered"></user><group id="sip:fire@iops.example" others="0"></group></notify>`)

	// While one NOTIFY is unanswered, all that happens becomes one more.
	target := g.discovered("engine2", "127.0.1.2")
	held := p.request()
	for range 20 {
		target.publish("", refs("group", "fire"), "Expires: 0").want(t, 200)
		target.publish("", refs("group", "fire")).want(t, 200)
	}
	p.answer(held, "200 OK", "")
	p.expect(`version="3"><group id="sip:fire@iops.example" others="1"></group></notify>`)

	for _, step := range [][2]string{
		{`<availability shared="false"/>`, `status="withheld"></user>`},
		{`<availability shared="true">` + refs("user", "engine1") + `</availability>`, `status="discovered" address="127.0.1.2"`},
		{`<availability>` + refs("user", "engine3") + `</availability>`, `status="withheld"></user>`},
	} {
		target.publish("", refs("group", "fire")+step[0]).want(t, 200)
		p.expect(step[1])
	}
	p.subscribe(refs("user", "engine2")).want(t, 403, `reason="withheld"`)
	target.subscribe("", res.dialog("From: <sip:engine2@iops.example>;tag=near")...).want(t, 481)

	// A refresh tells all again, and so does a notify-response for what it leaves out.
	p.subscribe("", res.dialog()...).want(t, 200)
	p.answer(p.request(), "200 OK", `<notify-response xmlns="urn:iopsgw:1" id="sip:engine1@iops.example">`+refs("user", "engine2")+`</notify-response>`)
	p.expect(`version="8"><group id="sip:fire@iops.example" others="1"></group></notify>`)

	p.subscribe("", res.dialog("Expires: 0")...).want(t, 200, "Expires: 0")
	p.expect("Subscription-State: terminated;reason=timeout")
	p.subscribe("", res.dialog()...).want(t, 481)

	res = p.subscribe(refs("group", "fire")).want(t, 200)
	p.answer(p.request(), "481 Gone", "")
	g.awaitLog("NOTIFY failed", "481")
	p.subscribe(refs("group", "fire")).want(t, 200)
	p.expect("active")
	p.publish("", "", "Expires: 0").want(t, 200)
	p.expect("terminated;reason=probation")
	p.subscribe("", res.dialog()...).want(t, 481)
}

// serveUnits starts a gateway that has many more users than the crew, and returns their names.
func serveUnits(t *testing.T) (g *gateway, names []string) {
	config := crew
	for i := range 400 {
		names = append(names, fmt.Sprint("unit", i))
		config += fmt.Sprintf("  - {id: unit%d, password: secret, mcptt_id: \"sip:unit%[1]d@iops.example\"}\n", i)
	}
	return serve(t, listeners+config, nil), names
}

func TestNotifiesShrinkWhenTheirWatcherLeavesAConnection(t *testing.T) {
	t.Parallel()
	g, names := serveUnits(t)
	p := g.phone("engine1", "127.0.1.1", "tcp")
	p.register()
	p.publish("", "").want(t, 200)
	p.subscribe(refs("user", names[:50]...)).want(t, 200)
	p.request()

	p = g.phone("engine1", "127.0.1.1", "udp")
	p.register()
	for version, told := 2, 0; told < 50; version++ {
		m := p.expect(fmt.Sprintf(`version="%d"`, version))
		if told += strings.Count(m.body, "<user"); len(m.raw) > 1300 {
			t.Fatalf("a NOTIFY of %d bytes on UDP", len(m.raw))
		}
	}
}

func TestALargeSubscriptionIsSplit(t *testing.T) {
	t.Parallel()
	g, names := serveUnits(t)
	for network, limit := range map[string]int{"udp": 1300, "tcp": 17 << 10} {
		p := g.phone("engine1", "127.0.1.1", network)
		p.register()
		p.publish("", "").want(t, 200)
		if res := p.subscribe(refs("user", names...)).want(t, 200); strings.Count(res.body, "success") != len(names) {
			t.Fatalf("got %s", res.body)
		}
		told := ""
		for version := 1; strings.Count(told, "<user") < len(names); version++ {
			m := p.expect(fmt.Sprintf(`version="%d"`, version))
			if told += m.body; len(m.raw) > limit {
				t.Errorf("a NOTIFY of %d bytes on %s", len(m.raw), network)
			}
		}
		for _, name := range names {
			if !strings.Contains(told, "sip:"+name+"@") {
				t.Errorf("nothing was told of %s", name)
			}
		}

		var unknown []string
		for i := range 1001 {
			unknown = append(unknown, fmt.Sprint("a-long-unknown-name-", i))
		}
		p.subscribe(refs("user", unknown...)).want(t, 413, "at most 1000 targets")
		p.subscribe(refs("user", append(unknown[:999], "unit1")...)).want(t, 513, "fewer targets")
		p.do("REGISTER", "", "Expires: 0").want(t, 200)
	}
}

func TestAMissedNotifyIsMadeAnew(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	target, p := g.discovered("engine2", "127.0.1.2"), g.phone("engine1", "127.0.1.1", "tcp")
	p.register()
	p.publish("", "").want(t, 200)
	p.subscribe(refs("user", "engine2")).want(t, 200)
	p.answer(p.request(), "503 Service Unavailable", "")
	if m := p.request(); !holdsAll(m.raw, []string{"CSeq: 2 NOTIFY", `address="127.0.1.2"`}) {
		t.Fatalf("after a 503 came\n%s", m.raw)
	}

	// What the watcher missed is no longer theirs to know by the time that they are back.
	target.publish("", `<availability shared="false"/>`).want(t, 200)
	p.conn.Close()
	p = g.phone("engine1", "127.0.1.1", "tcp")
	p.register()
	p.expect("NOTIFY ", `status="withheld"`)
}

func TestUnansweredFetchesAreBounded(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	p := g.phone("engine1", "127.0.1.1", "tcp")
	p.register()
	p.publish("", "").want(t, 200)
	for range 256 {
		p.subscribe(refs("user", "engine2"), "Expires: 0").want(t, 200)
		p.request()
	}
	p.subscribe(refs("user", "engine2"), "Expires: 0").want(t, 503, "unanswered", "Retry-After: ")
	g.discovered("engine2", "127.0.1.2").subscribe(refs("user", "engine1")).want(t, 200)
}

func TestADialogKeepsItsRouteSet(t *testing.T) {
	t.Parallel()
	const near, far = "<sip:192.0.2.7;lr>", "<sip:[2001:db8::8]:5062;lr;ftag=near>"
	g := serve(t, listeners+crew+"state_dir: state\n", nil)
	p := g.discovered("engine1", "127.0.1.1")
	p.subscribe(refs("user", "engine2"), "Record-Route: "+near, "Record-Route: "+far).want(t, 200, "Record-Route: "+near+", "+far)
	p.expect("\nRoute: " + near + ", " + far)
	g.restart()
	p.expect("\nRoute: " + near + ", " + far)
}

func TestANotifyFollowsItsWatcherToANewSource(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	p := g.discovered("engine1", "127.0.1.1")
	p.subscribe(refs("user", "engine2")).want(t, 200)
	p.request()

	moved := g.phone("engine1", "127.0.1.1", "udp")
	moved.register()
	moved.expect("CSeq: 2 NOTIFY", `status="not-discovered"`)
}
