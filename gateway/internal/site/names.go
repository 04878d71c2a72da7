package site

import (
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/sdk/mc"
)

// SameAs returns the ID, in the asker's service, of the user whom another of their names stands for.
// It returns "" for a user to whom the asker could not subscribe, so that it tells no more than a subscription would.
func (s *Site) SameAs(realm string, asker directory.Identity, name mc.ServiceID) (id mc.ServiceID) {
	var q questions
	s.locked(func(time.Time) {
		id = s.present.Rules().Directory.SameAs(realm, directory.Identity{Service: asker.Service, ID: name})
		if p := s.present.Presence(directory.Identity{Service: asker.Service, ID: id}); p != nil && !p.SharedWith(asker.ID) {
			id = ""
		}
		if id != "" {
			q = s.questions(asker, []subscription.Verdict{{Target: subscription.Target{User: id}, Ask: true}}, false)
		}
	})
	if s.ask(q); id == "" || q.verdicts[0].Policy != "" {
		return ""
	}
	return id
}
