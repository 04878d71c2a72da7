package coresim

import (
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"time"

	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
)

// nmb13 owns every TMGI that is leased over that interface, where clients have no names.
const nmb13 = ""

var trackingArea = regexp.MustCompile(`^[0-9A-Fa-f]{4}([0-9A-Fa-f]{2})?$`)

// fiveGMAG reports whether owner is served as by 5G-MAG's MB-SMF. That has no provisioned TMGIs, does not repeat a refreshed
// one, takes neither a change nor a subscription, and gives no tunnel. Later revisions refuse to free a TMGI that is in use.
func (s *Sim) fiveGMAG(owner string) bool { return s.opts.Profile == FiveGMAG && owner == nmb13 }

func refuseMBS(err error) (sbi.Response, *sbi.Problem) {
	switch {
	case errors.Is(err, errUnknownTMGI):
		return refuse(http.StatusNotFound, "UNKNOWN_TMGI")
	case errors.Is(err, errInUse):
		return refuse(http.StatusForbidden, "MBS_SESSION_ALREADY_CREATED")
	}
	return refuse(http.StatusInternalServerError, "INSUFFICIENT_RESOURCES")
}

func (s *Sim) allocateTMGIs(r *http.Request) (sbi.Response, *sbi.Problem) {
	var request sbi.TMGIAllocate
	if problem := sbi.Read(r, sbi.JSON, &request); problem != nil {
		return sbi.Response{}, problem
	}
	if request.Number < 0 || request.Number > 255 || request.Number+len(request.List) == 0 {
		return sbi.Response{}, missing("tmgiNumber or tmgiList")
	}
	granted := sbi.TMGIAllocated{List: request.List, Expires: time.Now().Add(s.opts.Lifetime).UTC()}
	for _, id := range request.List {
		if err := s.refresh(tmgi.TMGI(id), nmb13); err != nil {
			return refuseMBS(err)
		}
	}
	if s.fiveGMAG(nmb13) {
		granted.List = []sbi.TMGI{}
	}
	if len(s.leases)+request.Number > maxTMGIs {
		return refuseMBS(errNoResources)
	}
	for range request.Number {
		id, err := s.allocate(nmb13)
		if err != nil {
			return refuseMBS(err)
		}
		granted.List = append(granted.List, sbi.TMGI(id))
	}
	return sbi.Response{Status: http.StatusOK, Body: granted}, nil
}

func (s *Sim) deallocateTMGIs(r *http.Request) (sbi.Response, *sbi.Problem) {
	var list []sbi.TMGI
	if json.Unmarshal([]byte(r.URL.Query().Get("tmgi-list")), &list) != nil || len(list) == 0 {
		return sbi.Response{}, missing("tmgi-list")
	}
	for _, id := range list {
		switch l := s.owned(tmgi.TMGI(id), nmb13); {
		case l == nil:
			return refuseMBS(errUnknownTMGI)
		case l.bearer != nil && s.fiveGMAG(nmb13):
			return sbi.Response{}, &sbi.Problem{Status: http.StatusForbidden, Detail: errInUse.Error()}
		}
		s.deallocate(tmgi.TMGI(id))
	}
	return sbi.Response{}, nil
}

func (s *Sim) createMBSSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	var data sbi.MBSSessionData
	if problem := sbi.Read(r, sbi.JSON, &data); problem != nil {
		return sbi.Response{}, problem
	}
	asked := data.Session
	qos, ok := mbsQoS(asked.Service)
	switch {
	case asked.ServiceType != sbi.Broadcast:
		return sbi.Response{}, missing("serviceType")
	case asked.ID == nil || asked.ID.TMGI == sbi.TMGI{}:
		return sbi.Response{}, missing("mbsSessionId")
	case !asked.WantTunnel && !validSSM(asked.SSM):
		return sbi.Response{}, missing("ingressTunAddrReq or ssm")
	case !validArea(asked.Area):
		return sbi.Response{}, missing("mbsServiceArea")
	case !ok:
		return sbi.Response{}, missing("mbsServInfo")
	}
	b := &bearer{ref: s.newPath(sbi.MBSSessions), qci: qos.FiveQI, arp: qos.ARP.Level}
	tunnelled := asked.WantTunnel && !s.fiveGMAG(nmb13)
	if !tunnelled && validSSM(asked.SSM) {
		b.ssm = asked.SSM
	}
	if err := s.startBearer(tmgi.TMGI(asked.ID.TMGI), nmb13, b, requestIP(r)); err != nil {
		return refuseMBS(err)
	}
	created := sbi.MBSSession{ID: asked.ID}
	if tunnelled {
		created.Tunnels = b.tunnels()
	}
	return sbi.Response{Location: b.ref, Body: sbi.MBSSessionData{Session: created}}, nil
}

// requestIP is the address of ours that a request came to.
func requestIP(r *http.Request) netip.Addr {
	return localIP(r.Context().Value(http.LocalAddrContextKey).(net.Addr))
}

func validSSM(ssm *sbi.SSM) bool {
	return ssm != nil && ssm.Group.Addr().IsMulticast() && ssm.Source.Addr().BitLen() == ssm.Group.Addr().BitLen()
}

func validArea(area *sbi.MBSServiceArea) bool {
	return area != nil && len(area.TAIs) > 0 && !slices.ContainsFunc(area.TAIs, invalidTAI)
}

func invalidTAI(tai sbi.TAI) bool {
	_, err := tmgi.ParsePLMN(tai.PLMN.MCC + tai.PLMN.MNC)
	return err != nil || !trackingArea.MatchString(tai.TAC)
}

// mbsQoS returns the QoS of a service's one component, if that is complete.
func mbsQoS(service *sbi.MBSServiceInfo) (qos sbi.MBSQoS, ok bool) {
	if service == nil || len(service.Components) != 1 {
		return qos, false
	}
	for key, component := range service.Components {
		if component.QoS != nil && key == strconv.Itoa(component.Number) {
			qos = *component.QoS
		}
	}
	return qos, qos.FiveQI != 0 && bitRate.MatchString(qos.Guaranteed) && bitRate.MatchString(qos.Max) &&
		qos.ARP.Level >= 1 && qos.ARP.Level <= 15 && qos.ARP.Capability != "" && qos.ARP.Vulnerability != ""
}

func (b *bearer) tunnels() []sbi.TunnelAddress {
	return []sbi.TunnelAddress{sbi.NewTunnelAddress(b.address())}
}

// at finds the bearer whose session or subscription is at the path of r.
func (s *Sim) at(r *http.Request) (tmgi.TMGI, *bearer) {
	for id, l := range s.leases {
		if b := l.bearer; b != nil && (b.ref == r.URL.Path || b.subscription == r.URL.Path) {
			return id, b
		}
	}
	return tmgi.TMGI{}, nil
}

func (s *Sim) updateMBSSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	if s.fiveGMAG(nmb13) {
		return sbi.Response{}, &sbi.Problem{Status: http.StatusForbidden, Title: "Invalid HTTP method", Detail: r.Method}
	}
	var patch []sbi.ServiceInfoPatch
	if problem := sbi.Read(r, sbi.JSONPatch, &patch); problem != nil {
		return sbi.Response{}, problem
	}
	if len(patch) != 1 || patch[0].Op != "replace" || patch[0].Path != sbi.ServiceInfoPath {
		return sbi.Response{}, missing("a patch that replaces " + sbi.ServiceInfoPath)
	}
	qos, ok := mbsQoS(patch[0].Value)
	switch _, b := s.at(r); {
	case !ok:
		return sbi.Response{}, missing("mbsServInfo")
	case b == nil:
		return refuse(http.StatusNotFound, "UNKNOWN_MBS_SESSION")
	case s.refusing:
		return refuseMBS(errNoResources)
	default:
		b.qci, b.arp = qos.FiveQI, qos.ARP.Level
		return sbi.Response{}, nil
	}
}

func (s *Sim) deleteMBSSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	id, b := s.at(r)
	if b == nil {
		return refuse(http.StatusNotFound, "UNKNOWN_MBS_SESSION")
	}
	s.stopBearer(id)
	return sbi.Response{}, nil
}

// subscribe keeps one subscription for each session, which ends with it.
func (s *Sim) subscribe(r *http.Request) (sbi.Response, *sbi.Problem) {
	if s.fiveGMAG(nmb13) {
		return sbi.Response{}, &sbi.Problem{Status: http.StatusBadRequest, Title: "cannot parse HTTP sbi_message"}
	}
	var data sbi.StatusSubscribe
	if problem := sbi.Read(r, sbi.JSON, &data); problem != nil {
		return sbi.Response{}, problem
	}
	asked := data.Subscription
	if asked.Session == nil || asked.Session.TMGI == (sbi.TMGI{}) || len(asked.Events) == 0 || !validURI(asked.NotifyURI) {
		return sbi.Response{}, missing("mbsSessionId, eventList or notifyUri")
	}
	l := s.owned(tmgi.TMGI(asked.Session.TMGI), nmb13)
	if l == nil || l.bearer == nil {
		return refuse(http.StatusNotFound, "UNKNOWN_MBS_SESSION")
	}
	b := l.bearer
	b.subscription = s.newPath(sbi.MBSSubscriptions)
	l.notify = func(event bearerEvent) {
		report := sbi.MBSEvent{Type: sbi.TMGIExpiry}
		switch event {
		case bearerTerminated:
			report = sbi.MBSEvent{Type: sbi.DeliveryStatus, Delivery: sbi.Terminated}
		case tunnelMoved:
			report.Type, report.Ingress.Tunnels = sbi.IngressTunnelChange, b.tunnels()
		case tmgiExpired:
		}
		if l.bearer == b && slices.ContainsFunc(asked.Events, func(e sbi.MBSEvent) bool { return e.Type == report.Type }) {
			var status sbi.StatusNotify
			status.Events.Reports = []sbi.MBSEvent{report}
			s.post(asked.NotifyURI, status)
		}
	}
	return sbi.Response{Location: b.subscription, Body: data}, nil
}

func (s *Sim) unsubscribe(r *http.Request) (sbi.Response, *sbi.Problem) {
	id, b := s.at(r)
	if b == nil {
		return refuse(http.StatusNotFound, "SUBSCRIPTION_NOT_FOUND")
	}
	b.subscription, s.leases[id].notify = "", nil
	return sbi.Response{}, nil
}
