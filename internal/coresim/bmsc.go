package coresim

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"example.com/iopsgw/internal/diameter"
	"example.com/iopsgw/internal/wire/tmgi"
)

// act serves a GAR (TS 29.468 5.2, 5.3). One without an action is a heartbeat.
func (s *Sim) act(owner string, m *diameter.Message, local netip.Addr) (diameter.Result, []diameter.Field) {
	if state := diameter.AuthSessionState.Need(m.Group); state != diameter.NoStateMaintained {
		diameter.AuthSessionState.Reject(m.Group, state)
	}
	diameter.SupportedFeatures.Need(m.Group)

	// Everything is read before anything is done, so that a faulty request changes nothing.
	allocation, allocates := diameter.TMGIAllocationRequest.Get(m.Group)
	var number uint32
	if allocates {
		number = diameter.TMGINumber.Need(allocation)
	}
	refreshed := diameter.TMGI.All(allocation)
	deallocation, deallocates := diameter.TMGIDeallocationRequest.Get(m.Group)
	released := diameter.TMGI.All(deallocation)
	var requests []bearerRequest
	for _, g := range diameter.BearerRequest.All(m.Group) {
		requests = append(requests, readBearerRequest(g))
	}
	if m.Fault() != nil {
		return 0, nil
	}

	fields := []diameter.Field{
		diameter.AuthApplicationID.Of(uint32(diameter.MB2C)), diameter.AuthSessionState.Of(diameter.NoStateMaintained), diameter.HeartbeatFeature(),
	}
	if allocates {
		fields = append(fields, s.allocationResponse(owner, number, refreshed))
	}
	if deallocates && len(released) == 0 {
		s.deallocateAll(owner)
	}
	for _, id := range released {
		mask := uint32(diameter.MaskNotAllocated)
		if s.owned(id, owner) != nil {
			s.deallocate(id)
			mask = diameter.MaskSuccess
		}
		fields = append(fields, diameter.TMGIDeallocationResponse.Of(diameter.TMGI.Of(id), diameter.TMGIDeallocationResult.Of(mask)))
	}
	for _, r := range requests {
		fields = append(fields, s.bearerResponse(owner, r, local))
	}
	return diameter.Success, append(fields, diameter.RestartCounter.Of(s.epoch))
}

func (s *Sim) deallocateAll(owner string) {
	for id, l := range s.leases {
		if l.owner == owner {
			s.deallocate(id)
		}
	}
}

func (s *Sim) allocationResponse(owner string, number uint32, refreshed []tmgi.TMGI) diameter.Field {
	var granted []diameter.Field
	var mask uint32
	record := func(id tmgi.TMGI, err error) bool {
		if mask |= resultMask(err); err == nil {
			granted = append(granted, diameter.TMGI.Of(id))
		}
		return err == nil
	}
	for _, id := range refreshed {
		record(id, s.refresh(id, owner))
	}
	for range number {
		if !record(s.allocate(owner)) {
			break
		}
	}
	if len(granted) > 0 {
		granted = append(granted, diameter.SessionDuration.Of(s.opts.Lifetime))
	}
	return diameter.TMGIAllocationResponse.Of(append(granted, diameter.TMGIAllocationResult.Of(mask))...)
}

func resultMask(err error) uint32 {
	switch {
	case err == nil:
		return diameter.MaskSuccess
	case errors.Is(err, errUnknownTMGI):
		return diameter.MaskUnknownTMGI
	case errors.Is(err, errInUse):
		return diameter.MaskAreaOverlaps
	}
	return diameter.MaskNoResources
}

type bearerRequest struct {
	indication uint32
	tmgi       tmgi.TMGI // a start may have none
	flow       string
	qci, arp   uint8 // zero without QoS-Information
}

func readBearerRequest(g diameter.Group) (r bearerRequest) {
	r.indication = diameter.StartStopIndication.Need(g)
	qos, hasQoS := diameter.QoSInformation.Get(g)
	switch r.indication {
	case diameter.Start:
		r.tmgi, _ = diameter.TMGI.Get(g)
		diameter.QoSInformation.Need(g)
		diameter.GuaranteedBitrateDL.Need(qos)
		diameter.MaxRequestedBandwidthDL.Need(qos)
		diameter.ServiceArea.Need(g)
	case diameter.Stop, diameter.Update:
		r.tmgi, r.flow = diameter.TMGI.Need(g), diameter.FlowIdentifier.Need(g)
		if _, hasArea := diameter.ServiceArea.Get(g); r.indication == diameter.Update && !hasArea {
			diameter.QoSInformation.Need(g)
		}
	default:
		diameter.StartStopIndication.Reject(g, r.indication)
	}
	if hasQoS {
		r.qci, r.arp = within(diameter.QCI, qos, 1, 255), within(diameter.PriorityLevel, diameter.ARP.Need(qos), 1, 15)
	}
	return r
}

// within reads a mandatory number that has a range.
func within(avp diameter.AVP[uint32], g diameter.Group, low, high uint32) uint8 {
	v := avp.Need(g)
	if v < low || v > high {
		avp.Reject(g, v)
	}
	return uint8(v)
}

func (s *Sim) bearerResponse(owner string, r bearerRequest, local netip.Addr) diameter.Field {
	if r.indication == diameter.Start {
		return s.startResponse(owner, r, local)
	}
	mask := uint32(diameter.MaskSuccess)
	switch l := s.owned(r.tmgi, owner); {
	case l == nil:
		mask = diameter.MaskUnknownTMGI
	case l.bearer == nil:
		mask = diameter.MaskTMGINotInUse
	case l.bearer.ref != r.flow:
		mask = diameter.MaskUnknownFlow
	case r.indication == diameter.Stop:
		s.stopBearer(r.tmgi)
	case s.refusing:
		mask = diameter.MaskNoResources
	case r.qci == l.bearer.qci:
		l.bearer.arp = r.arp
	case r.qci != 0: // only the ARP may change
		mask = diameter.MaskBadCombination
	}
	return diameter.BearerResponse.Of(diameter.TMGI.Of(r.tmgi), diameter.FlowIdentifier.Of(r.flow), diameter.BearerResult.Of(mask))
}

func (s *Sim) startResponse(owner string, r bearerRequest, local netip.Addr) diameter.Field {
	var err error
	if r.tmgi.IsZero() {
		r.tmgi, err = s.allocate(owner)
	}
	s.refs++
	b := &bearer{ref: string([]byte{byte(s.refs >> 8), byte(s.refs)}), qci: r.qci, arp: r.arp}
	if err == nil {
		err = s.startBearer(r.tmgi, owner, b, local)
	}
	if err != nil {
		return diameter.BearerResponse.Of(diameter.BearerResult.Of(resultMask(err)))
	}
	return diameter.BearerResponse.Of( // without a mask, which a client must take for success
		diameter.TMGI.Of(r.tmgi), diameter.FlowIdentifier.Of(b.ref),
		diameter.SessionDuration.Of(max(time.Until(s.leases[r.tmgi].expires).Round(time.Second), time.Second)),
		diameter.BMSCAddress.Of(b.address().Addr()), diameter.BMSCPort.Of(uint32(b.address().Port())))
}

// notifyGCS sends a GNR.
func (s *Sim) notifyGCS(id tmgi.TMGI, l *lease, event bearerEvent) {
	report := diameter.TMGIExpiry.Of(diameter.TMGI.Of(id))
	if event == bearerTerminated {
		report = diameter.BearerEventNotification.Of(
			diameter.TMGI.Of(id), diameter.FlowIdentifier.Of(l.bearer.ref), diameter.BearerEvent.Of(diameter.EventTerminated))
	}
	s.request(s.peers[peerKey{l.owner, diameter.MB2C}], diameter.GCSNotification, fmt.Sprintf("%s;%d;0;%s", s.host(), s.epoch, rand.Text()),
		diameter.AuthSessionState.Of(diameter.NoStateMaintained), report, diameter.RestartCounter.Of(s.epoch))
}
