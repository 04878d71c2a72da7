// Package rx is the QoS back end for LTE: the AF end of Rx (TS 29.214).
package rx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/internal/diameter"
)

// Policy implements session.Policy. A session's ref is its Session-Id.
type Policy struct {
	*link.Diameter
	profile session.Profile
	reports reconcile.Reports
}

// New returns a back end that is not connected yet.
func New(c link.DiameterConfig, profile session.Profile, reports reconcile.Reports) *Policy {
	p := &Policy{profile: profile, reports: reports}
	p.Diameter = link.NewDiameter(c, diameter.Rx, reports, p.notified)
	return p
}

// Create implements session.Policy.
func (p *Policy) Create(ctx context.Context, id string, flow session.Flow) (string, error) {
	ref := p.SessionID(id)
	err := p.request(ctx, diameter.AA, ref, append(p.describe(flow),
		diameter.RxRequestType.Of(diameter.InitialRequest),
		diameter.SpecificAction.Of(diameter.ActionBearerLost),
		diameter.SpecificAction.Of(diameter.ActionBearerRecovered),
		diameter.SpecificAction.Of(diameter.ActionBearerReleased),
		diameter.SpecificAction.Of(diameter.ActionAllocationFailed))...)
	if _, refused := errors.AsType[diameter.Result](err); refused {
		return "", err
	}
	return ref, err
}

// Update implements session.Policy.
func (p *Policy) Update(ctx context.Context, ref string, flow session.Flow) error {
	err := p.request(ctx, diameter.AA, ref, append(p.describe(flow), diameter.RxRequestType.Of(diameter.UpdateRequest))...)
	if errors.Is(err, diameter.UnknownSession) || errors.Is(err, diameter.NoIPCANSession) {
		return fmt.Errorf("%w: %w", reconcile.ErrGone, err)
	}
	return err
}

// Delete implements session.Policy.
func (p *Policy) Delete(ctx context.Context, ref string) error {
	err := p.request(ctx, diameter.SessionTermination, ref, diameter.TerminationCause.Of(diameter.Logout))
	if errors.Is(err, diameter.UnknownSession) || errors.Is(err, diameter.UnableToComply) { // the latter is how Open5GS says it
		return nil
	}
	return err
}

func (p *Policy) request(ctx context.Context, command diameter.Command, ref string, fields ...diameter.Field) error {
	answer, err := p.Request(ctx, command, ref, append(fields, diameter.OriginStateID.Of(p.Epoch()))...)
	if answer != nil {
		p.Observe(answer, diameter.OriginStateID)
	}
	return err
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
	component = append(component,
		diameter.MediaType.Of(diameter.MediaAudio),
		diameter.MaxRequestedBandwidthUL.Of(p.profile.Bitrate),
		diameter.MaxRequestedBandwidthDL.Of(p.profile.Bitrate),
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
	id, known := strings.CutPrefix(diameter.SessionID.Need(m.Group), p.SessionID(""))
	switch m.Command {
	case diameter.AbortSession:
		cause, _ := diameter.AbortCause.Get(m.Group)
		known = known && p.reports.Lost(id, "the PCRF aborted the session: "+cmp.Or(diameter.AbortCauses[cause], fmt.Sprint("cause ", cause)))
	case diameter.ReAuth:
		for _, action := range diameter.SpecificAction.All(m.Group) {
			known = known && p.report(id, action)
		}
	default:
		conn.Answer(m, diameter.CommandUnsupported)
		return
	}
	if known {
		conn.Answer(m, diameter.Success)
	} else {
		conn.Answer(m, diameter.UnknownSession)
	}
}

func (p *Policy) report(id string, action uint32) (known bool) {
	switch action {
	case diameter.ActionBearerLost:
		return p.reports.Impaired(id, "the PCRF reports the bearer lost")
	case diameter.ActionBearerRecovered:
		return p.reports.Impaired(id, "")
	case diameter.ActionBearerReleased:
		return p.reports.Lost(id, "the PCRF reports the bearer released")
	case diameter.ActionAllocationFailed:
		return p.reports.Lost(id, "the PCRF could not allocate the bearer")
	}
	return true
}
