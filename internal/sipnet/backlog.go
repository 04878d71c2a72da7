package sipnet

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"time"
)

// A full socket drops datagrams whatever their priority. So a server reads ahead of its work, and chooses what to shed.
const (
	maxBacklog      = 8192    // datagrams, in each of the three lines
	maxBacklogBytes = 8 << 20 // likewise
	// A routine request that has waited this long is about to be sent again, which would only add to the load.
	maxWait       = 400 * time.Millisecond
	keptSlots     = 1024 // of an empty line
	maxShedInARow = 8    // so that something is served in any overload
	registerTurn  = 4    // one in so many, while other datagrams wait too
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

// line is datagrams in the order of their arrival.
type line struct {
	slots []datagram // those before first are empty
	first int
	bytes int
}

func (q *line) len() int { return len(q.slots) - q.first }

func (q *line) push(d datagram) {
	if len(q.slots) == cap(q.slots) && q.first > q.len() {
		q.slots, q.first = slices.Delete(q.slots, 0, q.first), 0
	}
	q.slots, q.bytes = append(q.slots, d), q.bytes+len(d.data)
}

func (q *line) oldest() (d datagram) {
	d, q.slots[q.first] = q.slots[q.first], datagram{}
	q.first, q.bytes = q.first+1, q.bytes-len(d.data)
	if q.len() == 0 && cap(q.slots) > keptSlots {
		*q = line{}
	}
	return d
}

func (q *line) newest() (d datagram) {
	last := len(q.slots) - 1
	d, q.slots[last] = q.slots[last], datagram{}
	q.slots, q.bytes = q.slots[:last], q.bytes-len(d.data)
	return d
}

// backlog holds the datagrams that have been read and not yet served. REGISTERs have a line of
// their own and a small share of the turns, so that a crowd is let in no faster than it can be served.
type backlog struct {
	urgent, routine, registers line
	turns                      uint
	serve, shed                func(data []byte, from Peer)
}

func (b *backlog) empty() bool { return b.urgent.len()+b.routine.len()+b.registers.len() == 0 }

func (b *backlog) add(d datagram, urgent bool) {
	q := &b.routine
	if urgent {
		q = &b.urgent
	} else if bytes.HasPrefix(d.data, []byte("REGISTER ")) {
		q = &b.registers
	}
	for q.push(d); q.len() > maxBacklog || q.bytes > maxBacklogBytes; {
		oldest := q.oldest()
		b.shed(oldest.data, oldest.from)
	}
}

// next serves one datagram, sheds some, or both.
func (b *backlog) next(now time.Time) {
	if b.urgent.len() > 0 {
		d := b.urgent.oldest()
		b.serve(d.data, d.from)
		return
	}
	q := &b.routine
	if b.turns++; q.len() == 0 || b.registers.len() > 0 && b.turns%registerTurn == 0 {
		q = &b.registers
	}
	late := func(d datagram) bool { return now.Sub(d.at) > maxWait && !isResponse(d.data) } // a response is always of use
	d := q.oldest()
	for shed := 1; late(d); shed++ {
		switch b.shed(d.data, d.from); {
		case q.len() == 0:
			return
		case shed < maxShedInARow:
			d = q.oldest()
		default: // the line is so long that none would reach its head in time
			if d = q.newest(); late(d) {
				b.shed(d.data, d.from)
				return
			}
		}
	}
	b.serve(d.data, d.from)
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
