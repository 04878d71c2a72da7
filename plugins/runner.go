package plugins

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/plugins/internal/sandbox"
)

// A hook that keeps failing is left alone for a while, twice as long each time.
const (
	failuresBeforeBackoff = 3
	firstBackoff          = 100 * time.Millisecond
	longestBackoff        = 10 * time.Second
)

// A hookRunner runs one hook of one module. Hooks have an instance each, so that a slow
// or crashing content rule does not take its plugin's priority rule with it.
//
//	ready --failure--> restarting --> ready
//	  ^                    | third failure in a row, and each after it
//	  +--- time passes -- backing off
type hookRunner struct {
	mu           sync.Mutex
	instance     *sandbox.Instance // nil after a failure
	failures     int               // in a row
	lastFailure  string
	backoffUntil time.Time
	verdicts     [Failed + 1]uint64
	fuel         int64
	maxFuel      int64
}

func (r *hookRunner) discard() {
	if r.instance != nil {
		r.instance.Close()
		r.instance = nil
	}
}

func (r *hookRunner) backingOff() bool {
	return r.failures >= failuresBeforeBackoff && time.Now().Before(r.backoffUntil)
}

func failure(cause error) Outcome {
	return Outcome{Verdict: Failed, Reason: sandbox.Printable(cause.Error(), sandbox.MaxReason)}
}

// ask puts a question to the module.
func (m *Module) ask(q *question) (Outcome, []sandbox.Line) {
	if !m.has(q.hook) {
		return Outcome{}, nil
	}
	r := m.runners[q.hook]
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.backingOff() {
		r.verdicts[Failed]++
		return failure(errors.New("backing off after repeated failures: " + r.lastFailure)), nil
	}
	outcome, log := m.call(r, q)
	r.verdicts[outcome.Verdict]++
	r.fuel += outcome.Fuel
	r.maxFuel = max(r.maxFuel, outcome.Fuel)
	if outcome.Verdict == Failed {
		m.replace(r, q.hook, outcome.Reason)
	} else {
		r.failures = 0
	}
	return outcome, log
}

func (m *Module) call(r *hookRunner, q *question) (Outcome, []sandbox.Line) {
	if err := m.ensureInstance(r, q.hook); err != nil {
		return failure(err), nil
	}
	reply, err := r.instance.Call(&sandbox.Call{
		Request: q.request.Bytes, Now: q.now, Recipients: q.recipients,
		State: m.state, Fuel: m.limits.Fuel, Time: m.limits.Time,
	})
	var outcome Outcome
	if err == nil {
		err = outcome.read(q, reply)
	}
	if err != nil {
		outcome = failure(err)
	}
	outcome.Fuel = reply.Fuel
	return outcome, reply.Log
}

func (m *Module) ensureInstance(r *hookRunner, hook Hook) (err error) {
	if r.instance == nil {
		r.instance, _, err = m.start(hook)
	}
	return err
}

// replace deals with a failure. Freeing and starting an instance can take
// milliseconds, which the caller who met the failure need not wait for.
func (m *Module) replace(r *hookRunner, hook Hook, cause string) {
	r.failures++
	r.lastFailure = cause
	if extra := r.failures - failuresBeforeBackoff; extra >= 0 && m.backsOff {
		r.backoffUntil = time.Now().Add(min(firstBackoff<<min(extra, 16), longestBackoff))
	}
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
	o.Verdict, o.Reason = known[reply.Code+1], reply.Reason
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
