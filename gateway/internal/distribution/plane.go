// Package distribution is the IOPS distribution function (TS 23.180 7.4.1.4). One
// goroutine takes each packet through these stages, and waits for nothing but the socket:
//
//	read -> identify sender and audience -> inspect -> queue by class -> send copies
//	                                     \-> short data: checked elsewhere, then injected
//
// A packet stays in the buffer that it was read into until its last copy is sent.
package distribution

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

const (
	readBatch = 32  // datagrams in one read
	sendBatch = 256 // copies in one send, and so the most that an emergency waits behind

	maxInjected  = 1024
	socketBuffer = 8 << 20
)

// DSCP is the code point of each class, lowest class first.
type DSCP [classes]uint8

// Inspector sees every packet but short data, on the packet path: it must not
// wait, keep the packet, or allocate for voice. It returns the class of the packet's call.
type Inspector interface {
	Inspect(now time.Time, f Flow, p packet.Packet) (mc.Class, Drop)
}

// Checker takes short data off the packet path. It must copy the packet and not wait.
type Checker interface {
	Submit(f Flow, whole []byte) Drop
}

// Tap sees each datagram that arrives, with its fate, on the packet path: it must not wait or keep the datagram.
type Tap func(now time.Time, from netip.AddrPort, datagram []byte, fate Drop)

// Delivery is a packet that was made or checked off the packet path.
type Delivery struct {
	Packet []byte // not changed afterwards
	Class  mc.Class
	To     Audience
	// Open is the packet's flow, if that is to a group and anyone may hear it. Then it may go on a bearer.
	Open Flow
}

// Plane is the packet path.
type Plane struct {
	Table Table

	conn   *net.UDPConn
	socket *socket
	addr   netip.AddrPort

	inspector  Inspector
	checker    Checker
	injected   chan Delivery
	replays    chan replay
	activities chan Activity
	tap        atomic.Pointer[Tap]

	// Only the packet goroutine uses these.
	arrivals [readBatch]arrival
	queues   [classes]queue
	pool     pool
	history  *history

	received  atomic.Uint64
	sent      [classes]atomic.Uint64
	broadcast atomic.Uint64
	drops     drops
}

// arrival is a place for one datagram.
type arrival struct {
	buffer *buffer
	size   int
	from   netip.AddrPort
}

// Listen opens the media socket. [::] takes IPv4 as well as IPv6.
func Listen(addr netip.AddrPort, dscp DSCP) (*Plane, error) {
	network := "udp"
	if addr.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	p := &Plane{
		conn:       conn,
		addr:       netip.AddrPortFrom(addr.Addr(), conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()),
		injected:   make(chan Delivery, maxInjected),
		replays:    make(chan replay, maxReplays),
		activities: make(chan Activity, maxActivities),
		history:    new(history),
	}
	p.Table.ipv6, p.Table.mapped = addr.Addr().Is6(), map[netip.Addr]*Bearer{}
	p.drops.any = make(chan struct{}, 1)
	for i := range p.arrivals {
		p.arrivals[i].buffer = p.pool.get()
	}
	if p.socket, err = newSocket(conn, p.Table.ipv6, dscp); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return p, nil
}

// Addr returns the address of the media socket.
func (p *Plane) Addr() netip.AddrPort { return p.addr }

// Close closes the socket, which ends Run.
func (p *Plane) Close() { p.conn.Close() }

// Run distributes packets until Close.
func (p *Plane) Run(inspector Inspector, checker Checker, log *slog.Logger) {
	p.inspector, p.checker = inspector, checker
	ctx, stop := context.WithCancel(context.Background())
	var reporter sync.WaitGroup
	reporter.Go(func() { p.drops.report(ctx, log) })
	for p.step() {
	}
	stop()
	reporter.Wait()
}

// step reads what has arrived and sends one batch of the most urgent copies. It reports whether the socket is open.
func (p *Plane) step() bool {
	n, err := p.socket.read(&p.arrivals, p.mostUrgent() == nil && len(p.injected)+len(p.replays) == 0)
	switch {
	case err == nil:
	case errors.Is(err, net.ErrClosed):
		return false
	case errors.Is(err, os.ErrDeadlineExceeded): // woken
		_ = p.conn.SetReadDeadline(time.Time{})
	}
	if len(p.replays) > 0 { // before what has just arrived, which is newer
		p.replayOne()
	}
	if n > 0 {
		p.received.Add(uint64(n))
		now, tap := time.Now(), p.tap.Load()
		for i := range p.arrivals[:n] {
			a := &p.arrivals[i]
			datagram := a.buffer.data[:a.size]
			fate := p.admit(now, a)
			if fate != Pass {
				p.drops.add(fate, a.from)
			}
			if tap != nil && *tap != nil {
				(*tap)(now, a.from, datagram, fate)
			}
		}
	}
	for range len(p.injected) {
		d := <-p.injected
		p.deliver(&d)
	}
	p.send()
	return true
}

// Inject queues a packet from any goroutine, without waiting.
func (p *Plane) Inject(d Delivery) {
	select {
	case p.injected <- d:
		p.wake()
	default:
		p.drops.add(QueueFull, netip.AddrPort{})
	}
}

// wake ends the packet goroutine's wait for a datagram.
func (p *Plane) wake() { _ = p.conn.SetReadDeadline(time.Unix(1, 0)) }

// SetTap sets the tap, or with nil takes it away. The old one may still see the batch being read.
func (p *Plane) SetTap(tap Tap) { p.tap.Store(&tap) }

// Dropped counts a packet from peer that was dropped off the packet path.
func (p *Plane) Dropped(reason Drop, peer netip.AddrPort) { p.drops.add(reason, peer) }

// Stats are the counts since the start.
type Stats struct {
	Received  uint64
	Sent      [classes]uint64 // unicast copies, by class
	Broadcast uint64          // copies on bearers
	Dropped   map[Drop]uint64 // every reason
}

// Stats returns the counts so far.
func (p *Plane) Stats() Stats {
	s := Stats{Received: p.received.Load(), Broadcast: p.broadcast.Load(), Dropped: map[Drop]uint64{}}
	for class := range s.Sent {
		s.Sent[class] = p.sent[class].Load()
	}
	for reason := Pass + 1; reason < dropCount; reason++ {
		s.Dropped[reason] = p.drops.counts[reason].Load()
	}
	return s
}

// Audience returns who is at the far end of a flow now.
func (p *Plane) Audience(f Flow) Audience { return p.Table.audience(f) }
