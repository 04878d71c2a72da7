package sipnet

import (
	"bytes"
	"errors"
	"net"
	"time"
)

// A full socket drops datagrams whatever their priority. So a server reads ahead of its work, and chooses what to shed.
const (
	maxBacklog      = 8192    // datagrams, in each of the two queues
	maxBacklogBytes = 8 << 20 // likewise
	// A routine request that has waited this long is about to be sent again, which would only add to the load.
	maxWait = 400 * time.Millisecond
)

// Prioritizer is a Handler that can tell, without parsing, whose datagrams are to be served first.
type Prioritizer interface {
	Urgent(from Peer, datagram []byte) bool
}

type datagram struct {
	data []byte
	from Peer
	at   time.Time
}

type fifo struct {
	waiting []datagram
	bytes   int
}

func (q *fifo) pop() datagram {
	d := q.waiting[0]
	q.waiting[0], q.waiting = datagram{}, q.waiting[1:]
	q.bytes -= len(d.data)
	return d
}

// backlog holds the datagrams that have been read and not yet served.
type backlog struct {
	urgent, routine fifo
	serve, shed     func(data []byte, from Peer)
}

func (b *backlog) empty() bool { return len(b.urgent.waiting)+len(b.routine.waiting) == 0 }

func (b *backlog) add(d datagram, urgent bool) {
	q := &b.routine
	if urgent {
		q = &b.urgent
	}
	q.waiting, q.bytes = append(q.waiting, d), q.bytes+len(d.data)
	for len(q.waiting) > maxBacklog || q.bytes > maxBacklogBytes {
		oldest := q.pop()
		b.shed(oldest.data, oldest.from)
	}
}

// next serves one datagram, or sheds it. A response is never too late to be of use.
func (b *backlog) next(now time.Time) {
	if len(b.urgent.waiting) > 0 {
		d := b.urgent.pop()
		b.serve(d.data, d.from)
	} else if d := b.routine.pop(); now.Sub(d.at) > maxWait && !isResponse(d.data) {
		b.shed(d.data, d.from)
	} else {
		b.serve(d.data, d.from)
	}
}

// shed turns a new request away. One that was served before gets its answer again, and a response still counts.
func (e *Endpoint) shed(data []byte, from Peer) {
	if r := e.validate(data, from); r != nil {
		e.log.Warn("SIP overload: routine requests are turned away")
		r.Respond(r.Overloaded().Response())
	}
}

func isResponse(data []byte) bool { return bytes.HasPrefix(data, []byte("SIP/")) }

func (e *Endpoint) readUDP() {
	if prioritizer, ok := e.handler.(Prioritizer); ok && e.readByPriority(prioritizer) {
		return
	}
	buf := make([]byte, 1<<16)
	for {
		n, from, err := e.udp.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err == nil {
			e.receive(buf[:n], Peer{Transport: UDP, Addr: unmap(from)})
		}
		e.answerProbe(err)
	}
}
