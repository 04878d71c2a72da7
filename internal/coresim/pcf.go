package coresim

import (
	"cmp"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"example.com/iopsgw/internal/sbi"
)

// readService reads a creation or an update. Like Open5GS, it wants the media in
// both, and knows no QoS for data.
func readService(r *http.Request, mediaType string) (request *sbi.AppSessionRequest, asked Session, problem *sbi.Problem) {
	var body sbi.AppSessionContext
	if problem = sbi.Read(r, mediaType, &body); problem != nil {
		return nil, asked, problem
	}
	if body.Request == nil || len(body.Request.Components) == 0 {
		return nil, asked, missing("ascReqData.medComponents")
	}
	asked.Interface = "n5"
	for key, c := range body.Request.Components {
		digits, named := strings.CutPrefix(cmp.Or(c.ResPrio, "PRIO_1"), "PRIO_")
		level, err := strconv.Atoi(digits)
		switch {
		case key != strconv.Itoa(c.Number):
			return nil, asked, missing("medCompN")
		case c.Type != "AUDIO":
			return nil, asked, missing("medType")
		case !bitRate.MatchString(c.MaxDL) || !bitRate.MatchString(c.MaxUL):
			return nil, asked, missing("marBwDl or marBwUl")
		case !named || err != nil || level < 1 || level > 16:
			return nil, asked, missing("resPrio")
		}
		asked.Priority, asked.reference = uint8(level-1), c.QoSReference
		for _, key := range slices.Sorted(maps.Keys(c.Flows)) {
			if key != strconv.Itoa(c.Flows[key].Number) {
				return nil, asked, missing("fNum")
			}
			asked.Filters = append(asked.Filters, c.Flows[key].Filters...)
			asked.Up, asked.Down = asked.Up+bitsPerSecond(c.MaxUL), asked.Down+bitsPerSecond(c.MaxDL)
		}
	}
	return body.Request, asked, nil
}

// bitsPerSecond reads a rate that bitRate matches.
func bitsPerSecond(rate string) uint32 {
	number, unit, _ := strings.Cut(rate, " ")
	value, _ := strconv.ParseFloat(number, 64)
	return uint32(min(value*math.Pow(1000, float64(strings.IndexByte("bKMGT", unit[0]))), math.MaxUint32))
}

func (s *Sim) createAppSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	request, asked, problem := readService(r, sbi.JSON)
	if problem != nil {
		return sbi.Response{}, problem
	}
	asked.UE = cmp.Or(request.UEIPv4, request.UEIPv6)
	switch {
	case request.UEIPv4.Is4() == request.UEIPv6.Is6():
		return sbi.Response{}, missing("one of ueIpv4 and ueIpv6")
	case !validURI(request.NotifURI):
		return sbi.Response{}, missing("notifUri")
	case request.SuppFeat == "":
		return sbi.Response{}, missing("suppFeat")
	case request.Events != nil && (len(request.Events.Events) == 0 || !validURI(request.Events.NotifURI)):
		return sbi.Response{}, missing("evSubsc")
	}
	if problem := s.admit(asked, len(s.sessions) < maxSessions); problem != nil {
		return sbi.Response{}, problem
	}
	path := s.newPath(sbi.AppSessions)
	uri := "http://" + r.Host + path
	s.sessions[path] = &session{Session: s.applyRules(asked, nil), request: request, notify: func(event sessionEvent) { s.notifyN5(request, uri, event) }}
	return sbi.Response{Location: path, Body: sbi.AppSessionContext{Request: request}}, nil
}

func (s *Sim) admit(asked Session, room bool) *sbi.Problem {
	switch {
	case !asked.validFilters():
		return &sbi.Problem{Status: http.StatusBadRequest, Cause: "FILTER_RESTRICTIONS"}
	case s.refusing || !room:
		return &sbi.Problem{Status: http.StatusForbidden, Cause: "REQUESTED_SERVICE_NOT_AUTHORIZED"}
	}
	return s.refuseAsOpen5GS(asked)
}

func (s *Sim) readAppSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	if s.opts.Profile == Open5GS {
		return sbi.Response{}, &sbi.Problem{Status: http.StatusMethodNotAllowed, Title: "Invalid HTTP method"}
	}
	known := s.sessions[r.URL.Path]
	if known == nil {
		return refuse(http.StatusNotFound, "APPLICATION_SESSION_CONTEXT_NOT_FOUND")
	}
	return sbi.Response{Status: http.StatusOK, Body: sbi.AppSessionContext{Request: known.request}}, nil
}

func (s *Sim) updateAppSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	_, asked, problem := readService(r, sbi.MergePatch)
	if problem != nil {
		return sbi.Response{}, problem
	}
	known := s.sessions[r.URL.Path]
	if known == nil {
		return refuse(http.StatusNotFound, "APPLICATION_SESSION_CONTEXT_NOT_FOUND")
	}
	asked.UE = known.UE
	if problem = s.admit(asked, true); problem == nil {
		s.update(known, asked)
	}
	return sbi.Response{}, problem
}

func (s *Sim) deleteAppSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	path := strings.TrimSuffix(r.URL.Path, "/delete")
	if s.sessions[path] == nil {
		return refuse(http.StatusNotFound, "APPLICATION_SESSION_CONTEXT_NOT_FOUND")
	}
	delete(s.sessions, path)
	return sbi.Response{}, nil
}

// notifyN5 asks for the session's end, or reports an event if the AF has subscribed to it.
// The session stays until the AF deletes it.
func (s *Sim) notifyN5(request *sbi.AppSessionRequest, uri string, event sessionEvent) {
	n := sbi.EventsNotification{Subscription: uri + "/events-subscription", Events: []sbi.AFEvent{{Event: sbi.QoSNotif}}}
	switch event {
	case sessionAborted:
		s.post(request.NotifURI+"/terminate", sbi.TerminationInfo{Cause: "PDU_SESSION_TERMINATION", Resource: uri})
		return
	case allocationFailed:
		n.Events[0].Event = sbi.FailedResourcesAllocation
	case bearerLost:
		n.QoSReports = []sbi.QoSReport{{Type: sbi.NotGuaranteed}}
	case bearerRecovered:
		n.QoSReports = []sbi.QoSReport{{Type: sbi.Guaranteed}}
	}
	if request.Events != nil && slices.Contains(request.Events.Events, n.Events[0]) {
		s.post(request.Events.NotifURI+"/notify", n)
	}
}
