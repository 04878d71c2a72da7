package coresim

import (
	"maps"
	"net/http"
	"path"
	"slices"
	"time"

	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
)

// nmb10 owns the TMGIs that the MBSF holds for its sessions. It is no host name, so no GCS AS has it.
const nmb10 = "/nmb10"

func notFound() (sbi.Response, *sbi.Problem) {
	return refuse(http.StatusNotFound, "RESOURCE_NOT_FOUND")
}

func (s *Sim) createUserService(r *http.Request) (sbi.Response, *sbi.Problem) {
	var asked sbi.UserService
	if problem := sbi.Read(r, sbi.JSON, &asked); problem != nil {
		return sbi.Response{}, problem
	}
	unnamed := func(n sbi.ServiceName) bool { return n.Language == "" || n.Name+n.Description == "" }
	switch {
	case len(asked.ExternalIDs) == 0:
		return sbi.Response{}, missing("extServiceIds")
	case asked.Type != sbi.Broadcast:
		return sbi.Response{}, missing("servType")
	case asked.Class == "":
		return sbi.Response{}, missing("servClass")
	case len(asked.Announcement) == 0:
		return sbi.Response{}, missing("servAnnModes")
	case len(asked.Names) == 0 || slices.ContainsFunc(asked.Names, unnamed):
		return sbi.Response{}, missing("servNameDescs")
	case s.refusing || len(s.userServices) >= maxTMGIs:
		return refuseMBS(errNoResources)
	}
	location := s.newPath(sbi.UserServices)
	s.userServices[path.Base(location)] = asked
	return sbi.Response{Location: location, Body: asked}, nil
}

func (s *Sim) readUserService(r *http.Request) (sbi.Response, *sbi.Problem) {
	service, ok := s.userServices[r.PathValue("ref")]
	if !ok {
		return notFound()
	}
	return sbi.Response{Status: http.StatusOK, Body: service}, nil
}

// deleteUserService ends the service's sessions too.
func (s *Sim) deleteUserService(r *http.Request) (sbi.Response, *sbi.Problem) {
	service := r.PathValue("ref")
	if _, ok := s.userServices[service]; !ok {
		return notFound()
	}
	delete(s.userServices, service)
	for id, b := range s.ingesting {
		if b.ingest.Service == service {
			s.deallocate(id)
		}
	}
	return sbi.Response{}, nil
}

// ingesting yields the MBSF's bearers.
func (s *Sim) ingesting(yield func(tmgi.TMGI, *bearer) bool) {
	for id, l := range s.leases {
		if l.owner == nmb10 && l.bearer != nil && !yield(id, l.bearer) {
			return
		}
	}
}

// readIngest reads a session with one complete distribution session, and returns that too.
func readIngest(r *http.Request) (asked sbi.IngestSession, d sbi.Distribution, _ *sbi.Problem) {
	if problem := sbi.Read(r, sbi.JSON, &asked); problem != nil {
		return asked, d, problem
	}
	if len(asked.Distributions) != 1 {
		return asked, d, missing("mbsDisSessInfos")
	}
	d = slices.Collect(maps.Values(asked.Distributions))[0]
	switch _, hasQoS := mbsQoS(d.Service); {
	case d.Method != sbi.PacketMethod:
		return asked, d, missing("distrMethod")
	case !bitRate.MatchString(d.MaxBitRate):
		return asked, d, missing("maxContBitRate")
	case d.Packets == nil || d.Packets.Mode != sbi.ForwardOnly || d.Packets.Ingest != sbi.UnicastIngest:
		return asked, d, missing("pckDistrInfo")
	case !d.Packets.Addresses.Egress.Addr().IsValid() || d.Packets.Addresses.Egress.Port == 0:
		return asked, d, missing("afEgressTunAddr")
	case d.Session == nil || !validSSM(d.Session.SSM):
		return asked, d, missing("mbsSessionId.ssm")
	case !validArea(d.Area):
		return asked, d, missing("tgtServAreas")
	case !hasQoS:
		return asked, d, missing("mbsServInfo")
	}
	return asked, d, nil
}

// distributionID names the one distribution session of each ingest session.
const distributionID = "d1"

func (s *Sim) createIngestSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	asked, d, problem := readIngest(r)
	if problem != nil {
		return sbi.Response{}, problem
	}
	if _, ok := s.userServices[asked.Service]; !ok {
		return notFound()
	}
	for _, other := range s.ingesting {
		if *other.ingest.Distributions[distributionID].Session.SSM == *d.Session.SSM {
			return refuseMBS(errInUse)
		}
	}
	id, err := s.allocate(nmb10)
	if err != nil {
		return refuseMBS(err)
	}
	s.leases[id].timer.Stop() // an MBSF refreshes its TMGIs itself
	qos, _ := mbsQoS(d.Service)
	b := &bearer{ref: s.newPath(sbi.IngestSessions), qci: qos.FiveQI, arp: qos.ARP.Level, from: d.Packets.Addresses.Egress.AddrPort()}
	if err := s.startBearer(id, nmb10, b, requestIP(r)); err != nil {
		s.deallocate(id)
		return refuseMBS(err)
	}
	d.ID, d.Session.TMGI, d.State = distributionID, sbi.TMGI(id), sbi.Active
	d.Packets.Addresses.Egress, d.Packets.Addresses.Ingress = sbi.TunnelAddress{}, sbi.NewTunnelAddress(b.address())
	b.ingest = sbi.IngestSession{Service: asked.Service, Distributions: map[string]sbi.Distribution{d.ID: d}}
	return sbi.Response{Location: b.ref, Body: b.ingest}, nil
}

func (s *Sim) listIngestSessions(*http.Request) (sbi.Response, *sbi.Problem) {
	all := []sbi.IngestSession{}
	for _, b := range s.ingesting {
		all = append(all, b.ingest)
	}
	return sbi.Response{Status: http.StatusOK, Body: all}, nil
}

func (s *Sim) readIngestSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	_, b := s.at(r)
	if b == nil {
		return notFound()
	}
	return sbi.Response{Status: http.StatusOK, Body: b.ingest}, nil
}

// replaceIngestSession takes only a new QoS.
func (s *Sim) replaceIngestSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	asked, d, problem := readIngest(r)
	if problem != nil {
		return sbi.Response{}, problem
	}
	_, b := s.at(r)
	if b == nil {
		return notFound()
	}
	held := b.ingest.Distributions[distributionID]
	switch {
	case asked.Service != b.ingest.Service || asked.Distributions[held.ID].ID != held.ID ||
		d.Session.TMGI != held.Session.TMGI || *d.Session.SSM != *held.Session.SSM || d.Packets.Addresses.Egress.AddrPort() != b.from:
		return refuse(http.StatusForbidden, "MODIFICATION_NOT_ALLOWED")
	case s.refusing:
		return refuseMBS(errNoResources)
	}
	qos, _ := mbsQoS(d.Service)
	b.qci, b.arp, held.Service = qos.FiveQI, qos.ARP.Level, d.Service
	b.ingest.Distributions = map[string]sbi.Distribution{held.ID: held} // an answer may still be reading the old map
	return sbi.Response{}, nil
}

func (s *Sim) deleteIngestSession(r *http.Request) (sbi.Response, *sbi.Problem) {
	id, b := s.at(r)
	if b == nil {
		return notFound()
	}
	s.deallocate(id)
	return sbi.Response{}, nil
}

// subscribeToIngest keeps one subscription for each session, which ends with it.
func (s *Sim) subscribeToIngest(r *http.Request) (sbi.Response, *sbi.Problem) {
	var asked sbi.IngestSubscription
	if problem := sbi.Read(r, sbi.JSON, &asked); problem != nil {
		return sbi.Response{}, problem
	}
	if asked.Session == "" || len(asked.Events) == 0 || !validURI(asked.NotifyURI) {
		return sbi.Response{}, missing("mbsIngSessionId, eventSubscs or notifUri")
	}
	for id, b := range s.ingesting {
		if path.Base(b.ref) != asked.Session {
			continue
		}
		b.subscription = s.newPath(sbi.IngestSubscriptions)
		s.leases[id].notify = func(bearerEvent) {
			if slices.Contains(asked.Events, sbi.IngestEvent{Type: sbi.DistributionTerminated}) {
				event := sbi.IngestEvent{Type: sbi.DistributionTerminated, Time: time.Now().UTC()}
				s.post(asked.NotifyURI, sbi.IngestNotification{Session: asked.Session, Events: []sbi.IngestEvent{event}})
			}
		}
		return sbi.Response{Location: b.subscription, Body: asked}, nil
	}
	return notFound()
}
