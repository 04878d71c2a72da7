// Package mb2 is the bearer back end for LTE: the GCS AS end of MB2-C (TS 29.468).
package mb2

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/diameter"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// Network implements bearer.Network and bearer.Leaser.
type Network struct {
	*link.Diameter
	egress  bearer.Egress
	timing  link.Timing
	profile bearer.Profile
	areas   []uint16
	reports reconcile.Reports
}

// New returns a back end whose bearers cover areas.
func New(c link.DiameterConfig, epoch uint32, profile bearer.Profile, areas []uint16, egress bearer.Egress, reports reconcile.Reports) *Network {
	n := &Network{egress: egress, timing: c.Timing, profile: profile, areas: areas, reports: reports}
	n.Diameter = link.NewDiameter(c, diameter.MB2C, epoch, reports, n.notified)
	return n
}

// act sends a GAR. Without an action it is a heartbeat.
func (n *Network) act(ctx context.Context, action diameter.Field) (*diameter.Message, error) {
	answer, err := n.Request(ctx, diameter.GCSAction, n.SessionID(rand.Text()),
		diameter.AuthSessionState.Of(diameter.NoStateMaintained), diameter.HeartbeatFeature(),
		action, diameter.RestartCounter.Of(n.Epoch()))
	if answer != nil {
		n.Observe(answer, diameter.RestartCounter)
	}
	return answer, err
}

// Allocate implements bearer.Leaser.
func (n *Network) Allocate(ctx context.Context) (bearer.Lease, error) {
	return n.lease(ctx, tmgi.TMGI{}, diameter.TMGINumber.Of(1))
}

// Refresh implements bearer.Leaser.
func (n *Network) Refresh(ctx context.Context, id tmgi.TMGI) (bearer.Lease, error) {
	return n.lease(ctx, id, diameter.TMGINumber.Of(0), diameter.TMGI.Of(id))
}

func (n *Network) lease(ctx context.Context, refreshed tmgi.TMGI, request ...diameter.Field) (bearer.Lease, error) {
	answer, err := n.act(ctx, diameter.TMGIAllocationRequest.Of(request...))
	if err != nil {
		return bearer.Lease{}, err
	}
	response, _ := diameter.TMGIAllocationResponse.Get(answer.Group)
	granted := diameter.TMGI.All(response)
	lifetime, _ := diameter.SessionDuration.Get(response)
	mask, hasMask := diameter.TMGIAllocationResult.Get(response)
	switch succeeded := !hasMask || mask == diameter.MaskSuccess; {
	case answer.Fault() != nil:
		return bearer.Lease{}, answer.AnswerFault()
	case refreshed.IsZero() && len(granted) > 0:
		return bearer.Lease{TMGI: granted[0], Lifetime: lifetime}, nil
	case refreshed.IsZero() && succeeded:
		return bearer.Lease{}, errors.New("the answer has no TMGI")
	case refreshed.IsZero():
		return bearer.Lease{}, refusal(diameter.AllocationResults, mask, 0)
	case succeeded || slices.Contains(granted, refreshed): // a success need not repeat the TMGI
		return bearer.Lease{TMGI: refreshed, Lifetime: lifetime}, nil
	}
	// A TMGI that now belongs to somebody else is as gone as an unknown one.
	return bearer.Lease{}, refusal(diameter.AllocationResults, mask, diameter.MaskUnknownTMGI|diameter.MaskNotAuthorized)
}

// Deallocate implements bearer.Leaser.
func (n *Network) Deallocate(ctx context.Context, id tmgi.TMGI) error {
	answer, err := n.act(ctx, diameter.TMGIDeallocationRequest.Of(diameter.TMGI.Of(id)))
	if err != nil {
		return err
	}
	response, _ := diameter.TMGIDeallocationResponse.Get(answer.Group)
	const notOurs = diameter.MaskNotAllocated | diameter.MaskNotAuthorized
	if mask, ok := diameter.TMGIDeallocationResult.Get(response); ok && mask&(diameter.MaskSuccess|notOurs) == 0 {
		return refusal(diameter.DeallocationResults, mask, 0)
	}
	return nil
}

// Start implements bearer.Network.
func (n *Network) Start(ctx context.Context, want bearer.Want) (bearer.Session, error) {
	s := want.Session()
	answer, _, err := n.control(ctx, diameter.Start, diameter.TMGI.Of(s.TMGI), n.qos(s.Class), diameter.ServiceArea.Of(n.areas))
	if err != nil {
		return s, err
	}
	response := diameter.BearerResponse.Need(answer.Group)
	s.Ref = diameter.FlowIdentifier.Need(response)
	address, port := diameter.BMSCAddress.Need(response), diameter.BMSCPort.Need(response)
	if port > math.MaxUint16 {
		diameter.BMSCPort.Reject(response, port)
	}
	s.Tunnel = netip.AddrPortFrom(address, uint16(port))
	s.Frequency, _ = diameter.RadioFrequency.Get(response)
	return s, answer.AnswerFault()
}

// Sender implements bearer.Network.
func (n *Network) Sender(s bearer.Session) (*bearer.Sender, error) { return n.egress.Tunnel(s) }

// Update implements bearer.Network.
func (n *Network) Update(ctx context.Context, s bearer.Session, class mc.Class) error {
	const lasting = diameter.MaskNotAuthorized | diameter.MaskQoSRefused | diameter.MaskBadCombination
	_, mask, err := n.control(ctx, diameter.Update, diameter.TMGI.Of(s.TMGI), diameter.FlowIdentifier.Of(s.Ref), n.qos(class))
	if mask&lasting != 0 && !errors.Is(err, reconcile.ErrGone) || errors.Is(err, diameter.InvalidAVPValue) || errors.Is(err, diameter.MissingAVP) {
		return bearer.Unsupported(err)
	}
	return err
}

// Stop implements bearer.Network.
func (n *Network) Stop(ctx context.Context, s bearer.Session) error {
	_, _, err := n.control(ctx, diameter.Stop, diameter.TMGI.Of(s.TMGI), diameter.FlowIdentifier.Of(s.Ref))
	if errors.Is(err, reconcile.ErrGone) {
		return nil
	}
	return err
}

// Reclaim implements bearer.Network. A BM-SC knows whose each TMGI is, so this cannot reach another's bearer.
func (n *Network) Reclaim(ctx context.Context, name bearer.Name) error {
	return n.Stop(ctx, bearer.Session{Name: name})
}

// control sends one MBMS-Bearer-Request. It returns the answer, or a refusal with its result mask if it has one.
func (n *Network) control(ctx context.Context, indication uint32, fields ...diameter.Field) (*diameter.Message, uint32, error) {
	answer, err := n.act(ctx, diameter.BearerRequest.Of(slices.Insert(fields, 0, diameter.StartStopIndication.Of(indication))...))
	if err != nil {
		return nil, 0, err
	}
	response, _ := diameter.BearerResponse.Get(answer.Group)
	if mask, ok := diameter.BearerResult.Get(response); ok && mask&diameter.MaskSuccess == 0 && mask != diameter.MaskUnderWay {
		return nil, mask, refusal(diameter.BearerResults, mask, diameter.MaskUnknownTMGI|diameter.MaskTMGINotInUse|diameter.MaskUnknownFlow)
	}
	return answer, 0, answer.AnswerFault()
}

func (n *Network) qos(class mc.Class) diameter.Field {
	enabled := map[bool]uint32{true: 0, false: 1}
	arp := n.profile.Priority(class)
	return diameter.QoSInformation.Of(
		diameter.QCI.Of(uint32(n.profile.QCI)),
		diameter.MaxRequestedBandwidthDL.Of(n.profile.Bitrate),
		diameter.GuaranteedBitrateDL.Of(n.profile.Bitrate),
		diameter.ARP.Of(
			diameter.PriorityLevel.Of(uint32(arp.Level)),
			diameter.PreemptionCapability.Of(enabled[arp.Preempts]),
			diameter.PreemptionVulnerability.Of(enabled[arp.Preemptable])))
}

// refusal explains a result mask, in which the bits of gone mean reconcile.ErrGone.
func refusal(names diameter.Bits, mask, gone uint32) error {
	if mask&gone != 0 {
		return fmt.Errorf("%w: %s", reconcile.ErrGone, names.Describe(mask))
	}
	return errors.New("the BM-SC refuses: " + names.Describe(mask&^diameter.MaskSuccess))
}

var _ bearer.Leaser = (*Network)(nil)
