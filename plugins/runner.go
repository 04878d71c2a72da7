package plugins

import (
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/plugins/internal/sandbox"
)

// A hookRunner runs one hook of one module. Hooks have an instance each, so that a slow
// or crashing content rule does not take its plugin's priority rule with it.
type hookRunner struct {
	mu          sync.Mutex
	instance    *sandbox.Instance // nil after a failure
	startTook   time.Duration     // the last time that an instance was started
	failing     bool              // the last call failed
	lastFailure string
	pauses      pauses
	verdicts    [Failed + 1]uint64
	fuel        int64
	maxFuel     int64
}

func (r *hookRunner) discard() {
	if r.instance != nil {
		r.instance.Close()
		r.instance = nil
	}
}

func failure(cause error) Outcome {
	return Outcome{Verdict: Failed, Reason: sandbox.Printable(cause.Error(), sandbox.MaxReason)}
}

// ask puts a question to the module.
func (m *Module) ask(q *question, data tables) (Outcome, []sandbox.Line) {
	if !m.has(q.hook) {
		return Outcome{}, nil
	}
	r := m.runners[q.hook]
	r.mu.Lock()
	defer r.mu.Unlock()
	if why := r.pauses.paused(q.cause.user); why != "" {
		r.verdicts[Failed]++
		outcome := failure(errors.New(why)) // without the last failure's text, which may be about another user
		outcome.AskAgain = r.pauses.retryAt(q)
		return outcome, nil
	}
	outcome, log, took := m.call(r, q, data)
	r.verdicts[outcome.Verdict]++
	r.fuel += outcome.Fuel
	r.maxFuel = max(r.maxFuel, outcome.Fuel)
	if r.failing = outcome.Verdict == Failed; !r.failing {
		r.pauses.succeeded()
		m.counters.add(outcome.Counts)
		return outcome, log
	}
	if r.lastFailure = outcome.Reason; m.backsOff {
		r.pauses.failed(q.cause, took+r.startTook)
		outcome.AskAgain = r.pauses.retryAt(q)
	}
	m.replace(r, q.hook)
	return outcome, log
}

// call also returns how long the call took, if it failed.
func (m *Module) call(r *hookRunner, q *question, data tables) (Outcome, []sandbox.Line, time.Duration) {
	if err := m.ensureInstance(r, q.hook); err != nil {
		return failure(err), nil, 0
	}
	fuel, limit := m.limits.forPayloads(q.payloadBytes)
	reply, err := r.instance.Call(&sandbox.Call{
		Request: q.request.Bytes, Now: q.now, Recipients: q.recipients, State: m.state, Data: data, Fuel: fuel, Time: limit,
	})
	var outcome Outcome
	var took time.Duration
	if err == nil {
		err = outcome.read(q, reply)
	}
	if err != nil {
		outcome, took = failure(err), r.instance.Elapsed()
	}
	outcome.Fuel = reply.Fuel
	return outcome, reply.Log, took
}

func (m *Module) ensureInstance(r *hookRunner, hook Hook) (err error) {
	if r.instance == nil {
		_, err = m.start(r, hook)
	}
	return err
}

// replace starts another instance in place of one that failed. Freeing and starting an
// instance can take milliseconds, which the caller who met the failure need not wait for.
func (m *Module) replace(r *hookRunner, hook Hook) {
	failed := r.instance
	r.instance = nil
	m.restarts.Go(func() {
		if failed != nil {
			failed.Close()
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		_ = m.ensureInstance(r, hook) // the next call tries again, and reports it
	})
}

// counters are what a module has counted under names of its own.
type counters struct {
	mu     sync.Mutex
	byName map[string]uint64
}

func (c *counters) add(counts map[string]uint64) {
	if len(counts) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byName == nil {
		c.byName = map[string]uint64{}
	}
	for name, n := range counts {
		sandbox.AddCount(c.byName, name, n)
	}
}

func (c *counters) read() map[string]uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.byName)
}

// verdicts gives the meaning of each hook's results, from -1 up.
var verdicts = [hookCount][]Verdict{
	PriorityHook:  {NoOpinion, Routine, High, Emergency},
	SubscribeHook: {NoOpinion, Allow, Deny},
	ContentHook:   {NoOpinion, Allow, Deny, Amend},
	FormatHook:    {NoOpinion, Formatted},
}

// read fills o from a reply, unless that breaks the ABI.
func (o *Outcome) read(q *question, reply *sandbox.Reply) error {
	known := verdicts[q.hook]
	if reply.Code < -1 || int(reply.Code) >= len(known)-1 {
		return fmt.Errorf("it returned %d, which is no verdict of the %s hook", reply.Code, q.hook)
	}
	o.Verdict, o.Reason, o.Counts = known[reply.Code+1], reply.Reason, reply.Counts
	o.AskAgain, o.FloorPriority, o.TalkLimit = reply.AskAgain, reply.FloorPriority, reply.TalkLimit
	switch o.Verdict {
	case Amend:
		return o.readAmendments(q, reply)
	case Formatted:
		if reply.ContentType == "" || len(reply.Body) == 0 {
			return errors.New("it returned formatted without both a content type and a body")
		}
		o.ContentType, o.Body = reply.ContentType, reply.Body
	default:
	}
	return nil
}

func (o *Outcome) readAmendments(q *question, reply *sandbox.Reply) error {
	if q.protected && reply.Payloads != nil {
		return errors.New("it replaced the payloads of a protected message")
	}
	trial := sds.Message{Time: time.Unix(0, 0), Sender: "trial"}
	for _, p := range reply.Payloads {
		o.Payloads = append(o.Payloads, Payload{PayloadType(p.Type), p.Data})
		trial.Payloads = append(trial.Payloads, sds.Payload{Type: sds.ContentType(p.Type), Data: p.Data})
	}
	if trial.Payloads != nil {
		if _, err := trial.AppendBinary(nil); err != nil {
			return fmt.Errorf("its amendment cannot be sent: %w", err)
		}
	}
	o.Dropped = indexesOf(reply.Dropped)
	if o.Payloads == nil && o.Dropped == nil {
		o.Verdict = Allow
	}
	return nil
}

func indexesOf(set []bool) (indexes []int) {
	for i, in := range set {
		if in {
			indexes = append(indexes, i)
		}
	}
	return indexes
}
