package distribution

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/gateway/internal/distribution/frame"
	"example.com/iopsgw/gateway/internal/distribution/nexthop"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

const (
	// sendBuffer lets a class have some 300 voice packets in the kernel. So on a slow link the
	// backlog stays in the plane, where priority and age decide, and no queueing discipline overflows.
	sendBuffer = 128 << 10

	arenaSize = 64 << 10 // for the packets of one batch that the plane writes itself
)

// priorities are SO_PRIORITY by class. They give each a band of pfifo_fast, and need no privilege.
var priorities = [classes]int{2, 4, 6}

// way is a kind of socket that copies leave by.
type way int

const (
	tunnel  way = iota // UDP
	routed4            // raw IP
	routed6
	frames // the fast path
	ways
)

// egress is one class's way out. A batch is staged in its sending sockets, and then sent from each.
type egress struct {
	// The kernel holds packets for an unresolved neighbour for seconds, and charges them to their
	// socket. They have sockets of their own, so that a dead handset cannot hold up the living.
	resolved, unresolved [ways]*txSocket
	all                  []*txSocket
	staged               bool

	cloners *cloners // or nil
	rounds  rounds

	dscp  uint8
	addr  netip.AddrPort // of the tunnel
	arena []byte
}

// txSocket is a sending socket, with its part of a batch.
type txSocket struct {
	fd         int
	way        way
	unresolved bool
	small      bool // it is set for packets that need no fragmenting

	sent, size int
	headers    [sendBatch]mmsghdr
	copies     [sendBatch]struct {
		data unix.Iovec
		name sockaddr
		to   *target
	}
}

func (e *egress) init(dscp uint8, addr netip.AddrPort) {
	e.dscp, e.addr, e.arena = dscp, addr, make([]byte, 0, arenaSize)
}

// addTxSockets gives every class its sockets for one way.
func (s *socket) addTxSockets(w way, open func(mc.Class) (int, error)) error {
	for class := range s.egress {
		e := &s.egress[class]
		for _, unresolved := range []bool{false, true} {
			if unresolved && w == frames {
				continue
			}
			fd, err := open(mc.Class(class))
			if err == nil {
				err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, priorities[class])
			}
			if err != nil {
				return err
			}
			o, size := &txSocket{fd: fd, way: w, unresolved: unresolved}, sendBuffer
			for i := range o.headers {
				h, c := &o.headers[i], &o.copies[i]
				h.Name, h.Namelen, h.Iov = &c.name[0], uint32(len(c.name)), &c.data
				h.SetIovlen(1)
			}
			if e.all = append(e.all, o); unresolved {
				e.unresolved[w], size = o, socketBuffer
			} else {
				e.resolved[w] = o
			}
			setBuffer(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, size)
		}
	}
	return nil
}

func (s *socket) openFrames() error {
	return s.addTxSockets(frames, func(mc.Class) (int, error) { return s.newFD(unix.AF_PACKET, unix.SOCK_RAW, 0) })
}

// send sends one batch of a job's copies, and takes their listeners off it.
// If the link is full, the batch stays, and the next call for that class goes on with it.
func (s *socket) send(j *job, class mc.Class, batch int) (full bool) {
	e := &s.egress[class]
	switch {
	case e.staged:
	case s.cloners == nil:
		e.stage(j, batch, &s.drops)
	default:
		e.stage(j, min(batch, roundCopies), &s.drops)
		s.sendClones(class)
	}
	for _, o := range e.all {
		if o.size > 0 && !s.flush(o, class) {
			e.staged = true
			s.awaitRoom(o.fd)
			return true
		}
	}
	e.staged = false
	return false
}

// stage puts the next copies of a job in the sending sockets and the cloners.
func (e *egress) stage(j *job, batch int, d *drops) {
	w := writer{whole: j.data, dscp: e.dscp, port: e.addr.Port()}
	e.arena, e.rounds.ended = e.arena[:0], false
	to, fast, ipv6 := j.to[:min(len(j.to), batch)], e.resolved[frames] != nil, e.addr.Addr().Is6()
	sender := j.sender()
	for i := range to {
		t := &to[i]
		if e.rounds.ended || len(e.arena) > arenaSize-2*packet.MaxSize {
			to = to[:i]
			break
		}
		if t.route == sender || !t.addr.IsValid() {
			continue
		}
		hop, txSockets := t.route.Hop(), &e.resolved
		if hop != nil && hop.Neighbour != nil && !hop.Neighbour.Resolved() {
			txSockets = &e.unresolved
		}
		switch routed := t.addr.Port() == 0; {
		case routed && (txSockets[routedWay(t)] == nil || !w.reaches(t)):
			d.add(traffic.SendFailed, t.addr)
		case fast && hop != nil && hop.Obstacle == "" && e.stageFrame(&w, t, hop):
		case routed:
			start := len(e.arena)
			e.arena = append(w.appendRoutedHeaders(e.arena, t), w.payload(t)...)
			txSockets[routedWay(t)].add(t, e.arena[start:]).set(t.addr, t.addr.Addr().Is6())
		case ipv6 && t.unpads && pathmtu.Padding(len(j.data), t.addr.Addr()) > 0:
			start := len(e.arena)
			e.arena = append(append(e.arena, j.data...), make([]byte, pathmtu.Padding(len(j.data), t.addr.Addr()))...)
			txSockets[tunnel].add(t, e.arena[start:]).set(t.addr, ipv6)
		default:
			txSockets[tunnel].add(t, j.data).set(t.addr, ipv6)
		}
	}
	j.to = j.to[len(to):]
}

func routedWay(t *target) way {
	if t.addr.Addr().Is4() {
		return routed4
	}
	return routed6
}

// stageFrame reports whether a copy can take the fast path.
func (e *egress) stageFrame(w *writer, t *target, hop *nexthop.Hop) bool {
	if frame.Overhead(t.addr.Addr())+len(w.whole) > frame.Small {
		return false // only the kernel knows the path's MTU
	}
	mac, ok := hop.Neighbour.MAC()
	if !ok {
		return false
	}
	if e.cloners != nil && e.rounds.next(hop.Index) {
		w.appendFrameHeaders(e.cloners.add(t, hop.Index, w.payload(t)), t, hop, mac)
		return true
	}
	start := len(e.arena)
	e.arena = append(w.appendFrameHeaders(e.arena, t, hop, mac), w.payload(t)...)
	name := e.resolved[frames].add(t, e.arena[start:])
	binary.NativeEndian.PutUint16(name[:], unix.AF_PACKET)
	binary.BigEndian.PutUint16(name[2:], etherType(t))
	binary.NativeEndian.PutUint32(name[4:], uint32(hop.Index))
	return true
}

// add stages a copy, and returns the place for its address.
func (o *txSocket) add(to *target, data []byte) *sockaddr {
	c := &o.copies[o.size]
	o.size++
	c.to, c.data.Base = to, &data[0]
	c.data.SetLen(len(data))
	return &c.name
}

// flush sends what is staged in a sending socket, and reports whether there was room for it all.
func (s *socket) flush(o *txSocket, class mc.Class) bool {
	if o.way == tunnel {
		o.expect(int(o.copies[0].data.Len))
	}
	for o.sent < o.size {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(o.fd), uintptr(unsafe.Pointer(&o.headers[o.sent])), uintptr(o.size-o.sent), 0, 0, 0)
		switch {
		case errno == 0:
			if s.sent[class].Add(uint64(n)); o.way == frames {
				s.fast.Add(uint64(n))
			}
			o.sent += int(n)
		case errno != unix.EAGAIN:
			s.drops.add(traffic.SendFailed, o.copies[o.sent].to.addr)
			o.sent++
		case o.unresolved:
			s.drops.addMany(traffic.NoNeighbour, o.copies[o.sent].to.addr, uint64(o.size-o.sent))
			o.sent = o.size
		default:
			return false
		}
	}
	o.sent, o.size = 0, 0
	return true
}

// expect tells the kernel whether datagrams of this size may need fragmenting. If not, it spares itself an IP identification for each.
func (o *txSocket) expect(size int) {
	if small := size+frame.Overhead(netip.IPv4Unspecified()) <= frame.Small; small != o.small {
		mode := unix.IP_PMTUDISC_DONT // as package pathmtu has it
		if o.small = small; small {
			mode = unix.IP_PMTUDISC_DO
		}
		_ = unix.SetsockoptInt(o.fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, mode)
	}
}
