// Package n5 is the QoS back end for 5G: the AF end of Npcf_PolicyAuthorization (TS 29.514).
package n5

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/sdk/mc"
)

// The optional features that our requests rely on (TS 29.514 5.8). A PCF may ignore what belongs to one that was not offered.
const (
	featureMCPTT           = 1 << (9 - 1)  // mcpttId
	featureRequiredQoS     = 1 << (17 - 1) // qosReference
	featurePatchCorrection = 1 << (28 - 1) // a patch is wrapped in ascReqData

	features = featureMCPTT | featureRequiredQoS | featurePatchCorrection
)

// Config is the qos.n5 section.
type Config struct {
	link.SBIConfig `koanf:",squash"`
	DNN            string     `koanf:"dnn"`
	QoSReference   string     `koanf:"qos_reference"` // names a QoS that the PCF has on file
	QoSReferences  References `koanf:"qos_references"`
}

// References name a QoS for each class. One that is empty is that of the class below, and for routine it is QoSReference.
type References struct {
	Routine   string `koanf:"routine"`
	High      string `koanf:"high"`
	Emergency string `koanf:"emergency"`
}

func (c Config) reference(class mc.Class) string {
	routine := cmp.Or(c.QoSReferences.Routine, c.QoSReference)
	high := cmp.Or(c.QoSReferences.High, routine)
	return [...]string{mc.Routine: routine, mc.High: high, mc.Emergency: cmp.Or(c.QoSReferences.Emergency, high)}[min(class, mc.Emergency)]
}

// Policy implements session.Policy. A session's name is its path at the PCF.
type Policy struct {
	*link.SBI
	config  Config
	profile session.Profile
	reports reconcile.Reports
}

// New returns a back end that is not connected yet.
func New(c Config, profile session.Profile, reports reconcile.Reports) (p *Policy, err error) {
	p = &Policy{config: c, profile: profile, reports: reports}
	mux := http.NewServeMux()
	mux.Handle("POST /n5/{id}/terminate", notification(p, p.terminated))
	mux.Handle("POST /n5/{id}/notify", notification(p, p.notified))
	p.SBI, err = link.NewSBI(c.SBIConfig, mux)
	return p, err
}

// Create implements session.Policy.
func (p *Policy) Create(ctx context.Context, id string, flow session.Flow) (session.Ref, error) {
	r := p.describe(flow)
	if flow.UE.Is4() {
		r.UEIPv4 = flow.UE
	} else {
		r.UEIPv6 = flow.UE
	}
	r.DNN, r.SuppFeat, r.NotifURI = p.config.DNN, strconv.FormatUint(features, 16), p.NotifyURL("/n5/"+id)
	r.Events = &sbi.EventsSubscription{
		NotifURI: r.NotifURI,
		Events:   []sbi.AFEvent{{Event: sbi.FailedResourcesAllocation}, {Event: sbi.QoSNotif}},
	}
	path, err := p.SBI.Create(ctx, sbi.AppSessions, sbi.AppSessionContext{Request: r}, nil)
	if sbi.NotFound(err) || hasCause(err, "PDU_SESSION_NOT_AVAILABLE") { // the former is how Open5GS says it
		err = session.UnknownAddress(flow.UE, err)
	}
	return session.Ref{Name: path}, err
}

func hasCause(err error, cause string) bool {
	refusal, refused := errors.AsType[*sbi.Problem](err)
	return refused && refusal.Cause == cause
}

// Relayed implements session.Policy. No SCP is used.
func (*Policy) Relayed() bool { return false }

// Tier implements session.Policy. Another reference needs another session: given one
// in a PATCH, Open5GS adds its rule and keeps the old rule too.
func (p *Policy) Tier(class mc.Class) mc.Class {
	lowest := mc.Routine
	for p.config.reference(lowest) != p.config.reference(class) {
		lowest++
	}
	return lowest
}

// Update implements session.Policy.
func (p *Policy) Update(ctx context.Context, ref session.Ref, flow session.Flow) (session.Ref, error) {
	_, err := p.Do(ctx, sbi.Request{Method: http.MethodPatch, URL: ref.Name, Type: sbi.MergePatch, Body: sbi.AppSessionContext{Request: p.describe(flow)}})
	return ref, err
}

// Delete implements session.Policy.
func (p *Policy) Delete(ctx context.Context, ref session.Ref) error {
	return p.Remove(ctx, http.MethodPost, ref.Name+"/delete")
}

// Reclaim implements session.Policy. A PCF that has restarted gives its paths out again,
// to other AFs too, so the session is read first. Ours has its id in the notifUri.
func (p *Policy) Reclaim(ctx context.Context, id string, ref session.Ref) error {
	var held sbi.AppSessionContext
	_, err := p.Do(ctx, sbi.Request{Method: http.MethodGet, URL: ref.Name, Into: &held})
	refusal, refused := errors.AsType[*sbi.Problem](err)
	switch {
	case sbi.NotFound(err):
		return nil
	case refused && (refusal.Status == http.StatusMethodNotAllowed || refusal.Status == http.StatusNotImplemented):
		return fmt.Errorf("the PCF cannot show who owns a session: %w: %w", errors.ErrUnsupported, err)
	case err != nil:
		return err
	case held.Request == nil || !strings.HasSuffix(held.Request.NotifURI, "/"+id):
		return nil
	}
	return p.Delete(ctx, ref)
}

// describe returns the whole service, for updates too. Open5GS wants the component in every
// request. The priority is in both places where a PCF may look for it.
func (p *Policy) describe(flow session.Flow) *sbi.AppSessionRequest {
	priority := fmt.Sprint("PRIO_", p.profile.Level(flow.Class)+1)
	rate := p.profile.FilterRate(flow)
	component := sbi.MediaComponent{
		Number: 1, Type: "AUDIO", Status: "ENABLED", ResPrio: priority, QoSReference: p.config.reference(flow.Class),
		MaxDL: sbi.BitRate(rate.Down), MaxUL: sbi.BitRate(rate.Up),
		Flows: map[string]sbi.MediaSubComponent{},
	}
	for i, filters := range flow.Filters() {
		component.Flows[strconv.Itoa(i+1)] = sbi.MediaSubComponent{Number: i + 1, Filters: filters[:]}
	}
	return &sbi.AppSessionRequest{MCPTTID: p.profile.MCPTTID, ResPrio: priority, Components: map[string]sbi.MediaComponent{"1": component}}
}

// notification serves a POST about one of our sessions.
func notification[T any](p *Policy, take func(id string, body T)) sbi.Handler {
	return func(r *http.Request) (sbi.Response, *sbi.Problem) {
		var body T
		if problem := sbi.Read(r, sbi.JSON, &body); problem != nil {
			return sbi.Response{}, problem
		}
		id := r.PathValue("id")
		if !p.reports.Taken(id) {
			return sbi.Response{}, &sbi.Problem{Status: http.StatusNotFound, Detail: "no such session"}
		}
		take(id, body)
		return sbi.Response{}, nil
	}
}

func (p *Policy) terminated(id string, info sbi.TerminationInfo) {
	p.reports.Lost(id, fmt.Sprintf("the PCF ended the session: %.60q", info.Cause))
}

func (p *Policy) notified(id string, n sbi.EventsNotification) {
	for _, report := range n.QoSReports {
		switch report.Type {
		case sbi.NotGuaranteed:
			p.reports.Impaired(id, "the PCF reports that the QoS is not guaranteed")
		case sbi.Guaranteed:
			p.reports.Impaired(id, "")
		}
	}
	for _, e := range n.Events {
		if e.Event == sbi.FailedResourcesAllocation {
			p.reports.Lost(id, "the PCF could not allocate the QoS flow")
		}
	}
}
