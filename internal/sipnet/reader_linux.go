package sipnet

import (
	"bytes"
	"errors"
	"net"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	readBatch      = 16
	servedPerRead  = 4
	maxReadsInARow = 16 // so that something is served even in a flood that fills every batch
	// readsPerTurn is how many reads run on end before the runtime is given a turn. It
	// knows nothing of raw system calls, and would leave its timers and its poller unattended.
	readsPerTurn = 4

	controlRoom = 64 // bytes for a datagram's destination
)

// reader reads a server's socket ahead of its work.
type reader struct {
	prioritizer Prioritizer
	backlog     backlog
	zones       zones
	reads       uint

	headers [readBatch]struct {
		unix.Msghdr
		size uint32
	}
	slots [readBatch]struct {
		parts
		data, control []byte
	}
}

func newReader(prioritizer Prioritizer, b backlog) *reader {
	r := &reader{prioritizer: prioritizer, backlog: b, zones: zones{}}
	for i := range r.slots {
		r.slots[i].data, r.slots[i].control = make([]byte, 1<<16), make([]byte, controlRoom)
		r.prepare(i)
	}
	return r
}

// readByPriority returns true, once the endpoint is closed.
func (e *Endpoint) readByPriority(prioritizer Prioritizer) bool {
	r := newReader(prioritizer, backlog{serve: e.receive, shed: e.shed})
	for {
		err := e.sender.main.raw.Read(r.turn)
		if errors.Is(err, net.ErrClosed) {
			return true
		}
		e.answerProbe(err)
		runtime.Gosched()
	}
}

func (r *reader) prepare(i int) {
	slot, header := &r.slots[i], &r.headers[i].Msghdr
	slot.point(slot.data, slot.control, header)
	header.Namelen = uint32(len(slot.peer))
}

// turn reports whether work may be left. If none is, Read waits for a datagram and calls it again.
func (r *reader) turn(fd uintptr) (more bool) {
	for range readsPerTurn {
		drained, now := r.read(fd)
		if r.reads++; drained || r.backlog.urgent.len() > 0 || r.reads%maxReadsInARow == 0 {
			for i := 0; i < servedPerRead && !r.backlog.empty(); i++ {
				r.backlog.next(now)
			}
		}
		if drained && r.backlog.empty() {
			return false
		}
	}
	return true
}

func (r *reader) read(fd uintptr) (drained bool, now time.Time) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.headers[0])), readBatch, unix.MSG_DONTWAIT, 0, 0)
	if now = time.Now(); errno != 0 {
		return errno == unix.EAGAIN, now
	}
	for i := range int(n) {
		slot, header := &r.slots[i], &r.headers[i]
		data, from := slot.data[:header.size], Peer{UDP, slot.peer.get(r.zones), destination(slot.control[:header.Controllen])}
		if n == 1 && r.backlog.empty() { // there is nothing to choose from
			r.backlog.serve(data, from)
		} else {
			r.backlog.add(datagram{bytes.Clone(data), from, now}, r.prioritizer.Urgent(from, data))
		}
		r.prepare(i)
	}
	return n < readBatch, now
}
