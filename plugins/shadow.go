package plugins

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/iopsgw/plugins/internal/wire"
)

// Bounds on the requests that wait for a candidate.
const (
	shadowQueue      = 1024
	shadowQueueBytes = 16 << 20
)

// A comparison puts the questions that a running module answered to its candidate,
// on a goroutine of its own, and records where the two differ.
type comparison struct {
	queue  chan *answered
	queued atomic.Int64 // bytes
	ending atomic.Bool
	worker sync.WaitGroup

	compared, differed, skipped atomic.Uint64
}

// answered shares no memory with the caller whose question it was.
type answered struct {
	question
	live Outcome
	size int64
}

func startComparison(name string, candidate slot, log *decisionLog) *comparison {
	c := &comparison{queue: make(chan *answered, shadowQueue)}
	c.worker.Go(func() {
		for a := range c.queue {
			if c.ending.Load() {
				return
			}
			outcome, lines := candidate.module.ask(&a.question, candidate.data)
			candidate.log.logCall(a.hook, &outcome, lines)
			if !outcome.sameEffect(&a.live) {
				log.add(name, candidate.module.hash, &a.question, &outcome, &a.live)
				c.differed.Add(1)
			}
			c.compared.Add(1)
			c.queued.Add(-a.size)
		}
	})
	return c
}

// stop drops what is still queued. Nothing may be offered afterwards.
func (c *comparison) stop() {
	c.ending.Store(true)
	close(c.queue)
	c.worker.Wait()
}

// offer never waits: a candidate that falls behind misses requests.
func (c *comparison) offer(q *question, live *Outcome) {
	if len(c.queue) == cap(c.queue) || c.queued.Load() > shadowQueueBytes {
		c.skipped.Add(1)
		return
	}
	a := &answered{question: *q, live: live.clone(), size: int64(len(q.request.Bytes) + len(live.Body))}
	a.request = wire.Codec{Bytes: bytes.Clone(q.request.Bytes)}
	if q.recipients != nil {
		list := &encodedList{ends: make([]int, 1, 1+q.recipients.Len())}
		for i := range q.recipients.Len() {
			list.records = q.recipients.Append(list.records, i)
			list.ends = append(list.ends, len(list.records))
		}
		a.recipients = list
		a.size += int64(len(list.records))
	}
	c.queued.Add(a.size)
	select {
	case c.queue <- a:
	default:
		c.queued.Add(-a.size)
		c.skipped.Add(1)
	}
}

// encodedList is a copy of a message's recipients.
type encodedList struct {
	records []byte
	ends    []int // after a leading 0
}

func (l *encodedList) Len() int { return len(l.ends) - 1 }

func (l *encodedList) Append(dst []byte, index int) []byte {
	return append(dst, l.records[l.ends[index]:l.ends[index+1]]...)
}

func (o *Outcome) clone() Outcome {
	c := *o
	c.Body, c.Dropped, c.Payloads = bytes.Clone(o.Body), slices.Clone(o.Dropped), slices.Clone(o.Payloads)
	for i := range c.Payloads {
		c.Payloads[i].Data = bytes.Clone(c.Payloads[i].Data)
	}
	return c
}

// sameEffect compares all but reason and fuel.
func (o *Outcome) sameEffect(other *Outcome) bool {
	samePayload := func(a, b Payload) bool { return a.Type == b.Type && bytes.Equal(a.Data, b.Data) }
	return o.Verdict == other.Verdict && o.ContentType == other.ContentType && bytes.Equal(o.Body, other.Body) &&
		slices.Equal(o.Dropped, other.Dropped) && slices.EqualFunc(o.Payloads, other.Payloads, samePayload) &&
		o.Terms() == other.Terms()
}
