package report

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/sdk/mc"
)

var (
	quiet   = slog.New(slog.DiscardHandler)
	errDown = errors.New("down")
)

// fakeReceiver is a link that answers with a set status and records what it gets.
type fakeReceiver struct {
	mu     sync.Mutex
	status int // 0 is down
	tries  []time.Time
	got    []string
}

func (d *fakeReceiver) set(status int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.status = status
}

func (d *fakeReceiver) probe(context.Context) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.status == 0 {
		return errDown
	}
	return nil
}

func (d *fakeReceiver) deliver(_ context.Context, _ string, c content) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch d.tries = append(d.tries, time.Now()); d.status {
	case 0:
		return errDown
	case 200:
		d.got = append(d.got, string(c.data))
		return nil
	}
	return refusal{status: d.status}
}

func noOpinion(*plugins.FormatRequest) (d plugins.FormatDecision) { return d }

// start runs a reporter, with a store if there is a folder for it.
func start(t *testing.T, dir string, links map[string]link) (r *Reporter, stop func()) {
	t.Helper()
	o := Options{Settings: Settings{Probe: 10 * time.Second, Misses: 3}, Server: "sip:iops@x", Format: noOpinion, Logger: quiet}
	if dir != "" {
		var err error
		if o.Store, err = store.Open(dir, quiet); err != nil {
			t.Fatal(err)
		}
	}
	r = newReporter(o, links)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { o.Store.Run(ctx) })
	running.Go(func() { r.Run(ctx) })
	stop = sync.OnceFunc(func() { cancel(); running.Wait(); o.Store.Close() })
	t.Cleanup(stop)
	synctest.Wait()
	return r, stop
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func unit(n int) *discovery.Presence {
	return &discovery.Presence{Request: discovery.Request{Identity: dt.Voice(n)}, Groups: []*directory.Group{{ID: dt.Fire}}}
}

func raised(user int, group mc.GroupID) emergency.Change {
	return emergency.Change{New: &emergency.Record{Key: emergency.Key{Owner: dt.Voice(user).ID, Group: group}, Since: time.Now()}}
}

func cleared(user int, group mc.GroupID) emergency.Change {
	c := raised(user, group)
	c.New.Cleared = new(emergency.Action)
	return c
}

func TestSummaryOfAnIsolationWithARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, d := t.TempDir(), &fakeReceiver{status: 200}
		r, stop := start(t, dir, map[string]link{"d": d})
		r.Presence(time.Now(), discovery.Change{New: unit(0)})
		r.Presence(time.Now(), discovery.Change{New: unit(1)})
		d.set(0)
		pass(25 * time.Second) // two probes are no isolation
		d.set(200)
		pass(10 * time.Second)
		r.Presence(time.Now(), discovery.Change{Old: unit(0)})
		r.Emergency(time.Now(), raised(1, dt.Fire))

		d.set(0)
		pass(30 * time.Second)
		r.Presence(time.Now(), discovery.Change{New: unit(2)})
		r.Emergency(time.Now(), cleared(1, dt.Fire))
		r.Emergency(time.Now(), raised(1, dt.EMS)) // whose record is lost
		pass(time.Second)
		stored := raised(2, dt.EMS)
		r.Emergency(time.Now(), stored)
		stop()
		pass(59 * time.Second)
		r, _ = start(t, dir, map[string]link{"d": d})
		stored.Restored = true
		r.Emergency(time.Now(), stored)
		pass(time.Second)
		r.Emergency(time.Now(), raised(1, dt.Fire))
		d.set(200)
		pass(time.Hour)

		const want = `part="1" parts="1" from="00:40Z" until="02:15Z"><system server="sip:iops@x"></system><group id="sip:fire@x"></group>` +
			`<user id="sip:unit1@x"></user><user id="sip:unit2@x"></user>` +
			`<emergency user="sip:unit1@x" group="sip:fire@x" start="00:35Z" end="01:05Z"></emergency>` +
			`<emergency user="sip:unit1@x" group="sip:ems@x" start="01:05Z" end="02:05Z"></emergency>` +
			`<emergency user="sip:unit2@x" group="sip:ems@x" start="01:06Z"></emergency>` +
			`<emergency user="sip:unit1@x" group="sip:fire@x" start="02:06Z"></emergency></site-report>`
		if len(d.got) != 1 || !strings.HasSuffix(strings.ReplaceAll(d.got[0], "2000-01-01T00:", ""), want) {
			t.Errorf("got %q", d.got)
		}
	})
}

func TestEachReceiverHasItsOwnBackoff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, good, failing, down := t.TempDir(), &fakeReceiver{}, &fakeReceiver{}, &fakeReceiver{}
		links := map[string]link{"good": good, "failing": failing, "down": down}
		_, stop := start(t, dir, links)
		pass(time.Minute)
		good.set(200)
		failing.set(500)
		pass(time.Hour)
		failing.mu.Lock() // its sender goes on trying
		tries := failing.tries
		failing.mu.Unlock()
		if n := len(tries); len(good.got) != 1 || n < 15 || n > 40 || tries[n-1].Sub(tries[n-2]) > lastBackoff {
			t.Fatalf("one receiver has %d reports, and the other was tried at %v", len(good.got), tries)
		}
		down.set(200)
		if pass(10 * time.Second); len(down.got) != 1 {
			t.Fatal("a receiver that is back waits for the back-off")
		}
		stop()
		failing.set(200)
		r, _ := start(t, dir, links)
		if len(good.got) != 1 || len(failing.got) != 1 || failing.got[0] != good.got[0] || len(r.outbox.parts) > 0 {
			t.Errorf("after a restart: %q and %q, with %v left", good.got, failing.got, r.outbox.parts)
		}
	})
}

// selectiveReceiver refuses the parts whose key starts with "bad".
type selectiveReceiver struct{ fakeReceiver }

func (p *selectiveReceiver) deliver(ctx context.Context, key string, c content) error {
	if strings.HasPrefix(key, "bad") {
		return refusal{status: 400}
	}
	return p.fakeReceiver.deliver(ctx, key, c)
}

func TestRefusedPartsHoldUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &selectiveReceiver{fakeReceiver{status: 200}}
		r, _ := start(t, "", map[string]link{"d": d})
		for i := range 3 * maxRefusals {
			r.outbox.add(part{Key: fmt.Sprint("bad", i)})
		}
		r.outbox.add(part{Key: "good"})
		r.senders[0].retryNow()
		pass(time.Minute)
		if s := r.Status().Receivers[0]; len(d.got) != 1 || s.Waiting != 3*maxRefusals || !strings.Contains(s.Problem, "400") {
			t.Errorf("%d parts were taken: %+v", len(d.got), s)
		}
	})
}

func TestPowerLostAsTheSummaryWentIntoTheOutbox(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, d := t.TempDir(), &fakeReceiver{}
		r, stop := start(t, dir, map[string]link{"d": d})
		pass(time.Minute)
		summary, _ := r.recorder.summary(time.Now(), 3)
		r.outbox.add(summary) // and the record is not reset
		stop()

		r, _ = start(t, dir, map[string]link{"d": d})
		r.Presence(time.Now(), discovery.Change{New: unit(7)})
		pass(time.Hour)
		d.set(200)
		if pass(time.Minute); len(d.got) != 2 || !strings.Contains(d.got[1], "unit7") {
			t.Errorf("got %q", d.got)
		}
	})
}

func TestEachRaiserOfAnEmergencyIsReportedOnce(t *testing.T) {
	now := time.Now()
	r := newRecorder(now, nil)
	r.miss(now, 1)
	for _, raiser := range []int{1, 2, 1} {
		r.emergency(now, raised(raiser, dt.Fire))
	}
	r.emergency(now, cleared(2, dt.Fire))
	if p, _ := r.summary(now, 1); len(p.Emergencies) != 2 || p.Emergencies[0].End != nil || p.Emergencies[1].User != dt.Voice(2).ID || p.Emergencies[1].End == nil {
		t.Errorf("got %+v", p.Emergencies)
	}
}

func TestTheRecordIsBounded(t *testing.T) {
	now := time.Now()
	r := newRecorder(now, nil)
	r.miss(now, 1)
	for i := range maxNames + 2 {
		r.presence(discovery.Change{New: unit(i)})
	}
	for range maxEmergencies + 3 {
		r.emergency(now, raised(1, ""))
		r.emergency(now, cleared(1, ""))
	}
	if p, _ := r.summary(now, 1); len(p.Users) != maxNames || len(p.Emergencies) != maxEmergencies || p.Omitted != 5 {
		t.Errorf("%d users, %d emergencies, %d omitted", len(p.Users), len(p.Emergencies), p.Omitted)
	}
	o := newOutbox(nil, []string{"d"}, quiet)
	for i := range maxParts + 1 {
		o.add(part{Key: fmt.Sprint(i)})
	}
	if waiting := o.waiting("d"); len(waiting) != maxParts || waiting[0].Key != "1-1-1" {
		t.Errorf("%d parts wait, from %s", len(waiting), waiting[0].Key)
	}
}

// The plugins get their usual fuel. Only the time is raised, for a loaded machine.
func TestEveryPartOfALargeSiteFitsSIPAndThePlugins(t *testing.T) {
	whole := part{Key: "k", From: time.Now(), Until: time.Now()}
	for i := range 10_000 {
		whole.Users = append(whole.Users, dt.Voice(i).ID)
	}
	for _, name := range []string{"cap", "json"} {
		host, err := plugins.New([]plugins.Spec{{Name: name, Path: "builtin:" + name, Limits: plugins.Limits{Time: 10 * time.Second}}}, plugins.Options{Builtin: policies.FS})
		if err != nil {
			t.Fatal(err)
		}
		r, users := &Reporter{Options: Options{Server: "sip:iops@x", Format: host.Format}}, 0
		for _, p := range split(whole) {
			m, read := r.compose(p), body.SiteReport{}
			if err := body.Unmarshal(m.standard.data, &read); err != nil || m.formatted == nil || len(m.standard.data) > maxSIPBody {
				t.Fatalf("%s, part %d of %d bytes: formatted %v, %v", name, p.Part, len(m.standard.data), m.formatted != nil, err)
			}
			users += len(read.Users)
		}
		if host.Close(); users != len(whole.Users) {
			t.Errorf("the parts hold %d users", users)
		}
	}
}

func FuzzParseSIP(f *testing.F) {
	f.Add("sips:iops@[::1]:5061;transport=tcp")
	f.Fuzz(func(t *testing.T, text string) {
		if to, err := parseSIP(text); err == nil && (to.port == 0 || strings.ContainsAny(to.uri.String(), "\r\n <>")) {
			t.Errorf("%q was taken as %+v", text, to)
		}
	})
}
