// Package nmb10 is a bearer back end for 5G: the AF end of Nmbsf_MBSUserService and
// Nmbsf_MBSUserDataIngestSession (TS 29.580), with packets tunnelled to the MBSTF over Nmb8.
//
// Each bearer is one user service, with one ingest session, which has one distribution session.
package nmb10

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/mbs"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
)

// Config is the broadcast.nmb10 section.
type Config struct {
	mbs.Config `koanf:",squash"`
	Source     netip.Addr `koanf:"source"` // our end of Nmb8; by default the address that we reach the MBSF from
}

// Check records what is wrong with the config at key.
func (c Config) Check(src *conf.Source, key string) {
	c.Config.Check(src, key)
	if a := c.Source; a.IsUnspecified() || a.IsMulticast() || a.Is4In6() || a.Zone() != "" {
		src.Faultf(key+".source", "%v cannot be used: give the address of this machine that the MBSTF gets its packets from", a)
	}
}

// Network implements bearer.Network. A session's Ref, Ingest and Subscription are paths at the MBSF.
type Network struct {
	mbs.Link
	config  Config
	plmn    tmgi.PLMN
	profile bearer.Profile
	egress  bearer.Egress
	reports reconcile.Reports

	mu     sync.Mutex
	grants map[netip.AddrPort]bearer.Grant // the latest at each address
}

// New returns a back end that is not connected yet. Its tracking areas are in plmn.
func New(c Config, plmn tmgi.PLMN, profile bearer.Profile, egress bearer.Egress, reports reconcile.Reports) (n *Network, err error) {
	n = &Network{config: c, plmn: plmn, profile: profile, egress: egress, reports: reports, grants: map[netip.AddrPort]bearer.Grant{}}
	n.Link, err = mbs.NewLink(c.Config, "nmb10", n.notified)
	return n, err
}

func (n *Network) source() netip.Addr { return cmp.Or(n.config.Source, n.LocalAddr()) }

// Start implements bearer.Network. The socket comes first, because the MBSTF takes packets only from the port that it is told.
func (n *Network) Start(ctx context.Context, want bearer.Want) (s bearer.Session, err error) {
	s = want.Session()
	source := n.source()
	if s.Source = source; source.Is4() != s.Address.Addr().Is4() {
		if s.Source, err = n.egress.InterfaceAddress(s.Address.Addr()); err != nil {
			return s, err
		}
	}
	if s.Socket, err = mcast.Bind(source); err != nil {
		return s, fmt.Errorf("broadcast.nmb10.source: %w", err)
	}
	id := serviceID(source, s.Address)
	if err := n.clear(ctx, s, id); err != nil {
		return s, fmt.Errorf("ending an earlier service at this address: %w", err)
	}
	s.Ref, err = n.Create(ctx, sbi.UserServices, sbi.UserService{
		ExternalIDs: []string{id}, Type: sbi.Broadcast, Class: serviceClass, Announcement: []string{sbi.PassedBack},
		Names: []sbi.ServiceName{{Name: "IOPS bearer " + s.Address.String(), Language: "eng"}},
	}, nil)
	if err != nil {
		return s, err
	}
	var created sbi.IngestSession
	if s.Ingest, err = n.Create(ctx, sbi.IngestSessions, n.describe(s, s.Class, "1", sbi.Distribution{}), &created); err != nil {
		return s, err
	}
	if s.TMGI, s.Tunnel, err = n.await(ctx, s, created); err != nil {
		return s, err
	}
	subscription := sbi.IngestSubscription{Session: resourceID(s.Ingest), NotifyURI: n.NotifyURI(s.TMGI)}
	for _, event := range events {
		subscription.Events = append(subscription.Events, sbi.IngestEvent{Type: event})
	}
	s.Subscription, err = n.Subscribe(ctx, sbi.IngestSubscriptions, subscription)
	return s, err
}

// Sender implements bearer.Network.
func (n *Network) Sender(s bearer.Session) (*bearer.Sender, error) {
	sender, err := n.egress.Tunnel(s)
	if err == nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.grants[s.Address] = bearer.Grant{TMGI: s.TMGI, Sender: sender}
	}
	return sender, err
}

func localAddress(socket *net.UDPConn) netip.AddrPort {
	return socket.LocalAddr().(*net.UDPAddr).AddrPort()
}

// events are those that we subscribe to.
var events = []string{sbi.IngestTerminated, sbi.DistributionTerminated, sbi.ManagementFailure, sbi.PolicyFailure, sbi.IngestFailure}

// notified takes a status notification.
func (n *Network) notified(r *http.Request) (sbi.Response, *sbi.Problem) {
	var status sbi.IngestNotification
	if problem := sbi.Read(r, sbi.JSON, &status); problem != nil {
		return sbi.Response{}, problem
	}
	for _, event := range status.Events {
		switch name := mbs.Notified(r); event.Type {
		case sbi.IngestTerminated, sbi.DistributionTerminated, sbi.SessionTerminated:
			n.reports.Lost(name, "the MBSF reports: terminated")
		case sbi.ManagementFailure:
			n.reports.Lost(name, "the MBSF reports: the core could not start the session")
		case sbi.PolicyFailure:
			n.reports.Lost(name, "the MBSF reports: the core's policy refuses the session")
		case sbi.IngestFailure:
			if n.busy(name) { // otherwise it says only that the bearer is idle
				n.reports.Lost(name, "the MBSF reports that our packets do not reach the MBSTF: check broadcast.nmb10.source, and any NAT or firewall")
			}
		}
	}
	return sbi.Response{}, nil
}

func (n *Network) busy(name string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, grant := range n.grants {
		if grant.TMGI.String() == name && grant.Sender.Busy() {
			return true
		}
	}
	return false
}
