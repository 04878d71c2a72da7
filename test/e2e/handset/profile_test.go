package handset

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
)

const engineGroups = "groups: [sip:fire@iops.example, sip:text@iops.example, sip:fire6@iops.example]"

var emsGroup = client.Group("sip:ems@iops.example")

// bare returns a config that has only the server and the credentials.
func bare(g *e2e.Gateway, user mc.UserID, address string) client.Config {
	return client.Config{
		Server: g.SIP.String(), Address: netip.MustParseAddr(address), Realm: "iops.example", ID: user, Password: "secret",
		Logger: slog.New(slog.DiscardHandler),
	}
}

func groupNames(c *client.Client) string {
	var names []string
	for _, g := range c.Config().Groups {
		names = append(names, g.Name)
	}
	return strings.Join(names, ",")
}

func emergencyIs(to client.Target, state client.EmergencyState) func(client.EmergencyChanged) bool {
	return func(e client.EmergencyChanged) bool { return e.Target == to && e.State == state }
}

func TestAHandsetJoinsAndLeavesAtAReload(t *testing.T) {
	t.Parallel()
	site := e2e.Site + "discovery: {period: 10m}\n" // so that no refresh brings the news
	g := e2e.Serve(t, site, nil)
	engine1, medic1 := e2e.StartClient(t, bare(g, "engine1", "127.0.1.1")), e2e.StartClient(t, bare(g, "medic1", "127.0.1.2"))
	if cfg := engine1.Config(); groupNames(engine1) != "fire,text" || cfg.MCDataID != "sip:engine1.data@iops.example" || !cfg.MayRequestPriority {
		t.Fatalf("got %+v", cfg)
	}
	e2e.Must(t, engine1.RaiseEmergency(e2e.FireGroup, nil))
	e2e.NextEvent(t, engine1, func(e client.CallStarted) bool { return e.Emergency })
	e2e.Must(t, medic1.RaiseEmergency(client.Target{}, nil))
	e2e.NextEvent(t, medic1, emergencyIs(emsGroup, client.EmergencyConfirmed))

	g.HangUp(strings.NewReplacer(
		engineGroups, "groups: [sip:text@iops.example, sip:ems@iops.example]",
		"239.10.0.2}", "239.10.0.2, handset: {name: Ambulances}}", "may_request_priority: true", "may_request_priority: false",
	).Replace(site) + "handset: {mcptt: {talk_limit: 45s}}")
	e2e.NextEvent(t, engine1, func(e client.CallEnded) bool { return e.Reason == client.NewProfile })
	change := e2e.NextEvent(t, engine1, func(client.ProfileChanged) bool { return true })
	if got := fmt.Sprintf("%v %v %s %v", change.Joined, change.Left, groupNames(engine1), engine1.Config().MCPTT.TalkLimit); got != "[sip:ems@iops.example] [sip:fire@iops.example] text,Ambulances 45s" {
		t.Errorf("got %s", got)
	}
	if _, err := engine1.SetPriority(e2e.Context(t), true); !errors.Is(err, client.ErrNotAuthorised) {
		t.Errorf("asking for priority state: %v", err)
	}

	// It learns of the emergency in its new group, is heard there, and still has its own in the old one.
	e2e.NextEvent(t, engine1, emergencyIs(emsGroup, client.EmergencyConfirmed))
	e2e.Must(t, medic1.CancelEmergency(client.Target{}, ""))
	e2e.NextEvent(t, engine1, emergencyIs(emsGroup, client.EmergencyEnded))
	e2e.Must(t, medic1.Release(emsGroup))
	_, err := engine1.Talk(e2e.Context(t), emsGroup, make([]int16, 5*client.FrameSamples))
	e2e.Must(t, err)
	e2e.NextEvent(t, medic1, func(v client.Voice) bool { return v.Target == emsGroup })
	if open := engine1.Emergencies(); len(open) != 1 || open[0].Target != e2e.FireGroup {
		t.Errorf("its emergencies are %+v", open)
	}
	e2e.Must(t, engine1.CancelEmergency(e2e.FireGroup, ""))
	e2e.NextEvent(t, engine1, emergencyIs(e2e.FireGroup, client.EmergencyEnded))
}

func TestAnEmergencyGoesOnUnderANewID(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	engine1 := e2e.StartClient(t, bare(g, "engine1", "127.0.1.1"))
	e2e.Must(t, engine1.RaiseEmergency(e2e.FireGroup, nil))
	e2e.NextEvent(t, engine1, emergencyIs(e2e.FireGroup, client.EmergencyConfirmed))
	g.HangUp(strings.Replace(e2e.Site, "sip:engine1@", "sip:pump1@", 1))
	e2e.NextEvent(t, engine1, func(e client.EmergencyChanged) bool {
		if e.State == client.EmergencyRefused {
			t.Errorf("refused: %s", e.Reason)
		}
		return e.User == "sip:pump1@iops.example" && e.State == client.EmergencyConfirmed
	})
	e2e.Must(t, engine1.Ready(e2e.Context(t)))
	engine2 := e2e.StartClient(t, bare(g, "engine2", "127.0.1.2"))
	e2e.NextEvent(t, engine2, func(e client.CallStarted) bool { return e.Originator == "sip:pump1@iops.example" })
}

// The site changes while the gateway is down, so that nobody tells the handsets.
func TestHandsetsStartWithoutTheGateway(t *testing.T) {
	t.Parallel()
	site := e2e.Site + e2e.StateDir + "discovery: {period: 2s}\n"
	g := e2e.Serve(t, site, nil)
	kept := bare(g, "engine1", "127.0.1.1")
	kept.ProfileFile = filepath.Join(g.Dir, "engine1.profile")
	e2e.Must(t, e2e.StartClient(t, kept).Close())
	running := e2e.StartClient(t, bare(g, "engine3", "127.0.1.3"))

	start := func(cfg client.Config) *client.Client {
		c, err := client.Start(cfg)
		e2e.Must(t, err)
		t.Cleanup(func() { c.Close() })
		return c
	}
	var recalls, blank *client.Client
	g.RestartWith(func() {
		recalls, blank = start(kept), start(bare(g, "engine2", "127.0.1.2"))
		if cfg := blank.Config(); groupNames(recalls) != "fire,text" || cfg.MCPTTID != "" || cfg.Groups != nil {
			t.Fatalf("one has the groups %q, and the other is %+v", groupNames(recalls), cfg)
		}
		e2e.Must(t, recalls.RaiseEmergency(e2e.FireGroup, nil))
		e2e.Must(t, blank.RaiseEmergency(client.Target{}, nil))
		_, err := blank.Send(client.Message{To: client.User("sip:engine1.data@iops.example"), Payloads: client.Text("hello")})
		e2e.Must(t, err)
		g.Write("site.yaml", []byte(strings.NewReplacer(engineGroups, "groups: [sip:ems@iops.example]", "sip:engine2@", "sip:pump2@").Replace(site)))
	})
	raisers := map[mc.ServiceID]bool{}
	e2e.NextEvent(t, running, func(e client.EmergencyChanged) bool {
		raisers[e.User] = e.Target == emsGroup
		return raisers["sip:engine1@iops.example"] && raisers["sip:pump2@iops.example"]
	})
	e2e.NextEvent(t, blank, emergencyIs(emsGroup, client.EmergencyConfirmed))
	e2e.NextEvent(t, recalls, func(m client.MessageReceived) bool { return m.From == "sip:engine2.data@iops.example" })
}

func TestAProfileOfManyGroups(t *testing.T) {
	t.Parallel()
	var groups, ids []string
	for i := range 128 {
		ids = append(ids, fmt.Sprintf("sip:%s%d@iops.example", strings.Repeat("g", 100), 128-i))
		groups = append(groups, fmt.Sprintf("{id: %q, address: 239.11.0.%d, handset: {queue_size: 2}}", ids[i], i+1))
	}
	g := e2e.Serve(t, e2e.Listeners+fmt.Sprintf(`
realm: iops.example
admin: {listen: "127.0.0.1:0"}
log: {format: json}
groups: [%s]
users: [{id: chief, password: secret, mcptt_id: "sip:chief@iops.example", groups: [%s]}]`, strings.Join(groups, ","), strings.Join(ids, ", ")), nil)
	got := e2e.StartClient(t, bare(g, "chief", "127.0.1.1")).Config()
	if !slices.EqualFunc(got.Groups, ids, func(g client.GroupConfig, id string) bool { return string(g.ID) == id && g.QueueSize == 2 }) || got.MCDataID != "" {
		t.Errorf("got %d groups, and the MCData ID %q", len(got.Groups), got.MCDataID)
	}
}

func TestAProgramsOwnConfigIsLeftAlone(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+"handset: {mcptt: {talk_limit: 45s}}", nil)
	cfg := g.ClientConfig("engine1", "127.0.1.1")
	cfg.Groups = cfg.Groups[:1]
	if c := e2e.StartClient(t, cfg); groupNames(c) != "fire" || c.Config().MCPTT.TalkLimit != 30*time.Second {
		t.Errorf("got %+v", c.Config())
	}
}
