//go:build slow

package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// place is whose an emergency is, and where, as the gateway names it.
type place = emergency.Key

// press is one press of an emergency key, and what came of it.
type press struct {
	place
	by              *handset
	at              time.Time
	stored, cleared time.Time // at the gateway
	mayEnd          bool      // somebody with the right has asked for that
	told            map[*handset]time.Time
}

// message is one that was sent, and what came of it.
type message struct {
	client.Message
	by       *handset
	at       time.Time
	shown    map[*handset]bool
	statuses []client.MessageStatus
}

// ledger is what the users did, by which everything that the gateway and the handsets say is judged as they say it.
type ledger struct {
	presses  []*press
	latest   map[place]*press
	messages []*message
	left     map[mc.UserID]bool // whose discovery has lapsed at some time
	log      []string           // a digest of the run
}

func newLedger() ledger { return ledger{latest: map[place]*press{}, left: map[mc.UserID]bool{}} }

func (w *world) record(what ...any) {
	if w.log = append(w.log, fmt.Sprint(w.now.Sub(epoch), " ", what)); *trace {
		w.t.Log(w.log[len(w.log)-1])
	}
}

func placeOf(owner mc.ServiceID, at *handset, to client.Target) place {
	if to.User == owner {
		return place{Owner: owner, Peer: at.voice}
	}
	return place{Owner: owner, Group: to.Group, Peer: to.User}
}

func (w *world) lies(id mc.ServiceID) bool {
	return id == w.handsets[liar].voice && w.handsets[liar].overhear != nil
}

// raise presses the key, unless the user is still in that emergency.
func (h *handset) raise(to client.Target) {
	w, at := h.world, placeOf(h.voice, h, to)
	if _, open := h.shown[at]; open || h.dead() {
		return
	}
	p := &press{place: at, by: h, at: w.now, told: map[*handset]time.Time{}}
	w.presses, w.latest[at] = append(w.presses, p), p
	h.do(h.engine.Raise(w.now, to))
}

// cancel cancels an emergency that the handset shows.
func (h *handset) cancel(e client.Emergency) {
	if p := h.world.latest[placeOf(e.User, h, e.Target)]; p != nil && !p.told[h].IsZero() { // or else it is an earlier one that they show
		p.mayEnd = true
	}
	h.do(h.engine.Cancel(h.world.now, e.Target, e.User))
}

func (w *world) operatorClears(h *handset) {
	for at, p := range w.latest {
		p.mayEnd = p.mayEnd || at.Owner == h.voice && !p.stored.IsZero()
	}
	w.gateway.ClearEmergency(h.user, "dispatch", "found")
	w.gateway.settle()
}

// Presence implements site.Observer.
func (w *world) Presence(_ time.Time, c discovery.Change) {
	if c.New == nil {
		w.left[c.Old.User.ID] = true
	}
}

// Call implements site.Observer.
func (*world) Call(time.Time, calls.Change) {}

// Emergency implements site.EmergencyObserver.
func (w *world) Emergency(now time.Time, c emergency.Change) {
	p := w.latest[c.New.Key]
	w.record("gateway", c.New.Key, c.New.State(now).Status, c.New.Version)
	switch {
	case c.Restored || w.lies(c.New.Owner):
	case p != nil && c.Raised() && !p.cleared.IsZero() && c.Old.Press == "" && p.by.shown[p.place].State == client.EmergencyPending:
		// A packet had opened the record, and it was cleared before the press itself arrived. Its owner still calls for help.
		again := &press{place: p.place, by: p.by, at: now, stored: now, mayEnd: p.by.shown[p.place].Cancelling, told: map[*handset]time.Time{}}
		w.presses, w.latest[p.place] = append(w.presses, again), again
	case p == nil || c.Raised() && !p.cleared.IsZero():
		w.failf("the gateway has invented an emergency of %s", c.New.Key)
	case c.Raised():
		p.stored = cmp.Or(p.stored, now)
	case c.Ended() && !p.mayEnd:
		w.failf("the emergency of %s has ended with no authorised cancellation: %+v", c.New.Key, c.New.Cleared)
	case !c.New.Open() && p.mayEnd:
		p.cleared = cmp.Or(p.cleared, now) // a late cancellation may change a cleared record
	}
}

func (w *world) note(h *handset, event client.Event) {
	switch e := event.(type) {
	case client.EmergencyChanged:
		w.noteEmergency(h, e.Emergency)
	case client.CallStarted:
		w.noteCall(h, e.Call)
	case client.CallChanged:
		w.noteCall(h, e.Call)
	case client.CallEnded:
		delete(h.calls, e.Target)
	case client.FloorChanged:
		if _, raised := h.shown[placeOf(h.voice, h, e.Target)]; raised && (e.Cause == client.Denied || e.Cause == client.Overridden) {
			w.failf("%s is in an emergency, and has lost the floor: %s", h.user, e.Cause)
		}
	case client.MessageReceived:
		if m := w.message(e.ID); m.shown[h] {
			w.failf("%s has been shown a message twice", h.user)
		} else {
			m.shown[h] = true
		}
	case client.MessageReport:
		m := w.message(e.ID)
		m.statuses = append(m.statuses, e.Status)
	}
}

func (w *world) noteEmergency(h *handset, e client.Emergency) {
	at := placeOf(e.User, h, e.Target)
	if h.shown[at] = e; !e.Open() {
		delete(h.shown, at)
	}
	if w.lies(e.User) {
		return
	}
	w.record(h.user, at, e.State, e.Cancelling)
	p := w.latest[at]
	switch {
	case p == nil:
		w.failf("%s shows an emergency of %s, who has raised none", h.user, e.User)
	case e.State == client.EmergencyRefused:
		w.failf("the emergency of %s is refused: %s", e.User, e.Reason)
	case e.State == client.EmergencyEnded:
		if !slices.ContainsFunc(w.presses, func(p *press) bool { return p.place == at && !p.cleared.IsZero() }) || h == p.by && p.cleared.IsZero() {
			w.failf("%s shows the emergency of %s as ended, and it has not", h.user, e.User)
		}
	case h == p.by && e.State != client.EmergencyPending && p.stored.IsZero():
		w.failf("%s shows their emergency as %s, and the gateway does not have it", h.user, e.State)
	case h == p.by || !p.stored.IsZero():
		p.told[h] = cmp.Or(p.told[h], w.now)
	}
}

func (w *world) noteCall(h *handset, c client.Call) {
	if h.calls[c.Target] = c; c.Emergency && !w.lies(c.EmergencyBy) && w.latest[placeOf(c.EmergencyBy, h, c.Target)] == nil {
		w.failf("%s shows a call as the emergency of %s, who has raised none", h.user, c.EmergencyBy)
	}
}

func (h *handset) write(to client.Target, wantDelivery bool) {
	sent, err := h.engine.Send(h.world.now, client.Message{To: to, Payloads: client.Text("evacuate"), WantDelivery: wantDelivery})
	h.world.messages = append(h.world.messages, &message{Message: sent, by: h, at: h.world.now, shown: map[*handset]bool{}})
	h.do(err)
}

func (w *world) message(id client.MessageID) *message {
	return w.messages[slices.IndexFunc(w.messages, func(m *message) bool { return m.ID == id })]
}

// delays returns, for each press and each member, for how long there was a path before the member showed it: first the
// raiser's link to the gateway, and then the member's. If the emergency ended first, that time counts only if it was long.
func (w *world) delays() (all []time.Duration) {
	for _, p := range w.presses {
		end := cmp.Or(p.cleared, w.now)
		up := p.by.pathTime(p.at, cmp.Or(p.stored, end))
		for _, h := range w.handsets {
			if h == p.by || h.overhear != nil || p.Group == "" && h.voice != p.Peer {
				continue
			}
			delay := up
			if !p.stored.IsZero() {
				delay += h.pathTime(p.stored, cmp.Or(p.told[h], end))
			}
			if delay > 10*time.Second {
				w.failf("the emergency of %s, raised at %v, had a path to %s for %v", p.place, p.at.Sub(epoch), h.user, delay)
			}
			if !p.told[h].IsZero() || delay > time.Second {
				all = append(all, delay)
			}
		}
	}
	return all
}

// checkAgreement fails unless each living handset shows just what the gateway has open, in its list and in its calls.
func (w *world) checkAgreement() {
	w.t.Helper()
	records := w.gateway.Emergencies.Records()
	for _, h := range w.handsets {
		if h.dead() || h.overhear != nil {
			continue
		}
		want, urgent := 0, map[client.Target]bool{}
		for _, r := range records {
			if !r.Open() || r.Group == "" && r.Owner != h.voice && r.Peer != h.voice {
				continue
			}
			e, shown := h.shown[r.Key]
			if want++; !shown || e.Cancelling || e.State != map[bool]client.EmergencyState{false: client.EmergencyConfirmed, true: client.EmergencyAcknowledged}[r.Acknowledged != nil] {
				w.failf("%s shows %+v for %+v", h.user, e, r)
			}
			urgent[e.Target] = true
		}
		if len(h.shown) != want {
			w.failf("%s shows %v, and %d are open", h.user, h.shown, want)
		}
		for to, call := range h.calls {
			if call.Emergency != urgent[to] {
				w.failf("%s shows the call %+v", h.user, call)
			}
		}
	}
}

// checkMessages fails unless each message has got as far as was asked, or its sender has been told that it has not.
func (w *world) checkMessages(stayed func(*handset) bool) (failed int) {
	w.t.Helper()
	for _, m := range w.messages {
		switch {
		case m.by.dead():
		case slices.ContainsFunc(m.statuses, func(s client.MessageStatus) bool {
			return s == client.Failed || s == client.Unconfirmed || s == client.Expired
		}):
			failed++
		case !m.WantDelivery && !slices.Contains(m.statuses, client.Taken):
			w.failf("a message of %s was neither taken nor reported as failed: %v", m.by.user, m.statuses)
		case m.WantDelivery:
			for _, h := range w.handsets {
				if due := h.data == m.To.User || m.To.Group != "" && h != m.by && stayed(h); due && !m.shown[h] {
					w.failf("%s never got a message that %s sent at %v to %v, with the reports %v", h.user, m.by.user, m.at.Sub(epoch), m.To, m.statuses)
				}
			}
		}
	}
	return failed
}
