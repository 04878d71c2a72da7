//go:build slow

package simulation

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// The cast. The rest are crew.
const (
	chief = 0 // may cancel any emergency, and has the top floor priority
	liar  = 1
)

var (
	fire, ems, text = client.Group(dt.Fire), client.Group(dt.EMS), client.Group(dt.Text)
	never           = epoch.Add(1000 * time.Hour)
)

// handset is a real engine, with a model of its SIP half.
type handset struct {
	world       *world
	engine      client.Simulated
	user        mc.UserID
	voice, data mc.ServiceID
	addr        netip.AddrPort
	link        *rand.Rand
	fades       spans // a dead radio's last one never ends
	alarm       alarm
	overhear    func(whole []byte)

	services [mc.MCData + 1]service
	nonce    *gateway // that gave it
	shown    map[place]client.Emergency
	calls    map[client.Target]client.Call
}

type service struct {
	tag     discovery.Tag
	expires time.Time
	known   bool
	tries   int // a later try ends the earlier
	watched []subscription.Target
	dialogs int
}

func newWorld(t *testing.T, seed uint64, handsets int, period time.Duration, edits ...func(int, *client.Config)) *world {
	w := &world{t: t, seed: seed, rng: rand.New(rand.NewPCG(seed, 0)), now: epoch, ledger: newLedger()}
	for n := range handsets {
		h := &handset{
			world: w, user: dt.User(n), voice: dt.Voice(n).ID, data: dt.Data(n).ID, addr: dt.Addr(n),
			link: rand.New(rand.NewPCG(seed, uint64(1000+n))), shown: map[place]client.Emergency{}, calls: map[client.Target]client.Call{},
		}
		cfg := client.Config{
			Server: "127.0.0.1", Realm: "x", ID: h.user, Password: "secret", Address: h.addr.Addr(), MCPTTID: h.voice, MCDataID: h.data,
			MayCancelAnyEmergency: n == chief, MCData: client.MCDataConfig{HoldTime: 30 * time.Second},
		}
		if n == chief {
			cfg.MCPTT.FloorPriority = 255
		}
		for _, g := range dt.New(0).Groups {
			cfg.Groups = append(cfg.Groups, client.GroupConfig{ID: g.ID, Service: g.Service, Address: g.Address})
		}
		for _, edit := range edits {
			edit(n, &cfg)
		}
		var err error
		if h.engine, err = client.NewSimulated(cfg, rand.New(rand.NewPCG(seed, uint64(1+n)))); err != nil {
			t.Fatal(err)
		}
		w.handsets = append(w.handsets, h)
	}
	w.start(store.InMemory(quiet), period)
	for _, h := range w.handsets {
		h.publish(mc.MCPTT)
		h.publish(mc.MCData)
	}
	w.run(time.Second)
	return w
}

func (h *handset) dead() bool {
	return h.fades.has(never.Add(-time.Second)) && h.fades.has(h.world.now)
}

func (h *handset) fade(d time.Duration) {
	h.fades = append(h.fades, span{h.world.now, h.world.now.Add(d)})
}

func (h *handset) die() { h.fades = append(h.fades, span{h.world.now, never}) }

func (h *handset) receive(whole []byte) {
	if h.overhear != nil {
		h.overhear(whole)
	}
	h.engine.Receive(h.world.now, whole)
}

func (h *handset) send(whole []byte) { h.up(func(g *gateway) { g.receive(h, whole) }) }

// do acts as the user, who must not be refused.
func (h *handset) do(err error) {
	h.world.t.Helper()
	if err != nil {
		h.world.failf("%s: %v", h.user, err)
	}
	h.flush()
}

// flush does for the engine what the Client would.
func (h *handset) flush() {
	w, out := h.world, h.engine.Drain()
	if h.dead() {
		return
	}
	for _, whole := range out.Packets {
		h.send(whole)
	}
	for _, r := range out.Requests {
		h.request(r)
	}
	for _, e := range out.Events {
		w.note(h, e)
	}
	for _, s := range []mc.Service{mc.MCPTT, mc.MCData} {
		before := len(h.services[s].watched)
		for _, id := range out.Lookups[s] {
			if t := (subscription.Target{User: id}); !slices.Contains(h.services[s].watched, t) {
				h.services[s].watched = append(h.services[s].watched, t)
			}
		}
		if len(h.services[s].watched) > before {
			h.subscribe(s)
		}
		if out.Refresh {
			h.publish(s)
		}
	}
	h.alarm.set(w, out.Next, func() {
		h.engine.Tick(w.now)
		h.flush()
	})
}

// authenticated sends one SIP request. A gateway that did not give the handset's nonce challenges it, which costs a round trip.
func (h *handset) authenticated(serve func(*gateway)) {
	nonce := h.nonce
	h.up(func(g *gateway) {
		if nonce == g {
			serve(g)
			return
		}
		h.down(func() {
			h.nonce = g
			h.authenticated(serve)
		})
	})
}

func (h *handset) request(q *body.EmergencyRequest) {
	h.authenticated(func(g *gateway) {
		if r, err := g.Emergency(h.user, q); err == nil {
			h.down(func() { h.engine.Answered(h.world.now, q, r) })
		}
	})
}

func (h *handset) identity(s mc.Service) directory.Identity {
	return directory.Identity{Service: s, ID: map[mc.Service]mc.ServiceID{mc.MCPTT: h.voice, mc.MCData: h.data}[s]}
}

// publish refreshes a discovery, or makes it anew, and goes on doing so each period.
func (h *handset) publish(in mc.Service) {
	w, s := h.world, &h.services[in]
	s.tries++
	try, p := s.tries, discovery.Publication{User: h.user, Source: h.addr.Addr(), Tag: s.tag, Lifetime: time.Hour}
	if s.tag == "" {
		p.Request = &discovery.Request{Identity: h.identity(in), Addr: h.addr, Extended: h.overhear == nil || w.seed%2 == 0}
		p.Request.Listed = map[mc.Service][]discovery.ListedGroup{mc.MCPTT: {{ID: dt.Fire}, {ID: dt.EMS}}, mc.MCData: {{ID: dt.Text}}}[in]
		p.ShowsEmergency = len(h.shown) > 0
	}
	sent := w.now
	var served *gateway // which answers a retransmission as it did the first
	var receipt discovery.Receipt
	var err error
	w.retransmit(handsetT2, func() {
		if s.known && w.now.After(s.expires) {
			s.known = false
			h.engine.Signal(client.Lost{Stamp: client.Stamp{At: w.now}, Service: in, Cause: errors.New("no answer")})
		}
		h.authenticated(func(g *gateway) {
			if served != g {
				receipt, err = g.Publish(p)
			}
			served = g
			h.down(func() {
				if s.tries == try {
					h.published(in, sent, p, receipt, err)
				}
			})
		})
	}, func() bool { return s.tries != try || h.dead() })
}

func (h *handset) published(in mc.Service, sent time.Time, p discovery.Publication, r discovery.Receipt, err error) {
	w, s := h.world, &h.services[in]
	if s.tag = r.Tag; err != nil {
		h.publish(in)
		return
	}
	s.tries++
	try := s.tries
	w.after(sent.Add(r.Period).Sub(w.now), func() {
		if s.tries == try {
			h.publish(in)
		}
	})
	if s.expires = sent.Add(r.Lifetime); !s.known {
		s.known = true
		h.engine.Signal(client.Discovered{Stamp: client.Stamp{At: w.now}, Service: in, Confirms: true, FloorPriority: r.Presence.FloorPriority()})
	}
	if p.Request != nil && s.watched != nil {
		h.subscribe(in)
	}
}

func (h *handset) subscribe(in mc.Service) {
	s, answered := &h.services[in], false
	s.dialogs++
	dialog := s.dialogs
	r := subscription.Request{
		ID: subscription.ID(fmt.Sprint(h.user, in, dialog)), New: true, Watcher: h.identity(in), Targets: slices.Clone(s.watched), Lifetime: time.Hour, Room: 1 << 20,
	}
	subscribed := false
	h.world.retransmit(handsetT2, func() {
		h.authenticated(func(g *gateway) {
			if !subscribed && g.Subscribe(r, func([]subscription.Verdict) error { return nil }) == nil {
				subscribed = true
				g.Answered(r.ID)
			}
			h.down(func() { answered = subscribed })
		})
	}, func() bool { return answered || s.dialogs != dialog || h.dead() })
}
