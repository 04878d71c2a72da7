package distribution

import (
	"net/netip"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

// maxJobs bounds each class's queue, and with that the buffers.
const maxJobs = 4096

// buffer holds one packet for all of its copies. Its extra byte shows up a packet that is too large.
type buffer struct {
	jobs int
	data []byte
}

// pool grows to the deepest backlog so far and then allocates no more.
type pool struct{ free []*buffer }

func (p *pool) get() *buffer {
	last := len(p.free) - 1
	if last < 0 {
		return &buffer{data: make([]byte, packet.MaxSize+1)}
	}
	b := p.free[last]
	p.free = p.free[:last]
	return b
}

func (p *pool) release(b *buffer) {
	if b.jobs--; b.jobs == 0 {
		p.free = append(p.free, b)
	}
}

// job is the copies of one packet that are still to be sent in one class.
type job struct {
	data   []byte
	buffer *buffer // holds data, unless that was injected
	to     []*Member
	bearer *Bearer    // takes the one copy, in place of to
	except netip.Addr // the sender, who is among a group's listeners
}

// queue is a ring of jobs.
type queue struct {
	class      mc.Class
	jobs       [maxJobs]job
	head, size int
}

// enqueue gives each listener's copy the higher of the packet's class and the listener's own.
func (p *Plane) enqueue(j job, class mc.Class, audience *Audience) {
	for own := classes - 1; own >= 0; own-- {
		if j.to = audience[own]; len(j.to) > 0 {
			p.push(j, max(class, mc.Class(own)), j.to[0].Addr)
		}
	}
}

// push queues a job, or counts it as a drop for peer.
func (p *Plane) push(j job, class mc.Class, peer netip.AddrPort) {
	q := &p.queues[class]
	if q.size == maxJobs {
		p.drops.add(QueueFull, peer)
		return
	}
	q.class, q.jobs[(q.head+q.size)%maxJobs] = class, j
	q.size++
	if j.buffer != nil {
		j.buffer.jobs++
	}
}

func (p *Plane) mostUrgent() *queue {
	for class := classes - 1; class >= 0; class-- {
		if p.queues[class].size > 0 {
			return &p.queues[class]
		}
	}
	return nil
}

// send sends about one batch of copies, in strict order of class.
func (p *Plane) send() {
	for budget := sendBatch; budget > 0; {
		q := p.mostUrgent()
		if q == nil {
			return
		}
		j := &q.jobs[q.head]
		if j.bearer != nil {
			if j.bearer.Send(j.data, q.class) == nil {
				p.broadcast.Add(1)
			} else {
				p.drops.add(SendFailed, j.bearer.Address)
			}
			budget--
			p.pop(q)
			continue
		}
		done, sent, err := p.socket.send(j.data, q.class, j.to[:min(len(j.to), sendBatch)], j.except)
		p.sent[q.class].Add(uint64(sent))
		if err != nil {
			p.drops.add(SendFailed, j.to[done].Addr)
			done++
		}
		if done == 0 {
			return // the socket is full, and something more urgent may have arrived
		}
		budget -= done
		if j.to = j.to[done:]; len(j.to) == 0 {
			p.pop(q)
		}
	}
}

func (p *Plane) pop(q *queue) {
	j := &q.jobs[q.head]
	if j.buffer != nil {
		p.pool.release(j.buffer)
	}
	*j = job{}
	q.head, q.size = (q.head+1)%maxJobs, q.size-1
}
