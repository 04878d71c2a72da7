package primary

import (
	"cmp"
	"slices"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/primary/nearby"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// visible is the authorisation filter of table 10.7.2.1-2, note 3. A user may know of the system's groups
// that they are in, and of the members of those. If no group was reported, any group in common will do.
// A member's provisioned availability and the subscription hook can each narrow that.
func (s *Server) visible(d *directory.Directory, to *directory.User, system *nearby.System) (groups []mc.GroupID, users []mc.ServiceID) {
	asking := s.policy.Has(plugins.SubscribeHook)
	denied := func(r plugins.SubscribeRequest) bool {
		if !asking {
			return false
		}
		r.Subscriber = userFacts(to, serviceID(to))
		return s.policy.Subscribe(&r).Verdict == plugins.Deny
	}
	for _, id := range system.Groups {
		if g := d.Group(id); g != nil && slices.Contains(to.Groups, id) &&
			!denied(plugins.SubscribeRequest{Service: g.Service, Group: plugins.Group{ID: id, Service: g.Service, Attributes: g.Attributes}}) {
			groups = append(groups, id)
		}
	}
	common := groups
	if len(system.Groups) == 0 {
		common = to.Groups
	}
	for id, seenAs := range system.There {
		u := d.User(id)
		if u == nil || id == to.ID || !slices.ContainsFunc(common, func(g mc.GroupID) bool { return slices.Contains(u.Groups, g) }) {
			continue
		}
		service := mc.MCPTT
		if seenAs != u.MCPTTID {
			service = mc.MCData
		}
		if sharesWith(u, to) && !denied(plugins.SubscribeRequest{Service: service, User: userFacts(u, seenAs)}) {
			users = append(users, seenAs)
		}
	}
	slices.Sort(users)
	return groups, users
}

func sharesWith(u, other *directory.User) bool {
	a := u.Handset.Availability
	return !a.Withheld && (len(a.Only) == 0 || slices.Contains(a.Only, other.MCPTTID) || slices.Contains(a.Only, other.MCDataID))
}

func serviceID(u *directory.User) mc.ServiceID { return cmp.Or(u.MCPTTID, u.MCDataID) }

func userFacts(u *directory.User, id mc.ServiceID) plugins.User {
	return plugins.User{ID: u.ID, ServiceID: id, Agency: u.Agency, Attributes: u.Attributes}
}
