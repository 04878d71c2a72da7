// Package nmb13 is the bearer back end for 5G: the AF end of Nmbsmf_TMGI and Nmbsmf_MBSSession (TS 29.532).
package nmb13

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxTAC       = 1<<24 - 1
	maxSkew      = 2 * time.Second // the Date header counts whole seconds
	unknownLease = time.Minute     // for an expiry that lies in the past
)

// Config is the broadcast.nmb13 section.
type Config struct {
	link.SBIConfig `koanf:",squash"`
	TACs           []uint32 `koanf:"tacs" default:"1"` // the tracking areas to broadcast in
	DNN            string   `koanf:"dnn"`
	SST            uint8    `koanf:"sst"` // zero names no slice
	SD             string   `koanf:"sd"`
}

// Check records what is wrong with the config at key.
func (c Config) Check(src *conf.Source, key string) {
	c.SBIConfig.Check(src, key)
	if len(c.TACs) == 0 || len(c.TACs) > 256 || slices.Max(c.TACs) > maxTAC {
		src.Faultf(key+".tacs", "list 1 to 256 tracking area codes, each up to %d", maxTAC)
	}
	if c.SD != "" && (c.SST == 0 || !regexp.MustCompile(`^[0-9A-Fa-f]{6}$`).MatchString(c.SD)) {
		src.Faultf(key+".sd", "a slice differentiator is 6 hexadecimal digits, and needs an sst")
	}
}

// Network implements bearer.Network. A session's Ref and Subscription are paths at the MB-SMF.
type Network struct {
	*link.SBI
	bearer.Tunnels
	config     Config
	profile    bearer.Profile
	reports    reconcile.Reports
	notifyPath string // the path of our notifications: hard to guess, since they can end a bearer
}

// New returns a back end that is not connected yet.
func New(c Config, profile bearer.Profile, tunnels bearer.Tunnels, reports reconcile.Reports) (n *Network, err error) {
	n = &Network{Tunnels: tunnels, config: c, profile: profile, reports: reports, notifyPath: "/nmb13/" + rand.Text() + "/"}
	mux := http.NewServeMux()
	mux.Handle("POST "+n.notifyPath+"{tmgi}", sbi.Handler(n.notified))
	n.SBI, err = link.NewSBI(c.SBIConfig, mux)
	return n, err
}

// Allocate implements bearer.Network.
func (n *Network) Allocate(ctx context.Context) (bearer.Lease, error) {
	return n.lease(ctx, sbi.TMGIAllocate{Number: 1})
}

// Refresh implements bearer.Network.
func (n *Network) Refresh(ctx context.Context, id tmgi.TMGI) (bearer.Lease, error) {
	lease, err := n.lease(ctx, sbi.TMGIAllocate{List: []sbi.TMGI{sbi.TMGI(id)}})
	lease.TMGI = id
	return lease, err
}

func (n *Network) lease(ctx context.Context, request sbi.TMGIAllocate) (bearer.Lease, error) {
	var granted sbi.TMGIAllocated
	header, err := n.Do(ctx, sbi.Request{Method: http.MethodPost, URL: n.Path(sbi.TMGIs), Body: request, Into: &granted})
	if err != nil {
		return bearer.Lease{}, err
	}
	if len(granted.List) == 0 {
		return bearer.Lease{}, errors.New("the answer has no TMGI")
	}
	return bearer.Lease{TMGI: tmgi.TMGI(granted.List[0]), Lifetime: lifetime(granted.Expires, header, time.Now())}, nil
}

// lifetime goes by the MB-SMF's clock where that differs from ours, as it may at a site without time service.
func lifetime(expires time.Time, header http.Header, now time.Time) time.Duration {
	if date, err := http.ParseTime(header.Get("Date")); err == nil && now.Sub(date).Abs() > maxSkew {
		now = date
	}
	if !expires.After(now) {
		return unknownLease
	}
	return max(expires.Sub(now), time.Second)
}

// Deallocate implements bearer.Network.
func (n *Network) Deallocate(ctx context.Context, id tmgi.TMGI) error {
	list, err := json.Marshal([]sbi.TMGI{sbi.TMGI(id)})
	if err != nil {
		return err
	}
	return n.Remove(ctx, http.MethodDelete, n.Path(sbi.TMGIs)+"?tmgi-list="+url.QueryEscape(string(list)))
}

// Start implements bearer.Network.
func (n *Network) Start(ctx context.Context, id tmgi.TMGI, class mc.Class) (s bearer.Session, err error) {
	session := sbi.MBSSession{
		ID: &sbi.MBSSessionID{TMGI: sbi.TMGI(id)}, ServiceType: "BROADCAST", WantTunnel: true,
		Area: &sbi.MBSServiceArea{}, DNN: n.config.DNN, Service: n.service(class),
	}
	for _, tac := range n.config.TACs {
		session.Area.TAIs = append(session.Area.TAIs, sbi.TAI{PLMN: sbi.NewPLMNID(id.PLMN()), TAC: fmt.Sprintf("%06X", tac)})
	}
	if n.config.SST != 0 {
		session.Slice = &sbi.Slice{SST: n.config.SST, SD: n.config.SD}
	}
	var created sbi.MBSSessionData
	if s.Ref, err = n.Create(ctx, sbi.MBSSessions, sbi.MBSSessionData{Session: session}, &created); err != nil {
		return s, err
	}
	s.TMGI = id
	if tunnels := created.Session.Tunnels; len(tunnels) > 0 {
		s.Tunnel = netip.AddrPortFrom(cmp.Or(tunnels[0].IPv4, tunnels[0].IPv6).Unmap(), tunnels[0].Port)
	}

	s.Subscription, err = n.Create(ctx, sbi.MBSSubscriptions, sbi.StatusSubscribe{Subscription: sbi.MBSSubscription{
		Session:   session.ID,
		Events:    []sbi.MBSEvent{{Type: sbi.TMGIExpiry}, {Type: sbi.DeliveryStatus}, {Type: sbi.IngressTunnelChange}},
		NotifyURI: n.NotifyURL(n.notifyPath + id.String()),
	}}, nil)
	if p, ok := errors.AsType[*sbi.Problem](err); ok && slices.Contains(unsupported, p.Status) {
		return s, nil // without reports, a loss shows at the next refresh
	}
	return s, err
}

// unsupported is how an MB-SMF without status subscriptions may answer one.
var unsupported = []int{http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented}

// Update implements bearer.Network.
func (n *Network) Update(ctx context.Context, s bearer.Session, class mc.Class) error {
	patch := []sbi.ServiceInfoPatch{{Op: "replace", Path: sbi.ServiceInfoPath, Value: n.service(class)}}
	_, err := n.Do(ctx, sbi.Request{Method: http.MethodPatch, URL: s.Ref, Type: sbi.JSONPatch, Body: patch})
	return err
}

// Stop implements bearer.Network.
func (n *Network) Stop(ctx context.Context, s bearer.Session) error {
	var err error
	if s.Subscription != "" {
		err = n.Remove(ctx, http.MethodDelete, s.Subscription)
	}
	return cmp.Or(n.Remove(ctx, http.MethodDelete, s.Ref), err)
}

func (n *Network) service(class mc.Class) *sbi.MBSServiceInfo {
	priority := n.profile.Priority(class)
	arp := sbi.ARP{Level: priority.Level, Capability: "NOT_PREEMPT", Vulnerability: "NOT_PREEMPTABLE"}
	if priority.Preempts {
		arp.Capability = "MAY_PREEMPT"
	}
	if priority.Preemptable {
		arp.Vulnerability = "PREEMPTABLE"
	}
	rate := sbi.BitRate(n.profile.Bitrate)
	qos := &sbi.MBSQoS{FiveQI: n.profile.QCI, Guaranteed: rate, Max: rate, ARP: arp}
	return &sbi.MBSServiceInfo{Components: map[string]sbi.MBSMediaComponent{"1": {Number: 1, QoS: qos}}}
}

// notified takes a StatusNotify. A bearer whose tunnel has moved is made anew like a lost one.
func (n *Network) notified(r *http.Request) (sbi.Response, *sbi.Problem) {
	var status sbi.StatusNotify
	if problem := sbi.Read(r, sbi.JSON, &status); problem != nil {
		return sbi.Response{}, problem
	}
	for _, event := range status.Events.Reports {
		switch name := r.PathValue("tmgi"); {
		case event.Type == sbi.TMGIExpiry:
			n.reports.Lost(name, "the TMGI expired")
		case event.Type == sbi.DeliveryStatus && event.Delivery == sbi.Terminated:
			n.reports.Lost(name, "the MB-SMF reports: terminated")
		case event.Type == sbi.IngressTunnelChange:
			n.reports.Lost(name, "the MB-SMF moved the ingress tunnel")
		}
	}
	return sbi.Response{}, nil
}
