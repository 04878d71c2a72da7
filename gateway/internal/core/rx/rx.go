// Package rx is the QoS back end for LTE: the AF end of Rx (TS 29.214).
package rx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/internal/diameter"
	"example.com/iopsgw/sdk/mc"
)

// maxClass bounds the Class AVPs of one session, in octets (RFC 6733 8.20).
const maxClass = 4096

// Policy implements session.Policy. A session's name is its Session-Id.
type Policy struct {
	*link.Diameter
	profile session.Profile
	reports reconcile.Reports
}

// New returns a back end that is not connected yet.
func New(c link.DiameterConfig, epoch uint32, profile session.Profile, reports reconcile.Reports) *Policy {
	p := &Policy{profile: profile, reports: reports}
	p.Diameter = link.NewDiameter(c, diameter.Rx, epoch, reports, p.notified)
	return p
}

// Create implements session.Policy.
func (p *Policy) Create(ctx context.Context, id string, flow session.Flow) (session.Ref, error) {
	ref, err := p.request(ctx, diameter.AA, session.Ref{Name: p.SessionID(id)}, append(p.describe(flow),
		diameter.RxRequestType.Of(diameter.InitialRequest),
		diameter.SpecificAction.Of(diameter.ActionBearerLost),
		diameter.SpecificAction.Of(diameter.ActionBearerRecovered),
		diameter.SpecificAction.Of(diameter.ActionBearerReleased),
		diameter.SpecificAction.Of(diameter.ActionAllocationFailed))...)
	switch result, refused := errors.AsType[diameter.Result](err); {
	case !refused:
		return ref, err
	case result == diameter.NoIPCANSession:
		err = session.UnknownAddress(flow.UE, err)
	case result == diameter.ServiceNotAuthorized && p.IsOpen5GS():
		err = fmt.Errorf("%w: Open5GS needs a PCC rule of QCI 1 for the subscriber", err)
	}
	return session.Ref{}, err
}

// IsOpen5GS reports whether the peer looks like Open5GS's PCRF, which gives only the name of its Diameter library.
func (p *Policy) IsOpen5GS() bool {
	peer := p.Peer()
	return strings.EqualFold(peer.Product, "freeDiameter") && !peer.Relay && !p.Relayed()
}

// Tier implements session.Policy. An update can reach every class.
func (*Policy) Tier(mc.Class) mc.Class { return mc.Routine }

// Update implements session.Policy.
func (p *Policy) Update(ctx context.Context, ref session.Ref, flow session.Flow) (session.Ref, error) {
	ref, err := p.request(ctx, diameter.AA, ref, append(p.describe(flow), diameter.RxRequestType.Of(diameter.UpdateRequest))...)
	if errors.Is(err, diameter.UnknownSession) || errors.Is(err, diameter.NoIPCANSession) {
		err = fmt.Errorf("%w: %w", reconcile.ErrGone, err)
	}
	return ref, err
}

// Delete implements session.Policy.
func (p *Policy) Delete(ctx context.Context, ref session.Ref) error {
	_, err := p.request(ctx, diameter.SessionTermination, ref, diameter.TerminationCause.Of(diameter.Logout))
	if errors.Is(err, diameter.UnknownSession) || errors.Is(err, diameter.UnableToComply) { // the latter is how Open5GS says it
		return nil
	}
	return err
}

// Reclaim implements session.Policy. A Session-Id is never used again.
func (p *Policy) Reclaim(ctx context.Context, _ string, ref session.Ref) error {
	return p.Delete(ctx, ref)
}

// request returns ref with what a successful answer adds to it.
func (p *Policy) request(ctx context.Context, command diameter.Command, ref session.Ref, fields ...diameter.Field) (session.Ref, error) {
	for _, class := range ref.Class {
		fields = append(fields, diameter.Class.Of(class))
	}
	answer, err := p.RequestAt(ctx, ref.Host, command, ref.Name, append(fields, diameter.OriginStateID.Of(p.Epoch()))...)
	if answer != nil {
		p.Observe(answer, diameter.OriginStateID)
	}
	if err != nil {
		return ref, err
	}
	if host, _ := diameter.OriginHost.Get(answer.Group); link.IsDomainName(host) {
		ref.Host = host
	}
	classes := diameter.Class.All(answer.Group)
	if max(len(classes), len(slices.Concat(classes...))) > maxClass {
		return ref, fmt.Errorf("the answer has more than %d octets of Class", maxClass)
	}
	if classes != nil {
		ref.Class = classes
	}
	return ref, nil
}

// describe returns the whole service, for updates too: Open5GS wants the address in
// every AAR. All is audio, MCData as well, because it refuses the data media types.
func (p *Policy) describe(flow session.Flow) []diameter.Field {
	priority := diameter.ReservationPriority.Of(uint32(p.profile.Level(flow.Class)))
	component := []diameter.Field{diameter.MediaComponentNumber.Of(1)}
	for i, filters := range flow.Filters() {
		component = append(component, diameter.MediaSubComponent.Of(diameter.FlowNumber.Of(uint32(i+1)),
			diameter.FlowDescription.Of(filters[0]), diameter.FlowDescription.Of(filters[1])))
	}
	rate := p.profile.FilterRate(flow)
	component = append(component,
		diameter.MediaType.Of(diameter.MediaAudio),
		diameter.MaxRequestedBandwidthUL.Of(rate.Up),
		diameter.MaxRequestedBandwidthDL.Of(rate.Down),
		diameter.FlowStatus.Of(diameter.FlowEnabled),
		priority)
	address := diameter.FramedIPAddress
	if flow.UE.Is6() {
		address = diameter.FramedIPv6Prefix
	}
	return []diameter.Field{address.Of(flow.UE), diameter.MediaComponent.Of(component...), diameter.MCPTTIdentifier.Of(p.profile.MCPTTID), priority}
}

// notified answers an ASR or an RAR. The STR that must follow an abort is part of the session's release.
func (p *Policy) notified(conn *diameter.Conn, m *diameter.Message) {
	id, ours := strings.CutPrefix(diameter.SessionID.Need(m.Group), p.SessionID(""))
	cause, _ := diameter.AbortCause.Get(m.Group)
	actions := diameter.SpecificAction.All(m.Group)
	result := diameter.Success
	switch {
	case m.Command != diameter.AbortSession && m.Command != diameter.ReAuth:
		result = diameter.CommandUnsupported
	case m.Fault() != nil: // which is then the answer
	case !ours || !p.reports.Taken(id):
		result = diameter.UnknownSession
	case m.Command == diameter.AbortSession:
		// It is deferred so that the answer precedes the STR.
		defer p.reports.Lost(id, "the PCRF aborted the session: "+cmp.Or(diameter.AbortCauses[cause], fmt.Sprint("cause ", cause)))
	default:
		for _, action := range actions {
			p.report(id, action)
		}
	}
	conn.Answer(m, result)
}

func (p *Policy) report(id string, action uint32) {
	switch action {
	case diameter.ActionBearerLost:
		p.reports.Impaired(id, "the PCRF reports the bearer lost")
	case diameter.ActionBearerRecovered:
		p.reports.Impaired(id, "")
	case diameter.ActionBearerReleased:
		p.reports.Lost(id, "the PCRF reports the bearer released")
	case diameter.ActionAllocationFailed:
		p.reports.Lost(id, "the PCRF could not allocate the bearer")
	}
}
