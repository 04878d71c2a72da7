package connectivity

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxTargets = 1000 // in one service: the gateway's limit for a subscription

	// A subscription whose NOTIFY timed out ends in silence, so its refresh also bounds how stale a view can be.
	subscriptionRefresh  = 2 * time.Minute
	subscriptionLifetime = 5 * time.Minute
)

// target is a user or a group.
type target struct {
	user  mc.ServiceID
	group mc.GroupID
}

func targetsOf(users []mc.ServiceID, groups []mc.GroupID) (targets []target) {
	for _, id := range users {
		targets = append(targets, target{user: id})
	}
	for _, id := range groups {
		targets = append(targets, target{group: id})
	}
	return targets
}

// watch is a service's one subscription, which covers all that the user wants to watch.
type watch struct {
	wanted   []target
	edits    int // of wanted
	answered int // the edits that the gateway has answered
	refresh  time.Time
	dialog   *dialog
	outcomes map[target]Outcome
	known    map[target]Event  // as last reported
	sameAs   map[target]target // what is watched in place of another name of a user
}

func (w *watch) meant(t target) target { return cmp.Or(w.sameAs[t], t) }

// next returns when a SUBSCRIBE is due, or idle if none will be.
func (w *watch) next(idle time.Time) time.Time {
	switch {
	case len(w.wanted) == 0 && w.dialog == nil:
		return idle
	case w.answered != w.edits:
		return time.Time{}
	case w.dialog != nil && !w.dialog.notifyBy.IsZero() && w.dialog.notifyBy.Before(w.refresh):
		return w.dialog.notifyBy
	}
	return w.refresh
}

// Subscribe adds users and groups to those watched, and returns the gateway's answer for each, in that order.
// Their state follows as events. One that is refused is asked for again at each refresh.
func (c *Client) Subscribe(ctx context.Context, in mc.Service, users []mc.ServiceID, groups []mc.GroupID) (outcomes []Outcome, err error) {
	targets, edits := targetsOf(users, groups), 0
	err = c.change(ctx, in, func(s *service) error {
		wanted := slices.Clone(s.watch.wanted)
		for _, t := range targets {
			if n := len(t.user) + len(t.group); n == 0 || n > mc.MaxIDLength {
				return fmt.Errorf("an ID must have 1 to %d bytes", mc.MaxIDLength)
			}
			if delete(s.watch.sameAs, t); !slices.Contains(wanted, t) {
				wanted = append(wanted, t)
			}
			if len(wanted) > maxTargets {
				return fmt.Errorf("at most %d users and groups can be watched", maxTargets)
			}
		}
		s.watch.wanted = wanted
		s.watch.edits++
		edits = s.watch.edits
		return nil
	}, func(s *service) bool {
		for _, t := range targets {
			outcome, answered := s.watch.outcomes[s.watch.meant(t)]
			if !answered && s.watch.meant(t) != t {
				return false
			}
			outcomes = append(outcomes, outcome)
		}
		return s.watch.answered >= edits
	})
	if err != nil {
		return nil, err
	}
	return outcomes, nil
}

// Unsubscribe stops watching users and groups.
func (c *Client) Unsubscribe(ctx context.Context, in mc.Service, users []mc.ServiceID, groups []mc.GroupID) error {
	targets := targetsOf(users, groups)
	return c.change(ctx, in, func(s *service) error {
		for i, t := range targets {
			targets[i] = s.watch.meant(t)
		}
		s.watch.wanted = slices.DeleteFunc(s.watch.wanted, func(t target) bool { return slices.Contains(targets, t) })
		maps.DeleteFunc(s.watch.known, func(t target, _ Event) bool { return slices.Contains(targets, t) })
		s.watch.edits++
		return nil
	}, func(s *service) bool { return s.watch.answered == s.watch.edits })
}

func (c *Client) keepSubscribed(ctx context.Context, s *service) error {
	err := c.subscribe(ctx, s)
	if endsDialog(err) {
		err = c.subscribe(ctx, s)
	}
	if err == nil { // at once, if the answer has put an ID in place of a name
		err = c.subscribe(ctx, s)
	}
	if err != nil {
		return fmt.Errorf("subscribing in %s: %w", s.Service, err)
	}
	return nil
}

func (c *Client) subscribe(ctx context.Context, s *service) error {
	var o sipnet.Outgoing
	var d *dialog
	var edits int
	w := &s.watch
	c.locked(func() {
		if now := time.Now(); !w.next(now.Add(time.Hour)).After(now) {
			if w.dialog == nil {
				w.dialog = &dialog{series: newSeries()}
			}
			d, edits, o = w.dialog, w.edits, c.subscribeRequest(s)
			d.notifyBy = now.Add(timerN)
		}
	})
	if d == nil {
		return nil
	}

	var answer body.SubscribeResponse
	res, err := c.exchange(ctx, d.series, o, &answer)
	allRefused := status(err) == sip.StatusForbidden && body.Unmarshal(res.Body(), &answer) == nil
	refresh := subscriptionRefresh
	if allRefused {
		err = nil
	} else if err == nil && len(o.Body) > 0 {
		granted, _ := sipnet.Expires(res, subscriptionLifetime)
		refresh = min(refresh, max(granted/2, time.Second))
	}
	c.locked(func() {
		switch {
		case w.dialog != d: // a notification has ended it meanwhile, and said when to try again
			refresh = max(time.Until(w.refresh), time.Second)
		case len(o.Body) == 0, endsDialog(err), d.remoteTag == "" && (err != nil || allRefused):
			w.dialog = nil
		case allRefused:
			d.notifyBy = time.Time{}
		case err == nil:
			d.answered(res)
		}
		if err == nil {
			w.answered, w.refresh = edits, time.Now().Add(refresh)
			c.noteOutcomes(s, &answer)
		}
	})
	return err
}

// subscribeRequest always names every target, or with none ends the subscription.
func (c *Client) subscribeRequest(s *service) sipnet.Outgoing {
	request, lifetime := &body.SubscribeRequest{Requester: s.requester()}, subscriptionLifetime
	for _, t := range s.watch.wanted {
		if t.group != "" {
			request.Groups = append(request.Groups, body.Ref[mc.GroupID]{ID: t.group})
		} else {
			request.Users = append(request.Users, body.Ref[mc.ServiceID]{ID: t.user})
		}
	}
	content := body.Body(request)
	if len(s.watch.wanted) == 0 {
		content, lifetime = nil, 0
	}
	o := c.request(sip.SUBSCRIBE, content, c.contact(),
		sipnet.Header{Name: "Event", Value: body.ConnectivityEvent}, sipnet.Header{Name: "Expires", Value: sipnet.Seconds(lifetime)})
	s.watch.dialog.address(&o)
	return o
}

// noteOutcomes keeps the answers. What was known of a target that is now refused no longer is.
func (c *Client) noteOutcomes(s *service, r *body.SubscribeResponse) {
	s.watch.outcomes = map[target]Outcome{}
	note := func(t target, status body.Status, reason string, withheld Event) {
		s.watch.outcomes[t] = Outcome{t.user, t.group, status == body.Success, reason}
		if status != body.Success && s.watch.known[t] != nil {
			c.notePresence(s, t, withheld)
		}
	}
	for _, u := range r.Users {
		if u.SameAs != "" && u.SameAs != u.ID && len(u.SameAs) <= mc.MaxIDLength {
			c.replaceName(s, target{user: u.ID}, target{user: u.SameAs})
		}
		note(target{user: u.ID}, u.Status, u.Reason, UserPresence{Service: s.Service, ID: u.ID, Status: body.Withheld})
	}
	for _, g := range r.Groups {
		note(target{group: g.ID}, g.Status, g.Reason, GroupPresence{Service: s.Service, ID: g.ID, Withheld: true})
	}
}

func (c *Client) replaceName(s *service, name, id target) {
	w := &s.watch
	i := slices.Index(w.wanted, name)
	if i < 0 {
		return
	}
	if w.wanted = slices.Delete(w.wanted, i, i+1); !slices.Contains(w.wanted, id) {
		w.wanted = append(w.wanted, id)
	}
	if w.sameAs == nil || len(w.sameAs) >= 4*maxTargets {
		w.sameAs = map[target]target{}
	}
	w.sameAs[name] = id
	w.edits++
	c.emit(SameAs{s.Service, name.user, id.user})
}

func (c *Client) notePresence(s *service, t target, e Event) {
	if s.watch.known == nil {
		s.watch.known = map[target]Event{}
	}
	if s.watch.known[t] != e && slices.Contains(s.watch.wanted, t) {
		s.watch.known[t] = e
		c.emit(e)
	}
}

func (c *Client) notified(r *sipnet.Request) error {
	if refusal := r.RequireEvent(body.ConnectivityEvent); refusal != nil {
		return refusal
	}
	i := slices.IndexFunc(c.services, func(s *service) bool { return s.watch.dialog.has(r) })
	if i < 0 {
		return sipnet.Refuse(sip.StatusCallTransactionDoesNotExists, "there is no such subscription")
	}
	s := c.services[i]
	var n body.Notify
	if err := body.Unmarshal(r.Body(), &n); err != nil && len(r.Body()) > 0 {
		return err
	}
	d := s.watch.dialog
	if d.notified(r); n.Version > d.version {
		d.version = n.Version
		for _, u := range n.Users {
			e := UserPresence{Service: s.Service, ID: u.ID, Status: u.Status}
			if u.Address != nil {
				e.Address = *u.Address
			}
			c.notePresence(s, target{user: u.ID}, e)
		}
		for _, g := range n.Groups {
			e := GroupPresence{Service: s.Service, ID: g.ID, Withheld: g.Others == nil}
			if g.Others != nil {
				e.Others = *g.Others
			}
			c.notePresence(s, target{group: g.ID}, e)
		}
	}
	if wait, ended := terminated(r); ended {
		s.watch.dialog, s.watch.refresh = nil, time.Now().Add(wait)
	}
	return nil
}
