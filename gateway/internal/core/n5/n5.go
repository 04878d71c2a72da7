// Package n5 is the QoS back end for 5G: the AF end of Npcf_PolicyAuthorization (TS 29.514).
package n5

import (
	"context"
	"fmt"
	"net/http"
	"strconv"

	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/internal/sbi"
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
	DNN            string `koanf:"dnn"`
	QoSReference   string `koanf:"qos_reference"` // names a QoS that the PCF has on file
}

// Policy implements session.Policy. A session's ref is its path at the PCF.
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
	mux.Handle("POST /n5/{id}/terminate", sbi.Handler(p.terminated))
	mux.Handle("POST /n5/{id}/notify", sbi.Handler(p.notified))
	p.SBI, err = link.NewSBI(c.SBIConfig, mux)
	return p, err
}

// Create implements session.Policy.
func (p *Policy) Create(ctx context.Context, id string, flow session.Flow) (string, error) {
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
	return p.SBI.Create(ctx, sbi.AppSessions, sbi.AppSessionContext{Request: r}, nil)
}

// Update implements session.Policy.
func (p *Policy) Update(ctx context.Context, ref string, flow session.Flow) error {
	_, err := p.Do(ctx, sbi.Request{Method: http.MethodPatch, URL: ref, Type: sbi.MergePatch, Body: sbi.AppSessionContext{Request: p.describe(flow)}})
	return err
}

// Delete implements session.Policy.
func (p *Policy) Delete(ctx context.Context, ref string) error {
	return p.Remove(ctx, http.MethodPost, ref+"/delete")
}

// describe returns the whole service, for updates too. Open5GS wants the component
// in every request, and takes the priority from there rather than from the session.
func (p *Policy) describe(flow session.Flow) *sbi.AppSessionRequest {
	priority := fmt.Sprint("PRIO_", p.profile.Level(flow.Class)+1)
	component := sbi.MediaComponent{
		Number: 1, Type: "AUDIO", Status: "ENABLED", ResPrio: priority, QoSReference: p.config.QoSReference,
		MaxDL: sbi.BitRate(p.profile.Bitrate), MaxUL: sbi.BitRate(p.profile.Bitrate),
		Flows: map[string]sbi.MediaSubComponent{},
	}
	for i, filters := range flow.Filters() {
		component.Flows[strconv.Itoa(i+1)] = sbi.MediaSubComponent{Number: i + 1, Filters: filters[:]}
	}
	return &sbi.AppSessionRequest{MCPTTID: p.profile.MCPTTID, ResPrio: priority, Components: map[string]sbi.MediaComponent{"1": component}}
}

func (p *Policy) terminated(r *http.Request) (sbi.Response, *sbi.Problem) {
	var info sbi.TerminationInfo
	if problem := sbi.Read(r, sbi.JSON, &info); problem != nil {
		return sbi.Response{}, problem
	}
	return acknowledge(p.reports.Lost(r.PathValue("id"), fmt.Sprintf("the PCF ended the session: %.60q", info.Cause)))
}

func (p *Policy) notified(r *http.Request) (sbi.Response, *sbi.Problem) {
	var n sbi.EventsNotification
	if problem := sbi.Read(r, sbi.JSON, &n); problem != nil {
		return sbi.Response{}, problem
	}
	id, known := r.PathValue("id"), true
	for _, report := range n.QoSReports {
		switch report.Type {
		case sbi.NotGuaranteed:
			known = p.reports.Impaired(id, "the PCF reports that the QoS is not guaranteed")
		case sbi.Guaranteed:
			known = p.reports.Impaired(id, "")
		}
	}
	for _, e := range n.Events {
		if e.Event == sbi.FailedResourcesAllocation {
			known = p.reports.Lost(id, "the PCF could not allocate the QoS flow")
		}
	}
	return acknowledge(known)
}

func acknowledge(known bool) (sbi.Response, *sbi.Problem) {
	if !known {
		return sbi.Response{}, &sbi.Problem{Status: http.StatusNotFound, Detail: "no such session"}
	}
	return sbi.Response{}, nil
}
