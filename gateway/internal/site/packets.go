package site

import (
	"time"

	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/reach"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Inspect implements distribution.Inspector.
func (s *Site) Inspect(now time.Time, f traffic.Flow, p packet.Packet) (mc.Class, traffic.Drop) {
	if f.From.InEmergency {
		s.Emergencies.Heard(now, f.From.User.ID)
	}
	return s.Calls.Inspect(now, f, p)
}

// Reach implements distribution.Inspector. Whoever raises a private emergency can be reached by their peer.
func (s *Site) Reach(now time.Time, f traffic.Flow) reach.Answer {
	answer := s.reach.Check(now, f, s.policy.Has(plugins.SubscribeHook))
	if answer != reach.Allowed && s.Emergencies.Record(emergency.Key{Owner: f.To.User.MCPTTID, Peer: f.From.User.MCPTTID}).Open() {
		return reach.Allowed
	}
	return answer
}

// MayReach implements content.Policy. It asks the plugins whether the sender could subscribe to the recipient.
func (s *Site) MayReach(f traffic.Flow) bool {
	for {
		if answer := s.Reach(s.now(), f); answer != reach.Undecided {
			return answer == reach.Allowed
		}
		var q questions
		var policy uint64
		s.locked(func(time.Time) {
			q = s.questions(f.From.Identity, []subscription.Verdict{{Target: subscription.Target{User: f.To.ID}, Ask: true}}, false)
			policy = s.reach.Policy()
		})
		s.ask(q)
		s.reach.Decide(s.now(), f, policy, q.verdicts[0].Policy == "", q.verdicts[0].AskAgain)
	}
}
