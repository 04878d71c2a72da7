package core_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type site struct {
	Broadcast *core.BroadcastConfig `koanf:"broadcast"`
	QoS       *core.QoSConfig       `koanf:"qos"`
}

func parse(text string) (site, error) {
	var s site
	src, err := conf.Parse("site.yaml", []byte(text), &s)
	if err != nil {
		return s, err
	}
	if s.Broadcast != nil {
		s.Broadcast.Check(src, "broadcast")
	}
	if s.QoS != nil {
		s.QoS.Check(src, "qos")
	}
	return s, src.Err()
}

func mustParse(t *testing.T, text string) site {
	t.Helper()
	s, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// eventually waits for what real sockets take their time over.
func eventually(t *testing.T, what string, done func() (bool, any)) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		ok, state := done()
		if ok {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s; the state is %+v", what, state)
		}
	}
}

func waitStatus(t *testing.T, link core.Link, what string, done func(core.Status) bool) {
	t.Helper()
	eventually(t, what, func() (bool, any) { s := link.Status(); return done(s), s })
}

// lab is a simulated core.
type lab struct {
	*coresim.Sim
	t *testing.T
}

func startLab(t *testing.T, opts coresim.Options) lab {
	t.Helper()
	sim, err := coresim.Start(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(sim.Close)
	return lab{sim, t}
}

func (l lab) do(command string) {
	l.t.Helper()
	if _, err := l.Do(command); err != nil {
		l.t.Fatalf("%s: %v", command, err)
	}
}

func (l lab) wait(what string, done func(coresim.State) bool) {
	l.t.Helper()
	eventually(l.t, what, func() (bool, any) { s := l.State(); return done(s), s })
}

// closeEmpty closes links, after which the core must hold nothing.
func (l lab) closeEmpty(links ...core.Link) {
	l.t.Helper()
	for _, link := range links {
		if err := link.Close(l.t.Context()); err != nil {
			l.t.Error(err)
		}
	}
	if s := l.State(); len(s.TMGIs)+len(s.Sessions)+s.Services != 0 {
		l.t.Errorf("left after Close:\n%v", s)
	}
}

// keys returns the mode and its section, for a core or relay at those addresses.
func keys(mode core.Mode, diameter, url, more string) string {
	if mode == core.MB2 || mode == core.Rx {
		return fmt.Sprintf("mode: %s, %[1]s: {peer: %q, origin_host: %[1]s.iops.example, realm: iops.example, %[3]s}", mode, diameter, more)
	}
	return fmt.Sprintf("mode: %s, %[1]s: {url: %q, %s}", mode, url, more)
}

func (l lab) keys(mode core.Mode, more string) string {
	return keys(mode, l.DiameterAddr(), l.URL(), more)
}

func eachMode(t *testing.T, modes []core.Mode, test func(*testing.T, core.Mode)) {
	t.Parallel()
	for _, mode := range modes {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			test(t, mode)
		})
	}
}

func logTo(t *testing.T) *slog.Logger { return slog.New(slog.NewTextHandler(t.Output(), nil)) }

var dscp = core.DSCP{mc.High: 34, mc.Emergency: 46}

const twoBearers = `bearers: [{tmgi: 00000100F110, address: "239.20.0.1:5080"}], dynamic: {max: 2}`

// broadcaster is Bearers with its events.
type broadcaster struct {
	core.Bearers
	t      *testing.T
	config core.BroadcastConfig

	mu     sync.Mutex
	events map[mbms.BearerID][]mbms.BearerEvent // not yet waited for
}

func startBearers(t *testing.T, keys string) *broadcaster {
	t.Helper()
	return startStoredBearers(t, keys, nil)
}

func startStoredBearers(t *testing.T, keys string, s *store.Store) *broadcaster {
	t.Helper()
	b := &broadcaster{t: t, config: *mustParse(t, "broadcast: {"+keys+"}").Broadcast, events: map[mbms.BearerID][]mbms.BearerEvent{}}
	var err error
	if b.Bearers, err = core.NewBearers(b.config, dscp, s, logTo(t)); err != nil {
		t.Fatal(err)
	}
	go b.Follow(t.Context(), func(e mbms.BearerEvent) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.events[e.ID] = append(b.events[e.ID], e)
	})
	t.Cleanup(func() { _ = b.Close(context.Background()) })
	return b
}

func (b *broadcaster) establish(c mbms.BearerConfig, class mc.Class) mbms.BearerID {
	b.t.Helper()
	id, err := b.Establish(c, class)
	if err != nil {
		b.t.Fatal(err)
	}
	return id
}

// next takes the events of id up to the first that matches.
func (b *broadcaster) next(id mbms.BearerID, what string, match func(mbms.BearerEvent) bool) (found mbms.BearerEvent) {
	b.t.Helper()
	eventually(b.t, what, func() (bool, any) {
		b.mu.Lock()
		defer b.mu.Unlock()
		for i, e := range b.events[id] {
			if match(e) {
				found, b.events[id] = e, b.events[id][i+1:]
				return true, nil
			}
		}
		return false, b.events[id]
	})
	return found
}

func (b *broadcaster) up(id mbms.BearerID) mbms.Bearer {
	b.t.Helper()
	return b.next(id, "the bearer comes up", func(e mbms.BearerEvent) bool { return e.Up }).Bearer
}

func (b *broadcaster) down(id mbms.BearerID, reason string) {
	b.t.Helper()
	b.next(id, "the bearer goes down with "+reason, func(e mbms.BearerEvent) bool { return !e.Up && strings.Contains(e.Reason, reason) })
}

func (b *broadcaster) quiet(id mbms.BearerID) {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.events[id]) > 0 {
		b.t.Errorf("unexpected events: %+v", b.events[id])
	}
}

func startQoS(t *testing.T, keys string) core.QoS {
	t.Helper()
	return startStoredQoS(t, keys, nil)
}

func startStoredQoS(t *testing.T, keys string, s *store.Store) core.QoS {
	t.Helper()
	q, err := core.NewQoS(*mustParse(t, "qos: {"+keys+"}").QoS, s, logTo(t))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = q.Close(context.Background()) })
	return q
}

// flow is that of handset n. Its addresses are only described to the core, never sent to.
func flow(n int, class mc.Class) core.Flow {
	return core.Flow{
		UE: netip.AddrFrom4([4]byte{10, 45, byte(n >> 8), byte(n)}), Ports: [2]uint16{6000},
		Gateway: netip.MustParseAddrPort("192.0.2.1:5070"), Class: class,
	}
}

func set(t *testing.T, q core.QoS, user mc.UserID, f core.Flow) {
	t.Helper()
	if err := q.Set(user, f); err != nil {
		t.Fatal(err)
	}
}

func waitSession(t *testing.T, q core.QoS, user mc.UserID, granted bool, problem string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s is granted: %v, with the problem %q", user, granted, problem), func() (bool, any) {
		g, p := q.Session(user)
		return g == granted && strings.Contains(p, problem) && (p == "") == (problem == ""), fmt.Sprint(g, " ", p)
	})
}
