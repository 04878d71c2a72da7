package plugins

import (
	"sync"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/plugins/internal/sandbox"
	"example.com/iopsgw/sdk/mc"
)

var questions = sync.Pool{New: func() any { return new(question) }}

// begin returns the plugins that decide, and room for a question to them, until end is called.
func (h *Host) begin() (*pluginSet, *question) { return h.acquire(), questions.Get().(*question) }

func (h *Host) end(l *pluginSet, q *question) {
	l.release()
	q.recipients = nil
	questions.Put(q)
}

// Has reports whether any plugin has the hook. If none has, there is no need to build a request.
func (h *Host) Has(hook Hook) bool {
	for _, p := range h.current.Load().plugins {
		if p.has(hook) {
			return true
		}
	}
	return false
}

// ask puts a question to one plugin, and to its shadow, and logs the answer.
func (h *Host) ask(p *plugin, q *question) Outcome {
	var outcome Outcome
	if m := p.live.module; m.has(q.hook) {
		var lines []sandbox.Line
		outcome, lines = m.ask(q, p.live.data)
		p.live.log.logCall(q.hook, &outcome, lines)
		h.log.add(p.spec.Name, m.hash, q, &outcome, nil)
	}
	if p.comparison != nil {
		p.comparison.offer(q, &outcome)
	}
	return outcome
}

// decision turns an outcome into a decision, with the given verdict in place of a failure.
func (p *plugin) decision(o *Outcome, fallback Verdict) Decision {
	if o.Verdict == Failed {
		reason := sandbox.Printable("plugin failed: "+o.Reason, sandbox.MaxReason)
		return Decision{Verdict: fallback, Reason: reason, Plugin: p.spec.Name, Fallback: true}
	}
	return Decision{Verdict: o.Verdict, Reason: o.Reason, Plugin: p.spec.Name}
}

// shortestVerdict keeps a plugin that always asks to be asked again from using up a processor.
const shortestVerdict = 250 * time.Millisecond

// askAgain returns when an outcome lapses, on the clock of the request, or the zero time.
func (q *question) askAgain(o *Outcome) time.Time {
	if o.AskAgain.IsZero() {
		return time.Time{}
	}
	return q.now.Add(max(o.AskAgain.Sub(q.now), shortestVerdict))
}

// onFailure is the fallback for subscription and content.
func (p *plugin) onFailure() Verdict {
	if p.spec.OnFailure == "allow" {
		return Allow
	}
	return Deny
}

// first asks an agency's plugins until one has an opinion or fails.
func (h *Host) first(l *pluginSet, q *question, agency mc.Agency) (Decision, Outcome) {
	var again time.Time
	for _, p := range l.plugins {
		if p.has(q.hook) && p.spec.covers(agency) {
			outcome := h.ask(p, q)
			if again = due.Earliest(again, q.askAgain(&outcome)); outcome.Verdict != NoOpinion {
				d := p.decision(&outcome, NoOpinion)
				d.AskAgain = again
				return d, outcome
			}
		}
	}
	return Decision{AskAgain: again}, Outcome{}
}

// Priority decides a class. The first of the user's plugins to have an opinion decides.
func (h *Host) Priority(r *PriorityRequest) PriorityDecision {
	l, q := h.begin()
	defer h.end(l, q)
	q.setPriority(*r)
	d, _ := h.first(l, q, r.User.Agency)
	if d.Verdict == NoOpinion {
		return PriorityDecision{d, r.Builtin}
	}
	return PriorityDecision{d, mc.Routine + mc.Class(d.Verdict-Routine)}
}

// Format formats a notification. The first of the recipient's plugins to have an opinion does.
func (h *Host) Format(r *FormatRequest) FormatDecision {
	l, q := h.begin()
	defer h.end(l, q)
	q.setFormat(*r)
	d, outcome := h.first(l, q, r.Recipient.Agency)
	return FormatDecision{d, outcome.ContentType, outcome.Body}
}

// merge keeps the decision that the caller most needs to know of; the earlier, of two alike.
func (d *Decision) merge(other Decision) {
	weight := func(d Decision) int {
		w := 2 * int(d.Verdict) // NoOpinion, Allow, Amend
		if d.Fallback {
			w++
		}
		return w
	}
	if other.Verdict != NoOpinion && weight(other) > weight(*d) {
		*d = other
	}
}

// Subscribe decides one target of a subscription: refuse it if the verdict is Deny.
// The plugins of both the subscriber and the watched user are asked, and any of them can deny.
func (h *Host) Subscribe(r *SubscribeRequest) (result Decision) {
	l, q := h.begin()
	defer h.end(l, q)
	q.setSubscribe(*r)
	for _, p := range l.plugins {
		if !p.has(SubscribeHook) || !p.spec.covers(r.Subscriber.Agency) && !p.spec.covers(r.User.Agency) {
			continue
		}
		outcome := h.ask(p, q)
		d := p.decision(&outcome, p.onFailure())
		if d.AskAgain = due.Earliest(result.AskAgain, q.askAgain(&outcome)); d.Verdict == Deny {
			return d
		}
		result.merge(d)
		result.AskAgain = d.AskAgain
	}
	return result
}

// Content decides a short data message.
//
// The sender's plugins see every recipient, and a deny of theirs refuses the message.
// A plugin that covers only some recipients sees only those, and its deny drops only
// those. A message whose last recipient is dropped is refused.
func (h *Host) Content(r *ContentRequest) (result ContentDecision) {
	l, q := h.begin()
	defer h.end(l, q)
	seen := *r // by the next plugin
	if seen.Time.IsZero() {
		seen.Time = time.Now()
	}
	recipients := recipientSet{all: r.Recipients}
	for _, p := range l.plugins {
		if !p.has(ContentHook) {
			continue
		}
		senders := p.spec.covers(r.Sender.Agency)
		if seen.Recipients = recipients.show(&p.spec, senders); !senders && len(seen.Recipients) == 0 {
			continue
		}
		q.setContent(seen)
		outcome := h.ask(p, q)
		d := p.decision(&outcome, p.onFailure())
		if d.Verdict == Deny && !senders {
			d.Verdict = Amend
			for i := range seen.Recipients {
				recipients.drop(i)
			}
		}
		for _, i := range outcome.Dropped {
			recipients.drop(i)
		}
		if d.Verdict == Deny || recipients.gone() {
			d.Verdict = Deny
			return ContentDecision{Decision: d}
		}
		if outcome.Payloads != nil {
			seen.Payloads, result.Payloads = outcome.Payloads, outcome.Payloads
		}
		result.merge(d)
	}
	result.Dropped = indexesOf(recipients.dropped)
	return result
}

// A recipientSet is the recipients of a message, as plugins narrow them.
type recipientSet struct {
	all     []User
	dropped []bool // nil if none is
	count   int    // of those dropped
	shown   []int  // the indexes in all of those last shown; nil for all of them
}

// show returns the remaining recipients that a plugin covers, or every one of them.
func (a *recipientSet) show(spec *Spec, every bool) []User {
	a.shown = nil
	if every && a.count == 0 {
		return a.all
	}
	for i := range a.all {
		if (a.count == 0 || !a.dropped[i]) && (every || spec.covers(a.all[i].Agency)) {
			a.shown = append(a.shown, i)
		}
	}
	users := make([]User, len(a.shown))
	for i, index := range a.shown {
		users[i] = a.all[index]
	}
	return users
}

// drop drops one of those last shown.
func (a *recipientSet) drop(i int) {
	if a.shown != nil {
		i = a.shown[i]
	}
	if a.dropped == nil {
		a.dropped = make([]bool, len(a.all))
	}
	a.dropped[i] = true
	a.count++
}

func (a *recipientSet) gone() bool { return a.count > 0 && a.count == len(a.all) }
