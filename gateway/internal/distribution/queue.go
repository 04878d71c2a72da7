package distribution

import (
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/distribution/nexthop"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

const (
	// maxJobs bounds each class's queue, and with that the buffers.
	maxJobs = 4096

	// window is how much work a sender may have in a class's line, in copies. A packet counts as jobCost more.
	window  = 1024
	jobCost = 2

	// Routine voice is stale after staleInOverload once its queue has not been empty for overloadAfter,
	// and after staleAlways in any case. A shorter burst is absorbed whole.
	staleInOverload = 150 * time.Millisecond
	staleAlways     = 2 * time.Second
	overloadAfter   = time.Second
	// longestStep is the most that one step counts towards overloadAfter: not being scheduled is no overload.
	longestStep = 20 * time.Millisecond
)

// buffer holds one packet for all of its copies. Its extra byte shows up a packet that is too large.
type buffer struct {
	jobs int
	data []byte
}

// pool grows to the deepest backlog so far and then allocates no more.
type pool struct {
	free []*buffer
	jobs *job // linked by next
}

func (p *pool) get() *buffer {
	last := len(p.free) - 1
	if last < 0 {
		return &buffer{data: make([]byte, packet.MaxSize+1)}
	}
	b := p.free[last]
	p.free = p.free[:last]
	return b
}

// hold returns a copy of j that keeps its buffer until release.
func (p *pool) hold(j *job) *job {
	held := p.jobs
	if held == nil {
		held = new(job)
	}
	p.jobs, *held = held.next, *j
	if j.buffer != nil {
		j.buffer.jobs++
	}
	return held
}

func (p *pool) release(j *job) {
	if b := j.buffer; b != nil {
		if b.jobs--; b.jobs == 0 {
			p.free = append(p.free, b)
		}
	}
	*j, p.jobs = job{next: p.jobs}, j
}

// job is the copies of one packet that are still to be sent in one class.
type job struct {
	data   []byte
	buffer *buffer // holds data, unless that was injected
	to     []target
	bearer *traffic.Bearer // takes the one copy, in place of to
	except netip.Addr      // the sender, who is among a group's listeners
	from   *handset        // nil for what the gateway sends of its own accord
	spoken time.Time       // when it arrived, if it is voice of which no copy has left

	cost int
	next *job
}

// sender returns the route of the listener who gets no copy, or nil. An address would not do, since many may share it.
func (j *job) sender() *nexthop.Route {
	if j.except.IsValid() && j.from != nil {
		return j.from.route
	}
	return nil
}

// list is jobs, first in, first out.
type list struct {
	head, tail *job
	size       int
}

func (l *list) push(j *job) {
	if j.next = nil; l.size == 0 {
		l.head = j
	} else {
		l.tail.next = j
	}
	l.tail = j
	l.size++
}

func (l *list) pop() *job {
	j := l.head
	l.head = j.next
	l.size--
	return j
}

// promote moves a sender's first job to the front. They must have one in the list.
func (l *list) promote(from *handset) {
	var before *job
	j := l.head
	for j.from != from {
		before, j = j, j.next
	}
	if before == nil {
		return
	}
	if j == l.tail {
		l.tail = before
	}
	before.next, j.next, l.head = j.next, l.head, j
}

// queue is one class's jobs. They leave in the order that they came, as long as each sender has
// no more than a window in the line. The rest wait in their sender's backlog, so senders take turns.
type queue struct {
	line    list
	size    int      // with the backlogs
	longest *backlog // as far as is known
}

// backlog is one sender's part of a queue.
type backlog struct {
	waiting list
	inLine  int // the cost of their jobs there
}

// advance moves jobs into the line while the sender's window allows.
func (q *queue) advance(b *backlog) {
	for b.waiting.size > 0 && b.inLine < window {
		j := b.waiting.pop()
		b.inLine += j.cost
		q.line.push(j)
	}
}

// enqueue gives each listener's copy the higher of the packet's class and the listener's own.
func (p *Plane) enqueue(j job, class mc.Class, to *targets) {
	for own := classes - 1; own >= 0; own-- {
		if j.to = to[own]; len(j.to) > 0 {
			p.push(j, max(class, mc.Class(own)))
		}
	}
}

// push queues a job. In a full queue it is the sender with the longest backlog who loses one.
func (p *Plane) push(j job, class mc.Class) {
	q, b := &p.queues[class], &backlog{}
	if j.from != nil {
		b = &j.from.backlogs[class]
	}
	if q.size == maxJobs {
		if q.longest == nil || q.longest.waiting.size <= b.waiting.size {
			p.dropJob(&j, traffic.QueueFull, p.lastStep)
			return
		}
		lost := q.longest.waiting.pop()
		p.dropJob(lost, traffic.QueueFull, p.lastStep)
		p.pool.release(lost)
		q.size--
	}
	q.size++
	if j.cost = jobCost + len(j.to); j.from == nil {
		q.line.push(p.pool.hold(&j))
		return
	}
	b.waiting.push(p.pool.hold(&j))
	if q.advance(b); q.longest == nil || b.waiting.size > q.longest.waiting.size {
		q.longest = &j.from.backlogs[class]
	}
}

// dropJob counts a job that is given up, and has a talker told of it.
func (p *Plane) dropJob(j *job, reason traffic.Drop, now time.Time) {
	var peer netip.AddrPort
	if j.from != nil {
		peer = netip.AddrPortFrom(j.from.addr, 0)
	}
	if p.drops.add(reason, peer); !j.spoken.IsZero() {
		j.from.dropped, j.from.droppedAt = reason, now
	}
}

// pop takes the first job out of a class's line.
func (p *Plane) pop(class mc.Class) {
	q := &p.queues[class]
	j := q.line.pop()
	if q.size--; j.from != nil {
		b := &j.from.backlogs[class]
		b.inLine -= j.cost
		q.advance(b)
	}
	p.pool.release(j)
}

// mostUrgent returns the next job, or nil.
func (p *Plane) mostUrgent() (*job, mc.Class) {
	for class := classes - 1; class >= 0; class-- {
		if line := &p.queues[class].line; line.size > 0 {
			return line.head, mc.Class(class)
		}
	}
	return nil, mc.Routine
}

// send sends about one batch of copies, in strict order of class. It reports whether a full link stopped it.
func (p *Plane) send(now time.Time) (full bool) {
	defer p.watchLoad(now)
	for budget := p.batch; budget > 0; budget-- {
		j, class := p.mostUrgent()
		switch {
		case j == nil:
			return false
		case class == mc.Routine && p.stale(now, j):
			p.shed(now)
			continue
		case j.bearer == nil:
			left := len(j.to)
			j.spoken = time.Time{} // or else the same listeners, the last, would always be the ones to lose
			if full := p.socket.send(j, class, p.batch); full {
				return true
			}
			if budget -= left - len(j.to); len(j.to) > 0 {
				continue
			}
		case j.bearer.Send(j.data, class) == nil:
			p.broadcast.Add(1)
		default:
			p.drops.add(traffic.SendFailed, j.bearer.Address)
		}
		p.pop(class)
	}
	return false
}

// shed drops the first routine job. Its sender's next job takes the turn, or else
// a sender whose packets wait for their window would never have a fresh one in time.
func (p *Plane) shed(now time.Time) {
	q := &p.queues[mc.Routine]
	from := q.line.head.from
	p.dropJob(q.line.head, traffic.Stale, now)
	if p.pop(mc.Routine); from.backlogs[mc.Routine].inLine > 0 {
		q.line.promote(from)
	}
}

func (p *Plane) stale(now time.Time, j *job) bool {
	limit := staleAlways
	if p.behind >= overloadAfter {
		limit = staleInOverload
	}
	return !j.spoken.IsZero() && now.Sub(j.spoken) > limit
}

func (p *Plane) watchLoad(now time.Time) {
	if p.queues[mc.Routine].size == 0 {
		p.behind = 0
	} else {
		p.behind += min(now.Sub(p.lastStep), longestStep)
	}
	p.lastStep = now
}
