// Package distribution is the IOPS distribution function (TS 23.180 7.4.1.4). One
// goroutine takes each packet through these stages, and waits for nothing but the sockets:
//
//	read -> identify sender and audience -> inspect, charge -> queue by class and sender -> send copies
//	                                     \-> short data: checked elsewhere, then injected
//
// A packet stays in the buffer that it was read into until its last copy is sent.
//
// A full receive buffer drops whatever comes next, so the kernel sorts arriving packets among five:
//
//   - urgent: from priority users and of emergency and imminent-peril calls, for up to 1,024 handsets and 256 groups;
//   - alarm: the call control that starts an emergency;
//   - control: other call control, floor control and short data;
//   - routine: the rest;
//   - flood: for 5 s, all from an address that added 192 packets to a backlog within half a second, for up to 64 addresses.
//
// They are read in order of arrival, until more than 256 packets wait in one, or 64 in the flood buffer.
package distribution

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/throttle"
	"example.com/iopsgw/sdk/mc"
)

const (
	// An emergency waits behind one batch of copies. That is made smaller while it takes over slowBatch, as under a shaper.
	sendBatch  = 256
	leastBatch = 16
	slowBatch  = time.Millisecond

	maxInjected    = 1024
	urgentInjected = 256 // more, which routine packets cannot take
	socketBuffer   = 8 << 20
)

// DSCP is the code point of each class, lowest class first.
type DSCP [classes]uint8

// Tap sees each datagram that arrives, with its fate, on the packet path: it must not wait or keep the datagram.
type Tap func(now time.Time, from netip.AddrPort, datagram []byte, fate traffic.Drop)

// Options say where packets come and go.
type Options struct {
	Listen netip.AddrPort // of the tunnel; [::] takes IPv4 as well as IPv6
	DSCP   DSCP
	Rates  traffic.Rates
	// FastPath sends Ethernet frames, past the kernel's IP stack, wherever that can be done.
	FastPath bool
	// Routed names the interface on which handsets' plain packets arrive, if any do.
	Routed string
	// Networks are as for SetNetworks.
	Networks []netip.Prefix
	Log      *slog.Logger
}

// Path is how copies leave, where nothing is in the way.
type Path string

// The last two are the fast path.
const (
	Sockets      Path = "sockets"
	PacketSocket Path = "packet-socket"
	EBPF         Path = "ebpf"
)

// Plane is the packet path.
type Plane struct {
	Table Table

	socket   *socket
	steering *steering
	log      *slog.Logger

	path       Path
	pathReason error

	retries    chan held
	injected   chan delivery
	replays    chan replay
	activities chan traffic.Activity
	onSighting func(traffic.Sighting)
	sightings  chan traffic.Sighting
	tap        atomic.Pointer[Tap]

	closed  atomic.Bool
	running sync.Mutex // held by Run, which alone may use the sockets
	closing sync.Once

	// Only the packet goroutine uses these.
	gate     Gate
	queues   [classes]queue
	pool     pool
	history  *history
	stamps   stamps
	started  time.Time
	batch    int           // copies in one step
	behind   time.Duration // how long the routine queue has not been empty
	lastStep time.Time

	counters
}

// arrival is a place for one packet.
type arrival struct {
	buffer   *buffer
	size     int
	from     netip.AddrPort
	at       int64 // when it reached this machine, in Unix nanoseconds
	routed   bool
	unsummed bool // its sender, on this machine, left the UDP checksum to a network card
}

// Listen opens the media sockets.
func Listen(o Options) (p *Plane, err error) {
	p = &Plane{
		steering:   newSteering(o.Networks),
		log:        o.Log,
		path:       Sockets,
		injected:   make(chan delivery, maxInjected+urgentInjected),
		retries:    make(chan held, maxInjected),
		replays:    make(chan replay, maxReplays),
		activities: make(chan traffic.Activity, maxActivities),
		sightings:  make(chan traffic.Sighting, maxSightings),
		history:    new(history),
		batch:      sendBatch,
		started:    time.Now(),
	}
	p.gate = Gate{Table: &p.Table, Rates: o.Rates, Inject: p.Inject}
	p.stamps.look(p.started.UnixNano(), 0)
	p.drops.any = make(chan struct{}, 1)
	if p.socket, err = openSocket(o, p); err != nil {
		return nil, err
	}
	switch {
	case p.pathReason == nil:
	case p.path == Sockets:
		o.Log.Warn("the fast path is off", "reason", p.pathReason)
	default:
		o.Log.Info("the fast path does without eBPF", "reason", p.pathReason)
	}
	p.Table.mapped = map[netip.Addr]*traffic.Bearer{}
	p.Table.changed = func(addr, via netip.Addr, h *handset, class mc.Class) {
		p.steering.setPriority(addr, class > mc.Routine)
		p.socket.follow(addr, via, h)
	}
	return p, nil
}

// Addr returns the address of the tunnel.
func (p *Plane) Addr() netip.AddrPort { return p.socket.addr }

// Path returns the path in use. If the fast path was asked for, the error says why it is not the best one.
func (p *Plane) Path() (Path, error) { return p.path, p.pathReason }

// Close ends Run, and closes the sockets once it has.
func (p *Plane) Close() {
	p.closing.Do(func() {
		p.closed.Store(true)
		p.socket.wake()
		p.running.Lock()
		defer p.running.Unlock()
		p.socket.close()
	})
}

// Hooks are who the packet path calls.
type Hooks struct {
	Inspector Inspector
	Checker   Checker
	// Dropped, if set, is told the reason and the last peer of each report of drops, off the packet path.
	Dropped func(reason traffic.Drop, peer netip.AddrPort)
	// Sighted, if set, is told where a handset behind a NAT is, off the packet path. It should bring the table up to date.
	Sighted func(traffic.Sighting)
}

// Run distributes packets until ctx ends or Close is called.
func (p *Plane) Run(ctx context.Context, h Hooks) {
	defer context.AfterFunc(ctx, p.Close)()
	p.running.Lock()
	defer p.running.Unlock()
	if p.closed.Load() {
		return
	}
	p.gate.Inspector, p.gate.Checker = h.Inspector, h.Checker
	p.onSighting = h.Sighted
	defer p.assist(h.Dropped)()
	for !p.closed.Load() {
		p.socket.serve()
	}
}

// assist starts the goroutines that do what the packet goroutine must not wait for.
func (p *Plane) assist(dropped func(traffic.Drop, netip.AddrPort)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { p.drops.report(ctx, p.log, &p.Table, dropped) })
	running.Go(func() { p.reportSightings(ctx, p.onSighting) })
	running.Go(func() { p.steering.run(ctx, p.socket.steer, throttle.Logger(p.log)) })
	running.Go(func() { p.socket.watch(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// step reads what has arrived and sends one batch of the most urgent copies. It reports whether more could be done at once.
func (p *Plane) step() (more bool) {
	p.socket.read()
	if len(p.replays) > 0 { // before what has just arrived, which is newer
		p.replayOne()
	}
	now, tap := time.Now(), p.tap.Load()
	p.stamps.look(now.UnixNano(), now.Sub(p.started))
	for range len(p.retries) { // likewise
		p.retry(now, <-p.retries)
	}
	for a := p.socket.next(now); a != nil; a = p.socket.next(now) {
		p.received.Add(1)
		datagram := a.buffer.data[:a.size]
		fate := p.admit(now, a)
		if fate != traffic.Pass {
			p.drops.add(fate, a.from)
		}
		if tap != nil && *tap != nil {
			(*tap)(now, a.from, datagram, fate)
		}
	}
	for range len(p.injected) {
		p.deliver(<-p.injected)
	}
	start := time.Now()
	full := p.send(now)
	next, _ := p.mostUrgent()
	if next != nil && !full { // a whole batch was sent
		p.batch = nextBatch(p.batch, time.Since(start))
	}
	return next != nil && !full || len(p.replays) > 0
}

func nextBatch(batch int, took time.Duration) int {
	switch {
	case took > slowBatch:
		return max(batch/2, leastBatch)
	case took < slowBatch/3:
		return min(batch*2, sendBatch)
	}
	return batch
}

// Inject queues a packet from any goroutine, without waiting.
func (p *Plane) Inject(d traffic.Delivery) {
	if d.Class > mc.Routine || len(p.injected) < maxInjected {
		select {
		case p.injected <- p.Table.address(d):
			p.socket.wake()
			return
		default:
		}
	}
	p.drops.add(traffic.QueueFull, netip.AddrPort{})
}

// SetTap sets the tap, or with nil takes it away. The old one may still see the batch being read.
func (p *Plane) SetTap(tap Tap) { p.tap.Store(&tap) }

// Dropped counts a packet from peer that was dropped off the packet path.
func (p *Plane) Dropped(reason traffic.Drop, peer netip.AddrPort) { p.drops.add(reason, peer) }

// Audience returns who is at the far end of a flow now.
func (p *Plane) Audience(f traffic.Flow) []*traffic.Member { return p.Table.Audience(f) }
