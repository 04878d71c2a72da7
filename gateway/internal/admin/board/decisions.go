package board

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// DecisionQuery selects decisions. A zero field selects all.
type DecisionQuery struct {
	User    mc.UserID // who asked, or was left out of a message
	Plugin  string
	Refused bool
	Shadow  bool // in place of real decisions, those in which a shadow differed
	Limit   int
}

func (q *DecisionQuery) matches(d *api.Decision) bool {
	dropped := slices.Contains(d.Dropped, q.User) || q.User == "" && len(d.Dropped) > 0
	return (q.User == "" || d.User == q.User || dropped) && (q.Plugin == "" || d.Plugin == q.Plugin) &&
		(!q.Refused || d.Refused || dropped) && q.Shadow == (d.Live != nil)
}

// Decisions returns the plugins' latest answers and the other refusals together, newest first.
func (b *Board) Decisions(q DecisionQuery) []api.Decision {
	found, others := []api.Decision{}, map[refusal]time.Time{}
	b.History.refusals.copyTo(others)
	b.History.strangers.copyTo(others)
	for _, record := range b.Host.Recent(math.MaxInt) {
		d := decisionOf(&record)
		if d.Refused && d.Live == nil { // the plugin's record says more
			delete(others, refusal{d.User, d.Question, d.Target, d.Answer.Reason})
		}
		if q.matches(&d) {
			found = append(found, d)
		}
	}
	for r, at := range others {
		d := api.Decision{
			Time: at.UTC(), User: r.user, Question: r.question, Target: r.target,
			Refused: true, Answer: api.Answer{Verdict: verdict(plugins.Deny), Reason: r.reason},
		}
		if q.matches(&d) {
			found = append(found, d)
		}
	}
	slices.SortStableFunc(found, func(a, b api.Decision) int { return b.Time.Compare(a.Time) })
	if q.Refused && !q.Shadow {
		found = withoutRepeats(found)
	}
	return found[:min(q.Limit, len(found))]
}

// withoutRepeats keeps the first of each refusal, so that a handset that keeps asking hides no other.
func withoutRepeats(all []api.Decision) []api.Decision {
	type key struct {
		refusal
		plugin, dropped string
	}
	seen := map[key]bool{}
	return slices.DeleteFunc(all, func(d api.Decision) (repeat bool) {
		k := key{refusal{d.User, d.Question, d.Target, d.Answer.Reason}, d.Plugin, fmt.Sprint(d.Dropped)}
		repeat, seen[k] = seen[k], true
		return repeat
	})
}

// decisionOf leaves out what users wrote, whether or not the decision log holds it.
func decisionOf(r *plugins.Record) api.Decision {
	d := api.Decision{
		Plugin: r.Plugin, Hash: r.Hash, Fuel: r.Fuel, Answer: answerOf(&r.Outcome),
		Refused: r.Verdict == plugins.Deny || r.Verdict == plugins.Failed,
	}
	if r.Live != nil {
		d.Live = new(answerOf(r.Live))
	}
	switch q := r.Request; {
	case q.Priority != nil:
		p := q.Priority
		d.Time, d.User, d.Question, d.Target = p.Time, p.User.ID, "priority", cmp.Or(string(p.Group.ID), string(p.Peer.ServiceID))
		d.Refused = p.Trigger == plugins.UserRequest && r.Verdict == plugins.Routine
	case q.Subscribe != nil:
		s := q.Subscribe
		d.Time, d.User, d.Question, d.Target = s.Time, s.Subscriber.ID, "subscribe", cmp.Or(string(s.Group.ID), string(s.User.ServiceID))
	case q.Content != nil:
		c := q.Content
		d.Time, d.User, d.Question, d.Target = c.Time, c.Sender.ID, "content", string(c.Group.ID)
		if d.Target == "" && len(c.Recipients) > 0 {
			d.Target = string(c.Recipients[0].ServiceID)
		}
		for _, i := range r.Dropped {
			if i < len(c.Recipients) { // a record holds only the first recipients
				d.Dropped = append(d.Dropped, c.Recipients[i].ID)
			}
		}
	case q.Format != nil:
		d.Time, d.User, d.Question, d.Refused = q.Format.Time, q.Format.Recipient.ID, "format", false
	}
	d.Time = d.Time.UTC()
	return d
}

// answerOf adds the terms to the reason, or a shadow that differs only in those would seem to agree.
func answerOf(o *plugins.Outcome) api.Answer {
	a := api.Answer{Verdict: verdict(o.Verdict), Reason: o.Reason}
	if terms := o.Terms(); terms != "" {
		a.Reason = strings.TrimSpace(a.Reason + " (" + terms + ")")
	}
	return a
}

func verdict(v plugins.Verdict) api.Verdict { return api.Verdict(v.String()) }
