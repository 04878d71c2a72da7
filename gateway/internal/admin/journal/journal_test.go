package journal

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/rotate"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
)

func exported(t *testing.T, l *Log, describe func(api.Event) string) string {
	t.Helper()
	var all []string
	if err := l.Export(func(e api.Event) error { all = append(all, describe(e)); return nil }); err != nil {
		t.Fatal(err)
	}
	return strings.Join(all, "; ")
}

func wantEvents(t *testing.T, l *Log, want string) {
	t.Helper()
	if got := exported(t, l, func(e api.Event) string { return strings.TrimSpace(fmt.Sprint(e.Seq, " ", e.Detail)) }); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func add(l *Log, n int) {
	for range n {
		l.Add(api.Event{Kind: api.Discovered})
	}
}

func TestMemoryIsBoundedAndSaysWhatItLost(t *testing.T) {
	l := Open(3, rotate.File{})
	wantEvents(t, l, "")
	add(l, 5)
	wantEvents(t, l, "2 2 events are no longer in memory; 3; 4; 5")
	if latest := l.Latest(2, func(e *api.Event) bool { return e.Seq != 4 }); len(latest) != 2 || latest[0].Seq != 5 || latest[1].Seq != 3 {
		t.Errorf("the latest are %v", latest)
	}
}

func TestTheWriterOutlastsADiskThatFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "missing")
		file := rotate.File{Path: filepath.Join(dir, "j"), Size: 100, Keep: 9}
		l := Open(100, file)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go l.Run(ctx)
		add(l, 5)
		time.Sleep(2 * writeDelay)
		if l.Problem() == nil {
			t.Error("the failed write is not reported")
		}
		wantEvents(t, l, "1; 2; 3; 4; 5")

		if err := os.Mkdir(dir, 0o700); err != nil {
			t.Fatal(err)
		}
		time.Sleep(retryDelay)
		add(l, 1)
		if err := l.Problem(); err != nil {
			t.Error(err)
		}
		wantEvents(t, l, "1; 2; 3; 4; 5; 6") // from three files, and from memory
		wantEvents(t, Open(100, file), "1; 2; 3; 4; 5")
	})
}

func TestOnlyWhatMissedTheDiskCountsAsLost(t *testing.T) {
	l := Open(3, rotate.File{Path: filepath.Join(t.TempDir(), "j"), Size: 1000, Keep: 2})
	add(l, 3)
	if err := l.Flush(); err != nil {
		t.Fatal(err)
	}
	if add(l, 5); l.Lost() != 2 {
		t.Errorf("%d were lost", l.Lost())
	}
}

func TestAPowerCutSpoilsOneLine(t *testing.T) {
	for _, rest := range []string{`{"version":1,"se`, strings.Repeat("\x00", 2<<20)} {
		file := rotate.File{Path: filepath.Join(t.TempDir(), "j"), Size: 4 << 20, Keep: 2}
		if err := os.WriteFile(file.Path, []byte(`{"version":1,"seq":41,"kind":"discovered"}`+"\n"+rest), 0o600); err != nil {
			t.Fatal(err)
		}
		l := Open(100, file)
		add(l, 1)
		if err := l.Flush(); err != nil {
			t.Fatal(err)
		}
		wantEvents(t, l, "41; 0 a line of the file is damaged, or of another version; 42")
	}
}

func TestTheChoiceOfMetadata(t *testing.T) {
	a := &discovery.Presence{User: &directory.User{ID: "a"}, Request: discovery.Request{
		Identity: directory.Identity{Service: mc.MCPTT, ID: "sip:a"}, Addr: netip.MustParseAddrPort("10.0.0.1:1"),
	}}
	group := calls.Call{Key: calls.Key{Group: "sip:g"}, Type: monp.BasicGroupCall, Originator: "sip:a", Changer: "sip:a", Talker: "sip:a"}
	raised, private := group, calls.Call{Key: calls.Key{A: "sip:a", B: "sip:b"}, Type: monp.PrivateCall, Originator: "sip:b"}
	raised.Type, raised.Talker = monp.EmergencyGroupCall, ""

	open := &emergency.Record{Key: emergency.Key{Owner: "sip:a", Group: "sip:g"}, User: "a"}
	ended := *open
	ended.Cleared = &emergency.Action{User: "a"}

	for want, metadata := range map[string][]Metadata{
		"emergency-started a; emergency-ended a":                                                                           nil,
		"discovered a; emergency-started a; emergency-ended a; not-discovered a":                                           {Presence},
		"discovered a 10.0.0.1; emergency-started a; emergency-ended a; not-discovered a 10.0.0.1":                         {Presence, Addresses},
		"emergency-started a; call-started sip:b; call-ended; emergency-ended a":                                           {PrivateCalls, Talkers},
		"emergency-started a; call-started a; call-changed a; call-ended; emergency-ended a":                               {GroupCalls},
		"emergency-started a; call-started a; talk-started a; call-changed a; talk-ended a; call-ended; emergency-ended a": {GroupCalls, Talkers},
	} {
		j, now := New("", Options{Metadata: metadata}), time.Now()
		j.Presence(now, discovery.Change{New: a})
		j.Presence(now, discovery.Change{Old: a, New: a}) // as on a reload
		j.Emergency(now, emergency.Change{New: open})
		// The private call starts and ends within one change.
		for _, c := range []calls.Change{{Call: group}, {Call: raised}, {Call: raised, Ended: true}, {Call: private, Ended: true}} {
			j.Call(now, c)
		}
		j.Emergency(now, emergency.Change{Old: open, New: &ended})
		j.Presence(now, discovery.Change{Old: a})
		got := exported(t, j.Incident, func(e api.Event) string {
			address, _ := e.Address.MarshalText()
			return strings.TrimSpace(fmt.Sprint(e.Kind, " ", e.User, " ", string(address)))
		})
		if got != want {
			t.Errorf("%v:\ngot  %s\nwant %s", metadata, got, want)
		}
	}
}

func TestAnEmergencyIsRecordedWithWhoActedAndWhy(t *testing.T) {
	j := New("", Options{})
	var last *emergency.Record
	for _, edit := range []func(*emergency.Record){
		func(r *emergency.Record) { r.User, r.Alias = "a", "by a packet" },
		func(r *emergency.Record) { r.Press = "the same press, by SIP" },
		func(r *emergency.Record) { r.Acknowledged = &emergency.Action{Operator: "dispatch"} },
		func(r *emergency.Record) { r.Press, r.Number, r.Acknowledged = "another", 1, nil },
		func(r *emergency.Record) { r.Cleared = &emergency.Action{Operator: "dispatch", Reason: "found"} },
	} {
		next := *cmp.Or(last, &emergency.Record{Key: emergency.Key{Group: "sip:g"}})
		edit(&next)
		j.Emergency(time.Now(), emergency.Change{Old: last, New: &next})
		last = &next
	}
	j.Emergency(time.Now(), emergency.Change{New: &emergency.Record{User: "b"}, Restored: true})
	got := exported(t, j.Incident, func(e api.Event) string { return fmt.Sprint(e.Kind, " ", e.User, ",", e.Actor, ",", e.Detail) })
	if got != "emergency-started a,,; emergency-acknowledged a,dispatch,; emergency-started a,,pressed again; emergency-ended a,dispatch,found" {
		t.Error(got)
	}
}

func TestACallThatAPluginMakesAnEmergencyIsRecorded(t *testing.T) {
	j, call := New("", Options{}), calls.Call{Key: calls.Key{Group: "sip:g"}, Type: monp.BasicGroupCall, Changer: "sip:a", Class: mc.Emergency}
	j.Call(time.Now(), calls.Change{Call: call})
	j.Call(time.Now(), calls.Change{Call: call, Ended: true})
	if got := exported(t, j.Incident, func(e api.Event) string { return string(e.Kind) }); got != "emergency-started; emergency-ended" {
		t.Error(got)
	}
}

func TestWhatOutlastsAPowerCutIsWrittenWithoutDelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		file := rotate.File{Path: filepath.Join(t.TempDir(), "j"), Size: 1000, Keep: 2}
		l := Open(100, file)
		go l.Run(t.Context())
		add(l, 1)
		synctest.Wait()
		wantEvents(t, Open(100, file), "")
		l.Add(api.Event{Kind: api.EmergencyEnded})
		synctest.Wait()
		wantEvents(t, Open(100, file), "1; 2")
		l.Add(api.Event{Kind: api.PluginLoaded})
		synctest.Wait()
		wantEvents(t, Open(100, file), "1; 2; 3")
	})
}
