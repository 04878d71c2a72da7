package signalling

import (
	"fmt"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
)

func TestSubscription(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Phone("engine1", "127.0.1.1", "udp")
	p.Register()
	p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 403, "not discovered")
	p.Publish("", e2e.Refs("group", "fire")).Want(t, 200)

	p.Subscribe(e2e.Refs("user", "nobody")).Want(t, 403, `status="failure" reason="unknown-user"`)
	res := p.Subscribe(e2e.Refs("user", "engine2", "engine2.data")+e2e.Refs("group", "fire", "ems", "text"), "Expires: 600").Want(t, 200, "Expires: 600", "Contact: <sip:iops@"+g.SIP.String())
	want := `<subscribe-response xmlns="urn:iopsgw:1" id="sip:engine1@iops.example">` +
		`<user id="sip:engine2@iops.example" status="success"></user>` +
		`<user id="sip:engine2.data@iops.example" status="failure" reason="wrong-service"></user>` +
		`<group id="sip:fire@iops.example" status="success"></group>` +
		`<group id="sip:ems@iops.example" status="failure" reason="not-listed"></group>` +
		`<group id="sip:text@iops.example" status="failure" reason="wrong-service"></group></subscribe-response>`
	if res.Body != want || len(p.Requests) > 0 {
		t.Errorf("after %d requests, got\n%s\nwant\n%s", len(p.Requests), res.Body, want)
	}
	p.Expect("NOTIFY ", "Event: iops-connectivity", "Subscription-State: active;expires=", "From: "+res.Header.Get("To"), "CSeq: 1 NOTIFY",
		`version="1"><user id="sip:engine2@iops.example" status="not-discovered"></user><group id="sip:fire@iops.example" others="0"></group></notify>`)

	// While one NOTIFY is unanswered, all that happens becomes one more.
	target := g.Discovered("engine2", "127.0.1.2")
	held := p.Request()
	for range 20 {
		target.Publish("", e2e.Refs("group", "fire"), "Expires: 0").Want(t, 200)
		target.Publish("", e2e.Refs("group", "fire")).Want(t, 200)
	}
	p.Answer(held, "200 OK", "")
	p.Expect(`version="3"><group id="sip:fire@iops.example" others="1"></group></notify>`)

	for _, step := range [][2]string{
		{`<availability shared="false"/>`, `status="withheld"></user>`},
		{`<availability shared="true">` + e2e.Refs("user", "engine1") + `</availability>`, `status="discovered" address="127.0.1.2"`},
		{`<availability>` + e2e.Refs("user", "engine3") + `</availability>`, `status="withheld"></user>`},
	} {
		target.Publish("", e2e.Refs("group", "fire")+step[0]).Want(t, 200)
		p.Expect(step[1])
	}
	p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 403, `reason="withheld"`)
	target.Subscribe("", res.Dialog("From: <sip:engine2@iops.example>;tag=near")...).Want(t, 481)

	// A refresh tells all again, and so does a notify-response for what it leaves out.
	p.Subscribe("", res.Dialog()...).Want(t, 200)
	p.Answer(p.Request(), "200 OK", `<notify-response xmlns="urn:iopsgw:1" id="sip:engine1@iops.example">`+e2e.Refs("user", "engine2")+`</notify-response>`)
	p.Expect(`version="8"><group id="sip:fire@iops.example" others="1"></group></notify>`)

	p.Subscribe("", res.Dialog("Expires: 0")...).Want(t, 200, "Expires: 0")
	p.Expect("Subscription-State: terminated;reason=timeout")
	p.Subscribe("", res.Dialog()...).Want(t, 481)

	res = p.Subscribe(e2e.Refs("group", "fire")).Want(t, 200)
	p.Answer(p.Request(), "481 Gone", "")
	g.AwaitLog("NOTIFY failed", "481")
	p.Subscribe(e2e.Refs("group", "fire")).Want(t, 200)
	p.Expect("active")
	p.Publish("", "", "Expires: 0").Want(t, 200)
	p.Expect("terminated;reason=probation")
	p.Subscribe("", res.Dialog()...).Want(t, 481)
}

// serveUnits starts a gateway that has many more users than the crew, and returns their names.
func serveUnits(t *testing.T) (g *e2e.Gateway, names []string) {
	config := e2e.Crew
	for i := range 400 {
		names = append(names, fmt.Sprint("unit", i))
		config += fmt.Sprintf("  - {id: unit%d, password: secret, mcptt_id: \"sip:unit%[1]d@iops.example\"}\n", i)
	}
	return e2e.Serve(t, e2e.Listeners+config, nil), names
}

func TestNotifiesShrinkWhenTheirWatcherLeavesAConnection(t *testing.T) {
	t.Parallel()
	g, names := serveUnits(t)
	p := g.Phone("engine1", "127.0.1.1", "tcp")
	p.Register()
	p.Publish("", "").Want(t, 200)
	p.Subscribe(e2e.Refs("user", names[:50]...)).Want(t, 200)
	p.Request()

	p = g.Phone("engine1", "127.0.1.1", "udp")
	p.Register()
	for version, told := 2, 0; told < 50; version++ {
		m := p.Expect(fmt.Sprintf(`version="%d"`, version))
		if told += strings.Count(m.Body, "<user"); len(m.Raw) > 1300 {
			t.Fatalf("a NOTIFY of %d bytes on UDP", len(m.Raw))
		}
	}
}

func TestALargeSubscriptionIsSplit(t *testing.T) {
	t.Parallel()
	g, names := serveUnits(t)
	for network, limit := range map[string]int{"udp": 1300, "tcp": 17 << 10} {
		p := g.Phone("engine1", "127.0.1.1", network)
		p.Register()
		p.Publish("", "").Want(t, 200)
		if res := p.Subscribe(e2e.Refs("user", names...)).Want(t, 200); strings.Count(res.Body, "success") != len(names) {
			t.Fatalf("got %s", res.Body)
		}
		told := ""
		for version := 1; strings.Count(told, "<user") < len(names); version++ {
			m := p.Expect(fmt.Sprintf(`version="%d"`, version))
			if told += m.Body; len(m.Raw) > limit {
				t.Errorf("a NOTIFY of %d bytes on %s", len(m.Raw), network)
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
		p.Subscribe(e2e.Refs("user", unknown...)).Want(t, 413, "at most 1000 targets")
		p.Subscribe(e2e.Refs("user", append(unknown[:999], "unit1")...)).Want(t, 513, "fewer targets")
		p.Do("REGISTER", "", "Expires: 0").Want(t, 200)
	}
}

func TestAMissedNotifyIsMadeAnew(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	target, p := g.Discovered("engine2", "127.0.1.2"), g.Phone("engine1", "127.0.1.1", "tcp")
	p.Register()
	p.Publish("", "").Want(t, 200)
	p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200)
	p.Answer(p.Request(), "503 Service Unavailable", "")
	if m := p.Request(); !e2e.HoldsAll(m.Raw, []string{"CSeq: 2 NOTIFY", `address="127.0.1.2"`}) {
		t.Fatalf("after a 503 came\n%s", m.Raw)
	}

	// What the watcher missed is no longer theirs to know by the time that they are back.
	target.Publish("", `<availability shared="false"/>`).Want(t, 200)
	p.Conn.Close()
	p = g.Phone("engine1", "127.0.1.1", "tcp")
	p.Register()
	p.Expect("NOTIFY ", `status="withheld"`)
}

func TestUnansweredFetchesAreBounded(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Phone("engine1", "127.0.1.1", "tcp")
	p.Register()
	p.Publish("", "").Want(t, 200)
	for range 256 {
		p.Subscribe(e2e.Refs("user", "engine2"), "Expires: 0").Want(t, 200)
		p.Request()
	}
	p.Subscribe(e2e.Refs("user", "engine2"), "Expires: 0").Want(t, 503, "unanswered", "Retry-After: ")
	g.Discovered("engine2", "127.0.1.2").Subscribe(e2e.Refs("user", "engine1")).Want(t, 200)
}

func TestADialogKeepsItsRouteSet(t *testing.T) {
	t.Parallel()
	const near, far = "<sip:192.0.2.7;lr>", "<sip:[2001:db8::8]:5062;lr;ftag=near>"
	g := e2e.Serve(t, e2e.Site+"state_dir: state\n", nil)
	p := g.Discovered("engine1", "127.0.1.1")
	p.Subscribe(e2e.Refs("user", "engine2"), "Record-Route: "+near, "Record-Route: "+far).Want(t, 200, "Record-Route: "+near+", "+far)
	p.Expect("\nRoute: " + near + ", " + far)
	g.Restart()
	p.Expect("\nRoute: " + near + ", " + far)
}

func TestANotifyFollowsItsWatcherToANewSource(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Discovered("engine1", "127.0.1.1")
	p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200)
	p.Request()

	moved := g.Phone("engine1", "127.0.1.1", "udp")
	moved.Register()
	moved.Expect("CSeq: 2 NOTIFY", `status="not-discovered"`)
}
