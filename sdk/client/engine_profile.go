package client

import (
	"slices"
	"time"

	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/client/internal/emergencyctl"
	"example.com/iopsgw/sdk/mc"
)

// reconfigure puts a completed config in force. What it does not change goes on undisturbed, and a call
// keeps its codec and its floor's timers until it ends. The user's own emergencies go on whatever it changes.
func (e *engine) reconfigure(now time.Time, next *Config) {
	old := e.cfg
	renamed := next.MCPTTID != old.MCPTTID
	if renamed {
		e.endCalls(now, NewProfile)
		e.privates, e.groups = nil, nil
		e.services[mc.MCPTT] = nil
	}
	if next.MCDataID != old.MCDataID {
		e.services[mc.MCData] = nil
	}
	e.groups = slices.DeleteFunc(slices.Clone(e.groups), func(g *groupLeg) bool {
		cfg := next.group(mc.MCPTT, g.cfg.ID)
		gone := cfg == nil || cfg.Address != g.address
		if gone && g.shown.State != Ended {
			g.end(now, NewProfile)
		}
		return gone
	})

	e.cfg = next
	e.emit(ProfileChanged{Stamp{now}, next.MCPTTID, next.MCDataID, next.groupsNotIn(old), old.groupsNotIn(next)})
	begun := e.followGroups(now)
	e.followEmergencies(now, old, func(to Target) bool { return renamed || slices.Contains(begun, to.Group) })

	e.data.Refuse(func(m *sds.Message) bool {
		g := next.group(mc.MCData, m.Group)
		return next.MCDataID == "" || m.Group != "" && (g == nil || g.mayTransmit(m.Size()) != nil)
	})
	e.data.Configure(e.dataConfig())
	e.settleMessages(now)
}

// followGroups gives each voice group its leg, in the config's order, and returns the groups whose leg is new.
func (e *engine) followGroups(now time.Time) (begun []mc.GroupID) {
	var legs []*groupLeg
	for i := range e.cfg.Groups {
		cfg := &e.cfg.Groups[i]
		if cfg.Service != mc.MCPTT {
			continue
		}
		if i := slices.IndexFunc(e.groups, func(g *groupLeg) bool { return g.cfg.ID == cfg.ID }); i >= 0 {
			legs = append(legs, e.groups[i])
			e.groups[i].reconfigure(now, cfg)
		} else {
			legs, begun = append(legs, newGroupLeg(e, cfg)), append(begun, cfg.ID)
		}
	}
	e.groups = legs
	return begun
}

func (g *groupLeg) reconfigure(now time.Time, cfg *GroupConfig) {
	g.cfg = cfg
	if g.machine.Configure(g.controlConfig()); cfg.EncryptedOnly && g.shown.State != Ended && !g.shown.Encrypted && (g.shown.State == Active || cfg.Key == nil) {
		g.end(now, SecurityFailure)
	}
}

// followEmergencies carries the emergencies over to a new config. lostCall says which calls have to be set up again.
func (e *engine) followEmergencies(now time.Time, old *Config, lostCall func(Target) bool) {
	e.formerID = old.MCPTTID
	e.emergencies.SetSelf(e.cfg.MCPTTID)
	calls := e.emergencyCalls
	e.emergencyCalls = nil
	for _, v := range slices.Collect(e.emergencies.Open) {
		from := Target{v.Group, v.Peer}
		to := e.destination(from, v.State == emergencyctl.Pending && !v.Cancelling)
		switch key := e.emergencyKey(to, e.cfg.MCPTTID); {
		case v.User != old.MCPTTID:
			if v.Group != "" && e.cfg.group(mc.MCPTT, v.Group) == nil || v.Group == "" && v.Peer != e.cfg.MCPTTID {
				e.emergencies.End(v.Key, "", notTold)
			}
			continue
		case e.cfg.MCPTTID == "" || to == Target{}:
			e.emergencies.Refuse(v.Key, "the site has given the user no ID or no group for calls")
			continue
		case key != v.Key:
			e.emergencies.Move(now, v.Key, key)
		}
		i := slices.IndexFunc(calls, emergencyCall{to: from}.sameTarget)
		switch {
		case v.Cancelling || e.usable(mc.MCPTT, to) != nil && e.cfg.group(mc.MCPTT, to.Group) == nil:
		case i >= 0 && to == from:
			e.emergencyCalls = append(e.emergencyCalls, calls[i])
		case i >= 0 || lostCall(to):
			e.emergencyCalls = append(e.emergencyCalls, emergencyCall{to, CallOptions{Emergency: true, Listen: true}})
		}
	}
	e.settleEmergencies(now)
	e.formerID = ""
}

// destination returns where an emergency of the user's belongs. One that the gateway has not stored yet would be
// refused in a group that is not the user's, so it goes to their first group that takes emergencies.
func (e *engine) destination(to Target, unstored bool) Target {
	if g := e.cfg.group(mc.MCPTT, mc.GroupID(to.String())); g != nil { // without a profile, a group's name may be taken for a user's
		return Group(g.ID)
	}
	if first := e.cfg.emergencyGroup(); unstored && to.User == "" && first != (Target{}) {
		return first
	}
	return to
}

// emergencyGroup returns the first group in which an emergency can be raised, or the zero target.
func (c *Config) emergencyGroup() Target {
	for _, g := range c.Groups {
		if g.Service == mc.MCPTT && permitted(g.EmergencyCalls) {
			return Group(g.ID)
		}
	}
	return Target{}
}

func (c *Config) group(service mc.Service, id mc.GroupID) *GroupConfig {
	for i := range c.Groups {
		if g := &c.Groups[i]; g.ID == id && g.Service == service {
			return g
		}
	}
	return nil
}

func (c *Config) groupsNotIn(other *Config) (ids []mc.GroupID) {
	for _, g := range c.Groups {
		if other.group(g.Service, g.ID) == nil {
			ids = append(ids, g.ID)
		}
	}
	return ids
}
