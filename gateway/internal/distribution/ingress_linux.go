package distribution

import (
	"cmp"
	"math"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/gateway/internal/distribution/frame"
	"example.com/iopsgw/gateway/internal/traffic"
)

const (
	readBatch = 32 // packets in one read

	// rxBudget is how many packets a step takes from one receive queue. Up to that backlog, the receive queues are merged
	// in the order of arrival, as if they were one socket. Past it, a higher receive queue goes ahead.
	rxBudget    = 256
	floodBudget = 64 // takes its place for the flooders

	// yieldAfter is how many steps run on end before the runtime is given a turn. It knows
	// nothing of raw system calls, and would leave its timers and its poller unattended.
	yieldAfter = 32

	maxRxSockets = 2 * rxQueues
	txSocketTag  = -1 // in an event, in place of a receiving socket's index
)

// ingress reads the receive queues. They are in an epoll instance of their own, which Go's poller waits for.
type ingress struct {
	plane     *Plane
	rxSockets []*rxSocket

	poller *os.File
	raw    syscall.RawConn
	epoll  int
	events [maxRxSockets + 1]unix.EpollEvent
	ready  []unix.EpollEvent
	awaits int // the full sending socket that is in the poller, or 0

	spent *rxSocket // whose batch has run out, if more may have to be read before going on
	last  *rxSocket // whose packet the caller of next has
}

// rxSocket is one receive queue's socket, with the batch last read from it.
type rxSocket struct {
	fd      int
	rxQueue rxQueue
	routed  bool

	head, size int
	budget     int    // what is left of it in this step
	lost       uint32 // by the kernel's count

	senders tally

	arrivals [readBatch]arrival
	headers  [readBatch]mmsghdr
	vectors  [readBatch]unix.Iovec
	sources  [readBatch]sockaddr
	controls [readBatch]control
}

// control is the kernel's messages about a packet, as it lays them out. Only a packet socket gives the second.
type control struct {
	_      unix.Cmsghdr
	at     unix.Timespec
	_      unix.Cmsghdr
	packet unix.TpacketAuxdata
	_      [4]byte
}

func (g *ingress) openPoller(p *Plane) (err error) {
	if g.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	err = unix.SetNonblock(g.epoll, true) // which makes os use its poller
	g.plane, g.poller = p, os.NewFile(uintptr(g.epoll), "media")
	g.raw, _ = g.poller.SyscallConn() // it fails only for a nil file
	return err
}

func (g *ingress) addRxSocket(fd int, l rxQueue, routed bool) error {
	in := &rxSocket{fd: fd, rxQueue: l, routed: routed, size: readBatch, head: readBatch}
	for i := range in.headers {
		h := &in.headers[i]
		h.Name, h.Iov, h.Control = &in.sources[i][0], &in.vectors[i], (*byte)(unsafe.Pointer(&in.controls[i]))
		h.SetIovlen(1)
		in.arrivals[i] = arrival{buffer: g.plane.pool.get(), routed: routed}
	}
	g.rxSockets = append(g.rxSockets, in)
	setBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, socketBuffer)
	return cmp.Or(os.NewSyscallError("setting SO_TIMESTAMPNS, which an emulator such as qemu-user may lack", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)),
		unix.EpollCtl(g.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(len(g.rxSockets) - 1)}))
}

// wake ends serve.
func (g *ingress) wake() { _ = g.poller.SetReadDeadline(time.Unix(1, 0)) }

// awaitRoom makes room in a full sending socket end the next wait. With 0 it stops that.
func (g *ingress) awaitRoom(fd int) {
	if g.awaits == fd {
		return
	}
	if g.awaits != 0 {
		_ = unix.EpollCtl(g.epoll, unix.EPOLL_CTL_DEL, g.awaits, nil)
	}
	if g.awaits = fd; fd != 0 {
		_ = unix.EpollCtl(g.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLOUT, Fd: txSocketTag})
	}
}

// serve steps the plane whenever there is a packet, or room in a full sending socket, until wake.
// It all happens within one Read, because each new one would have to poll before it could wait.
func (g *ingress) serve() {
	_ = g.raw.Read(func(uintptr) bool {
		for steps := 1; (g.plane.step() || g.holding()) && !g.plane.closed.Load(); steps++ {
			if steps%yieldAfter == 0 {
				runtime.Gosched()
			}
		}
		return false
	})
	_ = g.poller.SetReadDeadline(time.Time{})
}

// read starts a step.
func (g *ingress) read() {
	g.last = nil
	for _, in := range g.rxSockets {
		in.budget = rxBudget
		if in.rxQueue == floodQueue {
			in.budget = floodBudget
		}
	}
	g.poll()
	g.fill()
}

func (g *ingress) holding() bool {
	return slices.ContainsFunc(g.rxSockets, func(in *rxSocket) bool { return in.head < in.size })
}

func (g *ingress) poll() {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(g.epoll), uintptr(unsafe.Pointer(&g.events[0])), uintptr(len(g.events)), 0, 0, 0)
	if errno != 0 {
		n = 0
	}
	g.ready = g.events[:n]
}

// fill reads the ready receiving sockets that hold nothing. Afterwards no packet that is
// still in the kernel is older than one that is held, but behind its own receive queue's.
func (g *ingress) fill() {
	for g.spent = nil; ; g.poll() {
		// Only the first packet of a batch is known to have been there at the poll.
		again := false
		for _, event := range g.ready {
			if event.Fd == txSocketTag {
				g.awaitRoom(0)
			} else if in := g.rxSockets[event.Fd]; in.head == in.size {
				in.read(&g.plane.drops)
				again = again || in.size > 1
			}
		}
		if !again {
			return
		}
	}
}

// next returns the next packet of this step, or nil. It is the caller's until the next call.
func (g *ingress) next(time.Time) *arrival {
	if in := g.last; in != nil { // only now is it known who sent that packet
		g.last = nil
		if a := &in.arrivals[in.head-1]; in.size == readBatch && in.senders.floods(a) {
			g.plane.steering.tellOfFlooder(a.from.Addr())
		}
	}
	if g.spent != nil && (g.spent.size == readBatch || g.holding()) {
		g.poll()
		g.fill()
	}
	var oldest *rxSocket
	for _, in := range g.rxSockets {
		if in.head < in.size && in.budget > 0 && (oldest == nil || in.oldest() < oldest.oldest()) && in.oldest() < g.heldBack(in.rxQueue) {
			oldest = in
		}
	}
	if oldest == nil {
		return nil
	}
	a := oldest.take()
	if oldest.head == oldest.size {
		g.spent = oldest
	}
	g.last = oldest
	return a
}

// heldBack returns the arrival time of the oldest packet that a receive queue above l has no budget left for.
func (g *ingress) heldBack(l rxQueue) int64 {
	at := int64(math.MaxInt64)
	for _, in := range g.rxSockets {
		if in.rxQueue > l && in.budget == 0 && in.head < in.size {
			at = min(at, in.oldest())
		}
	}
	return at
}

func (in *rxSocket) oldest() int64 { return in.arrivals[in.head].at }

func (in *rxSocket) take() *arrival {
	a := &in.arrivals[in.head]
	in.head++
	in.budget--
	return a
}

func (in *rxSocket) read(d *drops) {
	for i := range in.size { // the rest are as they were
		data := in.arrivals[i].buffer.data
		in.vectors[i].Base = &data[0]
		in.vectors[i].SetLen(len(data))
		in.headers[i].Namelen = uint32(len(sockaddr{}))
		in.headers[i].SetControllen(int(unsafe.Sizeof(control{})))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(in.fd), uintptr(unsafe.Pointer(&in.headers[0])), readBatch, 0, 0, 0)
	if errno != 0 {
		n = 0
	}
	in.head, in.size = 0, int(n)
	for i := range in.size {
		a := &in.arrivals[i]
		if a.size, a.at = int(in.headers[i].size), in.controls[i].at.Nano(); !in.routed {
			a.from = in.sources[i].addrPort()
			continue
		}
		whole, source := frame.Trim(a.buffer.data[:a.size])
		a.size, a.from = len(whole), netip.AddrPortFrom(source, 0)
		a.unsummed = in.controls[i].packet.Status&unix.TP_STATUS_CSUMNOTREADY != 0
	}
	if in.size >= readBatch/4 { // a buffer that overflowed holds at least so many
		in.countLost(d)
	}
}

func (in *rxSocket) countLost(d *drops) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(in.fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if lost := info[unix.SK_MEMINFO_DROPS]; errno == 0 && lost != in.lost {
		d.addMany(traffic.IngressFull, in.arrivals[0].from, uint64(lost-in.lost))
		in.lost = lost
	}
}
