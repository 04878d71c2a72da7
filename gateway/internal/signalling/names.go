package signalling

import (
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// sameAs returns the right ID of each user whom a subscriber has called by another of their names.
// Only an extended handset is told, so that any other gets the answer that it always got.
func (c *Connectivity) sameAs(user mc.UserID, watcher directory.Identity, verdicts []subscription.Verdict) map[mc.ServiceID]mc.ServiceID {
	var ids map[mc.ServiceID]mc.ServiceID
	for _, v := range verdicts {
		if v.User == "" || v.Rule != subscription.WrongService && v.Rule != subscription.UnknownUser {
			continue
		}
		if p, _ := c.site.AnyPresence(user); p == nil || !p.Extended {
			return nil
		}
		if id := c.site.SameAs(c.server.realm, watcher, v.User); id != "" {
			if ids == nil {
				ids = map[mc.ServiceID]mc.ServiceID{}
			}
			ids[v.User] = id
		}
	}
	return ids
}

// explainRefusal adds what a handset needs to raise again, if only its profile or its name for the peer was wrong.
func (c *Connectivity) explainRefusal(from *directory.User, q *body.EmergencyRequest, answer *body.EmergencyResponse) {
	if answer.Profile = c.profileVersion(from.ID); answer.Profile != "" && q.Peer != "" && q.ID == from.MCPTTID {
		answer.SameAs = c.site.SameAs(c.server.realm, directory.Identity{Service: mc.MCPTT, ID: q.ID}, q.Peer)
	}
}
