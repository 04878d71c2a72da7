package client

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/location"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/client/internal/emergencyctl"
	"example.com/iopsgw/sdk/mc"
)

// emergencyKey names a user's emergency in the call with a target.
func (e *engine) emergencyKey(to Target, user mc.ServiceID) emergencyctl.Key {
	key := emergencyctl.Key{User: user, EmergencyTarget: body.EmergencyTarget{Group: to.Group, Peer: to.User}}
	if user == to.User && user != "" {
		key.Peer = e.cfg.MCPTTID
	}
	return key
}

// targetOf undoes emergencyKey.
func (e *engine) targetOf(k emergencyctl.Key) Target {
	if k.Group == "" && k.User != e.cfg.MCPTTID && k.User != e.formerID {
		return User(k.User)
	}
	return Target{k.Group, k.Peer}
}

func (e *engine) hasRaised(to Target, user mc.ServiceID) bool {
	return e.emergencies.View(e.emergencyKey(to, user)).Open()
}

// raisers returns who has an emergency in the call with a target, in the order that this handset learnt of them.
func (e *engine) raisers(to Target) (users []mc.ServiceID) {
	for v := range e.emergencies.Open {
		if e.targetOf(v.Key) == to {
			users = append(users, v.User)
		}
	}
	return users
}

// believes reports whether a call's packets may be right to name a user as its raiser. They
// can come before the gateway's word, and with the first release's gateway they are all there is.
func (e *engine) believes(to Target, named mc.ServiceID) bool {
	v := e.emergencies.View(e.emergencyKey(to, named))
	return named != "" && (v.Open() || e.emergencies.Unrecorded() || v.State == 0 && named != e.cfg.MCPTTID)
}

// raiserOf returns the user whom a call shows as its raiser, or nobody. named is whom its packets name.
func (e *engine) raiserOf(to Target, named mc.ServiceID) mc.ServiceID {
	if raisers := e.raisers(to); e.believes(to, named) && !slices.Contains(raisers, named) {
		return named
	} else if len(raisers) > 0 {
		return raisers[len(raisers)-1]
	}
	return ""
}

// raise keeps a press of the emergency key, and begins its call if that can be done now.
func (e *engine) raise(now time.Time, to Target, opts CallOptions) error {
	to = e.namedAnew(now, mc.MCPTT, to)
	if err := cmp.Or(e.raisable(to), e.checkOptions(to, opts)); err != nil {
		return err
	}
	l, g := e.leg(to), e.cfg.group(mc.MCPTT, to.Group)
	upgrade := g != nil && l.shown.State == Active // the gateway knows best whether the call is an emergency already
	switch {
	case g != nil && !permitted(g.EmergencyCalls):
		return fmt.Errorf("%w: emergency calls are not permitted on %s", ErrNotAuthorised, to.Group)
	case upgrade && !l.shown.Emergency && !permitted(e.cfg.MayUpgradeToEmergency):
		return fmt.Errorf("the call is in progress, and the user is %w to upgrade it: may_upgrade_to_emergency is false", ErrNotAuthorised)
	}
	press := body.Press(strconv.FormatUint(e.rng.Uint64(), 36))
	e.emergencies.Raise(now, e.emergencyKey(to, e.cfg.MCPTTID).EmergencyTarget, press, upgrade, (*body.Position)(opts.Location))
	e.emergencyCalls = append(slices.DeleteFunc(e.emergencyCalls, emergencyCall{to: to}.sameTarget), emergencyCall{to, opts})
	e.settleEmergencies(now)
	e.callForEmergencies(now)
	return nil
}

// raisable is usable for an emergency, which is kept for any group, or none, until the site has said what the user's groups are.
func (e *engine) raisable(to Target) error {
	switch {
	case !e.cfg.guessed || to.User != "":
		return e.usable(mc.MCPTT, to)
	case to.Group != "":
		return to.check()
	}
	return nil
}

// emergencyCall is the call that goes with a press. It is tried again once the gateway is known to be there.
type emergencyCall struct {
	to   Target
	opts CallOptions
}

func (c emergencyCall) sameTarget(other emergencyCall) bool { return c.to == other.to }

func (e *engine) forgetEmergencyCall(to Target) {
	e.emergencyCalls = slices.DeleteFunc(e.emergencyCalls, emergencyCall{to: to}.sameTarget)
}

func (e *engine) callForEmergencies(now time.Time) {
	for _, c := range slices.Clone(e.emergencyCalls) {
		if _, err := e.ongoing(c.to); err != nil && e.services[mc.MCPTT] == nil {
			continue
		}
		if e.emergencies.View(e.emergencyKey(c.to, e.cfg.MCPTTID)).State != emergencyctl.Pending || e.emergencies.Unrecorded() {
			e.forgetEmergencyCall(c.to)
		}
		_ = e.control(c.to).call(now, c.opts) // the alarm does not depend on it, and its options have been checked
	}
}

// cancel asks for the end of one user's emergency.
func (e *engine) cancel(now time.Time, to Target, user mc.ServiceID) error {
	to, user = e.named(mc.MCPTT, to), e.named(mc.MCPTT, User(user)).User
	l, own := e.leg(to), user == e.cfg.MCPTTID
	named := l != nil && l.shown.EmergencyBy == user
	switch {
	case !e.hasRaised(to, user) && !named:
		return fmt.Errorf("%w of %s with %.80q", ErrNoEmergency, user, to)
	case !own && !e.cfg.MayCancelAnyEmergency:
		return fmt.Errorf("%w to cancel the emergency of %s: may_cancel_any_emergency is false", ErrNotAuthorised, user)
	}
	if g := e.cfg.group(mc.MCPTT, to.Group); g != nil {
		e.sendMONP(g.Address, monp.Message{Type: monp.GroupAlertCancel, Group: g.ID, Originator: user, Sender: e.cfg.MCPTTID})
	}
	if own {
		e.forgetEmergencyCall(to)
	}
	if e.emergencies.Cancel(now, e.emergencyKey(to, user)); named && e.emergencies.Unrecorded() {
		l.control.downgrade(now)
	}
	e.settleEmergencies(now)
	return nil
}

// setEmergency cancels the user's own emergency or, if they have none, everybody's.
func (e *engine) setEmergency(now time.Time, to Target, on bool) (err error) {
	to = e.named(mc.MCPTT, to)
	l, noCall := e.ongoing(to)
	users := e.raisers(to)
	switch {
	case noCall != nil && (on || users == nil):
		return noCall
	case on:
		return e.raise(now, to, CallOptions{Emergency: true})
	case slices.Contains(users, e.cfg.MCPTTID):
		users = []mc.ServiceID{e.cfg.MCPTTID}
	case l != nil && l.shown.Emergency && !slices.Contains(users, l.shown.EmergencyBy):
		users = append(users, l.shown.EmergencyBy)
	}
	for _, user := range users {
		err = cmp.Or(err, e.cancel(now, to, user))
	}
	return err
}

func (e *engine) emergencyAnswered(now time.Time, q *body.EmergencyRequest, r *body.EmergencyResponse) {
	if r.Run != "" && r.Run != e.gatewayRun { // a gateway that has restarted may have forgotten the user, who then hears nobody
		e.refresh, e.gatewayRun = e.refresh || e.gatewayRun != "", r.Run
	}
	if r.SameAs != "" && User(r.SameAs).check() == nil {
		e.learnName(now, peer{mc.MCPTT, q.Peer}, r.SameAs)
	}
	e.emergencies.Answered(now, q, r)
	e.settleEmergencies(now)
}

func (e *engine) emergenciesNotified(now time.Time, n *body.EmergencyNotify) {
	e.emergencies.Notified(now, n)
	e.settleEmergencies(now)
}

// settleEmergencies moves the machine's output to the outbox, and makes the calls follow it.
func (e *engine) settleEmergencies(now time.Time) {
	out := e.emergencies.Drain()
	for _, r := range out.Send {
		if r.EmergencyTarget != (body.EmergencyTarget{}) { // or else it waits for the profile
			e.requests = append(e.requests, r)
			e.alert(r)
		}
	}
	if len(out.Send) > 0 && e.emergencies.Unanswered() {
		e.useLink(now)
	}
	for _, c := range out.Changes {
		to := e.targetOf(c.After.Key)
		e.emit(EmergencyChanged{Stamp{now}, e.describeEmergency(c.After)})
		if c.After.User == e.cfg.MCPTTID && !c.After.Open() {
			e.forgetEmergencyCall(to)
		}
		if l := e.leg(to); l != nil {
			l.control.emergencyChanged(now, c)
		}
		if c.Before.State == emergencyctl.Pending && c.After.State != emergencyctl.Pending && c.After.Open() {
			e.refresh = true // the link works, so whatever else waits need not wait for its timer
			e.callForEmergencies(now)
		}
	}
}

// alert sends the standard's GROUP EMERGENCY ALERT beside each try of a press. It needs no nonce, so it may get there first.
func (e *engine) alert(r *body.EmergencyRequest) {
	g := e.cfg.group(mc.MCPTT, r.Group)
	pending := e.emergencies.View(emergencyctl.Key{User: r.ID, EmergencyTarget: r.EmergencyTarget}).State == emergencyctl.Pending
	if g == nil || r.Action != body.Raise || !pending || e.services[mc.MCPTT] == nil || !permitted(e.cfg.MayUpgradeToEmergency) {
		return // the gateway cannot tell from an alert whether it is an upgrade
	}
	m := monp.Message{Type: monp.GroupAlert, Group: g.ID, Originator: r.ID}
	if r.Location != nil {
		m.Location = location.Point(r.Location.Lat, r.Location.Lon)
	}
	e.sendMONP(g.Address, m)
}

var emergencyStates = [...]EmergencyState{
	emergencyctl.Pending: EmergencyPending, emergencyctl.Confirmed: EmergencyConfirmed, emergencyctl.Acknowledged: EmergencyAcknowledged,
	emergencyctl.Refused: EmergencyRefused, emergencyctl.Ended: EmergencyEnded,
}

func (e *engine) describeEmergency(v emergencyctl.View) Emergency {
	return Emergency{
		User: v.User, Target: e.targetOf(v.Key), State: emergencyStates[v.State], Since: v.Since, Pressed: v.Pressed,
		Cancelling: v.Cancelling, Location: (*Location)(v.Location), By: v.By, Reason: v.Reason,
	}
}

// raised reports whether the user has an emergency in the call.
func (l *leg) raised() bool { return l.e.hasRaised(l.shown.Target, l.e.cfg.MCPTTID) }

// noteNamed follows whom the call's packets name as its raiser, and who made that change.
// It reports whether the user's own emergency has to be announced again, because the packets carry only one.
func (l *leg) noteNamed(named, changer mc.ServiceID) (announce bool) {
	self, before := l.e.cfg.MCPTTID, l.named
	switch l.named = named; {
	case named != "" || before == "" || changer == self || !l.raised():
	case changer == before && before != self:
		return true
	case l.e.emergencies.Unrecorded():
		l.e.emergencies.End(l.e.emergencyKey(l.shown.Target, self), string(changer), "cancelled by an authorised user")
	}
	return false
}

// wantsPriority reports whether the handset must ask for the priority state that a newer gateway gives to a raiser by itself.
func (e *engine) wantsPriority() bool {
	return e.emergencies.Unrecorded() && e.emergencies.Len() > 0
}
