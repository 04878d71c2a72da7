package coresim

import (
	"slices"

	"example.com/iopsgw/internal/diameter"
)

// authorize serves an AAR (TS 29.214 4.4.1, 4.4.2). Like Open5GS, it wants the
// address and the media in every one, and knows no QoS for data.
func (s *Sim) authorize(from *peer, id string, m *diameter.Message) diameter.Result {
	asked := Session{Interface: "rx"}
	var ok bool
	if asked.UE, ok = diameter.FramedIPv6Prefix.Get(m.Group); !ok {
		asked.UE = diameter.FramedIPAddress.Need(m.Group)
	}
	if _, ok := diameter.MCPTTIdentifier.Get(m.Group); ok {
		asked.Priority = within(diameter.ReservationPriority, m.Group, 0, 15)
	}
	diameter.MediaComponent.Need(m.Group)
	audio := true
	for _, component := range diameter.MediaComponent.All(m.Group) {
		diameter.MediaComponentNumber.Need(component)
		audio = audio && diameter.MediaType.Need(component) == diameter.MediaAudio
		up, _ := diameter.MaxRequestedBandwidthUL.Get(component)
		down, _ := diameter.MaxRequestedBandwidthDL.Get(component)
		for _, flow := range diameter.MediaSubComponent.All(component) {
			diameter.FlowNumber.Need(flow)
			asked.Filters = append(asked.Filters, diameter.FlowDescription.All(flow)...)
			asked.Up, asked.Down = asked.Up+up, asked.Down+down
		}
	}
	kind, _ := diameter.RxRequestType.Get(m.Group)
	actions := diameter.SpecificAction.All(m.Group)

	known := s.sessions[id]
	switch {
	case m.Fault() != nil:
		return 0
	case !audio || known != nil && known.UE != asked.UE:
		return diameter.InvalidServiceInformation
	case !asked.validFilters():
		return diameter.FilterRestrictions
	case known == nil && kind == diameter.UpdateRequest && s.opts.Profile != Open5GS: // which does not read the type
		return diameter.UnknownSession
	case s.refusing || known == nil && len(s.sessions) >= maxSessions:
		return diameter.ServiceNotAuthorized
	case known == nil:
		s.sessions[id] = &session{Session: s.applyRules(asked, nil), owner: from.host, notify: func(event sessionEvent) { s.notifyAF(from, id, actions, event) }}
	default:
		s.update(known, asked)
	}
	return diameter.Success
}

// terminate serves an STR.
func (s *Sim) terminate(id string, m *diameter.Message) diameter.Result {
	if diameter.TerminationCause.Need(m.Group); m.Fault() != nil || s.sessions[id] == nil {
		if s.opts.Profile == Open5GS {
			return diameter.UnableToComply
		}
		return diameter.UnknownSession
	}
	delete(s.sessions, id)
	return diameter.Success
}

// notifyAF sends an ASR, or an RAR if the AF has asked for that action. The session stays until its STR.
func (s *Sim) notifyAF(to *peer, id string, subscribed []uint32, event sessionEvent) {
	if event == sessionAborted {
		s.request(to, diameter.AbortSession, id, diameter.AbortCause.Of(diameter.BearerReleased))
		return
	}
	action := map[sessionEvent]uint32{
		allocationFailed: diameter.ActionAllocationFailed, bearerLost: diameter.ActionBearerLost, bearerRecovered: diameter.ActionBearerRecovered,
	}[event]
	if slices.Contains(subscribed, action) {
		s.request(to, diameter.ReAuth, id, diameter.ReAuthRequestType.Of(diameter.AuthorizeOnly), diameter.SpecificAction.Of(action))
	}
}
