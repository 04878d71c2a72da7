package nearby

import (
	"maps"
	"time"

	"example.com/iopsgw/gateway/internal/primary/geo"
	"example.com/iopsgw/internal/wire/body"
)

// site is a gateway that has said where it is.
type site struct {
	plmn, server string
	at           geo.Point
}

// reconnection is a site's report that its backhaul has been up since a time. It is kept for Rules.Lifetime.
type reconnection struct{ since, expires time.Time }

// Reconnected ends the system whose gateway says that it had its backhaul again at a time. A gateway
// that does not say where it is ends one only if no other has its server URI.
func (t *Table) Reconnected(now time.Time, s body.System, since time.Time) {
	if since.After(now) && now.Year() >= firstSetYear {
		since = now // or a clock that is ahead would end isolations that are yet to come
	}
	if s.Location != nil {
		t.remember(now, site{s.PLMN, s.Server, pointOf(*s.Location)}, since)
	}
	var matches []*entry
	for _, e := range t.systems {
		if e.Ended == "" && e.Server == s.Server && (s.PLMN == "" || s.PLMN == e.PLMN) &&
			(s.Location == nil || e.Distance(pointOf(*s.Location)) <= t.rules.Radius) {
			matches = append(matches, e)
		}
	}
	// A later measurement shows that the site has been cut off again.
	if len(matches) == 1 && !matches[0].Location().Time.After(since) {
		t.end(now, matches[0], BackhaulBack, since)
	}
}

// remember records a reconnection. Handsets move to the primary when the backhaul returns, so their reports
// come after the gateway's, and must not make the system active again.
func (t *Table) remember(now time.Time, s site, since time.Time) {
	maps.DeleteFunc(t.reconnected, func(_ site, r reconnection) bool { return !now.Before(r.expires) })
	if last, known := t.reconnected[s]; (known || len(t.reconnected) < maxSystems) && !since.Before(last.since) {
		t.reconnected[s] = reconnection{since, now.Add(t.rules.Lifetime)}
	}
}

// overSince returns when the isolation that a report is about ended, if its gateway has told.
func (t *Table) overSince(now time.Time, r Report) (since time.Time, over bool) {
	for s, back := range t.reconnected {
		if s.server == r.Server && (s.plmn == "" || s.plmn == r.PLMN) && s.at.Distance(pointOf(r.Location)) <= t.rules.Radius &&
			now.Before(back.expires) && !r.Location.Time.After(back.since) {
			return back.since, true
		}
	}
	return since, false
}

func (t *Table) end(now time.Time, e *entry, cause Cause, at time.Time) {
	next := *e.System
	next.Ended, next.EndedAt, next.There = cause, at.UTC(), nil
	t.replace(e, &next)
	for user := range e.pending {
		t.sending.Remove(Delivery{e.Key, user})
	}
	clear(e.pending)
	e.unsearched = 0
	t.ageing.Set(e.Key, now.Add(t.rules.Lifetime))
}

func (t *Table) forget(e *entry) {
	t.persister.System(e.System, nil)
	for user := range e.notified {
		t.persister.Notified(Delivery{e.Key, user}, false)
	}
	t.ageing.Remove(e.Key)
	delete(t.systems, e.Key)
}

// Advance ends the systems whose reports have aged out, and forgets those that ended a lifetime ago.
// It returns when it next has work, or the zero time.
func (t *Table) Advance(now time.Time) time.Time {
	for key, ok := t.ageing.Pop(now); ok; key, ok = t.ageing.Pop(now) {
		if e := t.systems[key]; e.Ended == "" {
			t.end(now, e, AgedOut, now)
		} else {
			t.forget(e)
		}
	}
	return t.ageing.Next()
}
