// Package nmb13 is a bearer back end for 5G: the AF end of Nmbsmf_TMGI and Nmbsmf_MBSSession (TS 29.532).
package nmb13

import (
	"context"
	"errors"
	"net/http"
	"regexp"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/mbs"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/sdk/mc"
)

// Ingest is how packets reach the MB-UPF (TS 29.561 20.3).
type Ingest string

// The two forms of N6mb.
const (
	Tunnel    Ingest = "tunnel"
	Multicast Ingest = "multicast"
)

// Config is the broadcast.nmb13 section.
type Config struct {
	mbs.Config `koanf:",squash"`
	Ingest     Ingest `koanf:"ingest" default:"tunnel"`
	DNN        string `koanf:"dnn"`
	SST        uint8  `koanf:"sst"` // zero names no slice
	SD         string `koanf:"sd"`
}

// Check records what is wrong with the config at key.
func (c Config) Check(src *conf.Source, key string) {
	c.Config.Check(src, key)
	if c.Ingest != Tunnel && c.Ingest != Multicast {
		src.Faultf(key+".ingest", "%.40q is not tunnel or multicast", c.Ingest)
	}
	if c.SD != "" && (c.SST == 0 || !regexp.MustCompile(`^[0-9A-Fa-f]{6}$`).MatchString(c.SD)) {
		src.Faultf(key+".sd", "a slice differentiator is 6 hexadecimal digits, and needs an sst")
	}
}

// Network implements bearer.Network and bearer.Leaser. A session's Ref and Subscription are paths at the MB-SMF.
type Network struct {
	mbs.Link
	config  Config
	profile bearer.Profile
	egress  bearer.Egress
	reports reconcile.Reports
}

// New returns a back end that is not connected yet.
func New(c Config, profile bearer.Profile, egress bearer.Egress, reports reconcile.Reports) (n *Network, err error) {
	n = &Network{config: c, profile: profile, egress: egress, reports: reports}
	n.Link, err = mbs.NewLink(c.Config, "nmb13", n.notified)
	return n, err
}

// Start implements bearer.Network.
func (n *Network) Start(ctx context.Context, want bearer.Want) (s bearer.Session, err error) {
	s = want.Session()
	session := sbi.MBSSession{
		ID: &sbi.MBSSessionID{TMGI: sbi.TMGI(s.TMGI)}, ServiceType: sbi.Broadcast, WantTunnel: n.config.Ingest == Tunnel,
		Area: n.config.Area(s.TMGI.PLMN()), DNN: n.config.DNN, Service: mbs.Service(n.profile, s.Class),
	}
	if n.config.SST != 0 {
		session.Slice = &sbi.Slice{SST: n.config.SST, SD: n.config.SD}
	}
	if n.config.Ingest == Multicast {
		if s.Source, err = n.egress.MulticastSource(s.Address.Addr()); err != nil {
			return s, err
		}
		session.SSM = sbi.NewSSM(s.Source, s.Address.Addr())
	}
	var created sbi.MBSSessionData
	if s.Ref, err = n.Create(ctx, sbi.MBSSessions, sbi.MBSSessionData{Session: session}, &created); err != nil {
		return s, err
	}
	if tunnels := created.Session.Tunnels; len(tunnels) > 0 {
		s.Tunnel = tunnels[0].AddrPort()
	} else if session.WantTunnel {
		return s, errors.New("the MB-SMF gave no ingress tunnel: if its MB-UPF takes IP multicast, set broadcast.nmb13.ingest to multicast")
	}
	s.Subscription, err = n.Subscribe(ctx, sbi.MBSSubscriptions, sbi.StatusSubscribe{Subscription: sbi.MBSSubscription{
		Session:   session.ID,
		Events:    []sbi.MBSEvent{{Type: sbi.TMGIExpiry}, {Type: sbi.DeliveryStatus}, {Type: sbi.IngressTunnelChange}},
		NotifyURI: n.NotifyURI(s.TMGI),
	}})
	return s, err
}

// Sender implements bearer.Network.
func (n *Network) Sender(s bearer.Session) (*bearer.Sender, error) {
	if n.config.Ingest == Multicast {
		return n.egress.Multicast(s)
	}
	return n.egress.Tunnel(s)
}

// Update implements bearer.Network.
func (n *Network) Update(ctx context.Context, s bearer.Session, class mc.Class) error {
	patch := []sbi.ServiceInfoPatch{{Op: "replace", Path: sbi.ServiceInfoPath, Value: mbs.Service(n.profile, class)}}
	_, err := n.Do(ctx, sbi.Request{Method: http.MethodPatch, URL: s.Ref, Type: sbi.JSONPatch, Body: patch})
	if mbs.Lacks(err) {
		return bearer.Unsupported(err)
	}
	return err
}

// Stop implements bearer.Network.
func (n *Network) Stop(ctx context.Context, s bearer.Session) error {
	if err := n.Unsubscribe(ctx, s.Subscription); err != nil {
		return err
	}
	return n.Delete(ctx, s.Ref)
}

// Reclaim implements bearer.Network. A session cannot be read, so only its TMGI
// shows whether the MB-SMF is still the one that gave out the paths.
func (n *Network) Reclaim(ctx context.Context, name bearer.Name) error {
	if _, err := n.Refresh(ctx, name.TMGI); errors.Is(err, reconcile.ErrGone) {
		return nil
	} else if err != nil {
		return err
	}
	return n.Stop(ctx, bearer.Session{Name: name})
}

// notified takes a StatusNotify. A bearer whose tunnel has moved is made anew like a lost one.
func (n *Network) notified(r *http.Request) (sbi.Response, *sbi.Problem) {
	var status sbi.StatusNotify
	if problem := sbi.Read(r, sbi.JSON, &status); problem != nil {
		return sbi.Response{}, problem
	}
	for _, event := range status.Events.Reports {
		switch name := mbs.Notified(r); {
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
