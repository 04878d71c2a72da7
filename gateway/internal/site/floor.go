package site

import (
	"math"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// decideFloor decides a user's floor priority and talk limit, and returns the presence as it then is, or nil.
// If they change, the handset is told, unless the caller is about to answer it anyway.
func (s *Site) decideFloor(id directory.Identity, review, tell bool) (p *discovery.Presence) {
	if s.locked(func(time.Time) { p = s.present.Presence(id) }); p == nil || !p.TakesFloorRights() {
		return p
	}
	defer s.lockAgency(p.User.Agency).Unlock() // or an older answer could replace a newer

	var r plugins.PriorityRequest
	call, _ := s.Calls.TalkingIn(id.ID)
	s.locked(func(now time.Time) { r = s.callRequest(now, call, id.ID) })
	r.Review, r.FloorPriority = review, p.OwnFloorPriority
	d := s.policy.Floor(&r)
	rights := discovery.FloorRights{Priority: d.Priority, HasPriority: d.HasPriority, TalkLimit: d.TalkLimit}
	s.locked(func(time.Time) {
		s.askAgain(lapseKey{kind: floorRights, user: id}, d.AskAgain)
		// No plugin can give this priority, so none can put anyone above a user in an emergency, in any call.
		if p = s.present.Presence(id); p != nil && p.InEmergency && s.policy.SetsFloor() {
			rights = discovery.FloorRights{Priority: math.MaxUint8, HasPriority: true}
		}
		if s.present.SetFloor(id, rights) && tell {
			s.tell[id] = struct{}{}
		}
		p = s.present.Presence(id)
	})
	return p
}

// followTalker decides the floor rights of those whose burst has begun or ended.
func (s *Site) followTalker(c calls.Change) {
	if c.Ended {
		c.Talker = ""
	}
	var before mc.ServiceID
	s.locked(func(time.Time) {
		if before, s.talkers[c.Key] = s.talkers[c.Key], c.Talker; c.Talker == "" {
			delete(s.talkers, c.Key)
		}
	})
	if !s.policy.SetsFloor() {
		return
	}
	// The same talker may have begun another burst, or their call may have changed its type.
	for _, id := range slices.Compact([]mc.ServiceID{before, c.Talker}) {
		s.decideFloor(directory.Identity{Service: mc.MCPTT, ID: id}, false, true)
	}
}

// reviewFloors decides everyone's floor rights again, which takes away those that no plugin sets any longer.
func (s *Site) reviewFloors() {
	asking := s.policy.SetsFloor()
	for i, p := range s.Present() {
		if asking || p.Floor != (discovery.FloorRights{}) {
			s.decideFloor(p.Identity, true, true)
		}
		if i%lapseBatch == lapseBatch-1 {
			s.followCalls()
		}
	}
}
