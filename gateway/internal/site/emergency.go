package site

import (
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/location"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

const (
	// alertInterval is how often a handset without the emergency flow is sent each GROUP EMERGENCY ALERT (TFE2 of TS 24.379).
	alertInterval = 5 * time.Second
	// maxCorrections bounds those that wait to be sent. A handset that misses one earns another with its next announcement.
	maxCorrections = 256
)

// EmergencyObserver follows the emergencies, as an Observer does the rest.
type EmergencyObserver interface {
	Emergency(now time.Time, c emergency.Change)
}

// Emergency answers a user's request to raise or cancel. When it returns, the change is with the store.
func (s *Site) Emergency(from mc.UserID, q *body.EmergencyRequest) (r *body.EmergencyResponse, err error) {
	s.locked(func(now time.Time) { r, err = s.Emergencies.Serve(now, s.present.Rules().Directory, from, q) })
	return r, err
}

// AcknowledgeEmergency marks a user's emergencies as seen by an operator, and reports whether there are any.
func (s *Site) AcknowledgeEmergency(user mc.UserID, operator string) (found bool) {
	s.locked(func(now time.Time) { found = s.Emergencies.Acknowledge(now, user, operator) > 0 })
	s.tables.store.Sync()
	return found
}

// ClearEmergency ends a user's emergencies for an operator, and reports whether there were any.
func (s *Site) ClearEmergency(user mc.UserID, operator, reason string) (found bool) {
	s.locked(func(now time.Time) { found = s.Emergencies.Clear(now, user, operator, reason) > 0 })
	s.tables.store.Sync()
	return found
}

// EmergenciesDelivered takes a member's answer to a notice.
func (s *Site) EmergenciesDelivered(n emergency.Notice) {
	s.locked(func(now time.Time) { s.notifier.Delivered(now, n) })
}

// followEmergencies carries each change of a record to everything that depends on it.
func (s *Site) followEmergencies(now time.Time) {
	for _, c := range s.Emergencies.Changes() {
		if !c.Restored {
			s.tables.emergency(c)
			s.changeLog.emergency(c)
		}
		r := c.New
		if r == nil || c.Old != nil && c.Old.Version == r.Version {
			continue
		}
		for _, o := range s.emergencyObservers {
			o.Emergency(now, c)
		}
		for _, p := range s.present.SetEmergency(r.User, s.Emergencies.Has(r.User)) {
			s.tell[p.Identity] = struct{}{}
		}
		members := s.members(r.Group)
		for _, m := range members {
			if m.Extended {
				s.notifier.Tell(now, m.ID, m.User.ID, r.Key)
			}
		}
		for _, id := range [...]mc.ServiceID{r.Owner, r.Peer} {
			if p := s.present.Presence(directory.Identity{Service: mc.MCPTT, ID: id}); p != nil && p.Extended {
				s.notifier.Tell(now, p.ID, p.User.ID, r.Key)
			}
		}
		if m, needed := s.Calls.Reconcile(now, r); needed {
			s.send(correction{s.present.Rules().Directory.Group(r.Group), members, m})
		}
		if s.nextAlert.IsZero() && r.Open() {
			s.nextAlert = now.Add(alertInterval)
		}
	}
}

// members returns who is discovered in a group, if there is such a group.
func (s *Site) members(id mc.GroupID) []*traffic.Member {
	if g := s.present.Rules().Directory.Group(id); g != nil && g.Service == mc.MCPTT {
		return s.forwarding.Audience(traffic.Flow{Group: g})
	}
	return nil
}

// voiceChanged takes a change of presence in MCPTT.
func (s *Site) voiceChanged(now time.Time, c discovery.Change) {
	p := c.New
	if p == nil {
		s.Calls.SetFloorPriority(c.Old.ID, 0)
		s.notifier.Leave(c.Old.ID)
		return
	}
	if s.Calls.SetFloorPriority(p.ID, p.FloorPriority()); !p.Extended {
		s.notifier.Leave(p.ID)
	}
	if c.Old != nil && c.Old.InEmergency != p.InEmergency && s.policy.SetsFloor() {
		s.askAgain(lapseKey{kind: floorRights, user: p.Identity}, now)
	}
	// A request is greeted by Publish. This is for a restart, and for a reload that changes the user's groups.
	if s.restoring || c.Old != nil && !slices.Equal(c.Old.Refused, p.Refused) {
		s.greet(now, p, true)
	}
}

func (s *Site) greet(now time.Time, p *discovery.Presence, showsAny bool) {
	if p.Extended && p.Service == mc.MCPTT {
		s.notifier.Greet(now, p, showsAny)
	}
}

// dueNotices returns one batch of notices, and sends the alerts that are due.
func (s *Site) dueNotices(now time.Time) (notices []emergency.Notice) {
	if !s.nextAlert.IsZero() && !now.Before(s.nextAlert) {
		s.alert(now)
	}
	for len(notices) < outboxBatch {
		n, ok := s.notifier.Next(now)
		if !ok {
			break
		}
		notices = append(notices, n)
	}
	return notices
}

// alert tells the handsets that have only the standard's packets of each open emergency in their groups.
func (s *Site) alert(now time.Time) {
	s.nextAlert = time.Time{}
	for _, r := range s.Emergencies.Records() {
		if !r.Open() || r.Group == "" {
			continue
		}
		m := monp.Message{Type: monp.GroupAlert, Group: r.Group, Originator: r.Owner}
		if r.Location != nil {
			m.Location = location.Point(r.Location.Lat, r.Location.Lon)
		}
		to := slices.DeleteFunc(s.members(r.Group), func(m *traffic.Member) bool { return m.Extended || m.ID == r.Owner })
		s.send(correction{s.present.Rules().Directory.Group(r.Group), to, m})
		s.nextAlert = now.Add(alertInterval)
	}
}

// correction is a message of the gateway's own to some members of a group.
type correction struct {
	group   *directory.Group
	to      []*traffic.Member
	message monp.Message
}

// correctSender is called on the packet path, so it leaves the work to the outbox.
func (s *Site) correctSender(f traffic.Flow, m monp.Message) {
	select {
	case s.corrections <- correction{f.Group, []*traffic.Member{f.From}, m}:
		s.outbox.By(s.now())
	default:
	}
}

func (s *Site) send(c correction) {
	if len(c.to) == 0 {
		return
	}
	p := packet.Packet{Src: netip.AddrPortFrom(s.gateway.Address(c.to[0].Addr.Addr()), monp.Port), Dst: netip.AddrPortFrom(c.group.Address, monp.Port)}
	var whole []byte
	var err error
	if p.Payload, err = c.message.AppendBinary(nil); err == nil {
		whole, err = p.AppendBinary(nil)
	}
	if err != nil {
		s.log.Error("the gateway's own packet cannot be made", "group", c.group.ID, "reason", err)
		return
	}
	s.inject(traffic.Delivery{Packet: whole, Class: mc.Emergency, To: c.to})
}
