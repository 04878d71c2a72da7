package board

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// statusAlarms bounds the alarms in a status, which is sent every second.
const statusAlarms = 100

// Emergencies returns every alarm, and so many of the cleared emergencies, the latest first.
func (b *Board) Emergencies(cleared int) api.Emergencies {
	s, records := b.snapshot(), b.Site.Emergencies.Records()
	all := api.Emergencies{Alarms: s.alarms(time.Now(), records, b.Site.Emergencies.LastHeard), Cleared: []api.ClearedEmergency{}}
	for _, r := range slices.Backward(records) {
		if !r.Open() && len(all.Cleared) < cleared {
			all.Cleared = append(all.Cleared, api.ClearedEmergency{
				User: r.User, Agency: r.Agency, Target: s.target(r), Since: r.Since.UTC(),
				Location: (*api.Location)(r.Location), Acknowledged: act(r.Acknowledged), Cleared: *act(r.Cleared),
			})
		}
	}
	return all
}

// addEmergencies fills in what a status says of emergencies, and returns its warnings about them.
func (b *Board) addEmergencies(status *api.Status, s *snapshot) (warnings []string) {
	records := b.Site.Emergencies.Records()
	alarms := s.alarms(status.Time, records, b.Site.Emergencies.LastHeard)
	status.AlarmCount, status.Alarms = len(alarms), alarms[:min(len(alarms), statusAlarms)]
	for _, a := range alarms {
		if a.Acknowledged == nil {
			status.Unacknowledged++
		}
	}

	places := map[emergency.Place]bool{}
	for _, r := range records {
		if r.Open() {
			places[r.Place()] = true
		}
	}
	for _, c := range b.Site.Calls.Calls() {
		if journal.Emergency(c) {
			places[c.Key] = true
		}
		if c.LoweredBy != "" {
			warnings = append(warnings, lowered(s.directory, c))
		}
	}
	status.Emergencies = len(places)
	slices.Sort(warnings)
	return warnings
}

func lowered(d *directory.Directory, c calls.Call) string {
	where := "on " + string(c.Group)
	if c.Group == "" {
		where = fmt.Sprintf("between %s and %s", userOf(d, c.A), userOf(d, c.B))
	}
	return fmt.Sprintf("plugin %s has lowered a user's class in the emergency %s, so their voice may wait behind other traffic", c.LoweredBy, where)
}

// alarms joins each user's open records, which come in the order of their last changes.
// Those that nobody has acknowledged are first, and then the oldest.
func (s *snapshot) alarms(now time.Time, records []*emergency.Record, lastHeard func(mc.UserID) time.Time) []api.Alarm {
	byUser := map[mc.UserID][]*emergency.Record{}
	for _, r := range records {
		if r.Open() {
			byUser[r.User] = append(byUser[r.User], r)
		}
	}
	var waiting, acknowledged []api.Alarm
	for user, open := range byUser {
		a := s.alarm(open)
		a.AgeSeconds, a.LastHeard = int(max(now.Sub(a.Since), 0)/time.Second), lastHeard(user).UTC()
		if a.Acknowledged == nil {
			waiting = append(waiting, a)
		} else {
			acknowledged = append(acknowledged, a)
		}
	}
	all := []api.Alarm{}
	for _, part := range [][]api.Alarm{waiting, acknowledged} {
		slices.SortFunc(part, func(a, b api.Alarm) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.User, b.User)) })
		all = append(all, part...)
	}
	return all
}

func (s *snapshot) alarm(open []*emergency.Record) api.Alarm {
	last := open[len(open)-1]
	a := api.Alarm{User: last.User, Agency: last.Agency, Standing: s.standing(last.User), Acknowledged: act(last.Acknowledged), Revision: last.Version}
	slices.SortStableFunc(open, func(a, b *emergency.Record) int { return a.Since.Compare(b.Since) })
	a.Since = open[0].Since.UTC()
	var located time.Time
	for _, r := range open {
		a.Targets = append(a.Targets, s.target(r))
		if r.Location != nil && !r.Located.Before(located) {
			a.Location, located = (*api.Location)(r.Location), r.Located
		}
		if r.Acknowledged == nil {
			a.Acknowledged = nil
		}
	}
	a.LocatedAt = located.UTC()
	return a
}

func (s *snapshot) standing(id mc.UserID) api.UserState {
	switch u := s.directory.User(id); {
	case u == nil:
		return api.OffRoster
	case s.in(u, api.Barred):
		return api.Barred
	case s.in(u, api.Present):
		return api.Present
	}
	return api.Absent
}

func (s *snapshot) target(r *emergency.Record) api.Target {
	return api.Target{Group: r.Group, Peer: userOf(s.directory, r.Peer)}
}

// userOf returns who has an MCPTT ID. One who is not in the directory goes by that ID.
func userOf(d *directory.Directory, id mc.ServiceID) mc.UserID {
	if u := d.Owner(directory.Identity{Service: mc.MCPTT, ID: id}); u != nil {
		return u.ID
	}
	return mc.UserID(id)
}

func act(a *emergency.Action) *api.Act {
	if a == nil {
		return nil
	}
	return &api.Act{By: a.By(), Operator: a.Operator != "", At: a.At.UTC(), Reason: a.Reason}
}
