package nmb10

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/mbs"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// An MBSF may answer before the MB-SMF and the MBSTF have. The session is then read again, after these pauses.
const (
	firstPoll = 50 * time.Millisecond
	lastPoll  = time.Second
)

// describe returns the ingest session of s at a class. Its distribution session goes
// under key, and keeps the identifiers that the MBSF has given it, if any.
func (n *Network) describe(s bearer.Session, class mc.Class, key string, given sbi.Distribution) sbi.IngestSession {
	d := sbi.Distribution{
		ID: given.ID, Session: given.Session, State: sbi.Active,
		Method: sbi.PacketMethod, MaxBitRate: sbi.BitRate(n.profile.Bitrate),
		Packets: &sbi.PacketDistribution{Mode: sbi.ForwardOnly, Ingest: sbi.UnicastIngest},
		Area:    n.config.Area(n.plmn), Service: mbs.Service(n.profile, class),
	}
	d.Packets.Addresses.Egress = sbi.NewTunnelAddress(localAddress(s.Socket))
	if d.Session == nil {
		d.Session = &sbi.MBSSessionID{SSM: sbi.NewSSM(s.Source, s.Address.Addr())}
	}
	return sbi.IngestSession{Service: resourceID(s.Ref), Distributions: map[string]sbi.Distribution{key: d}}
}

// distribution returns the one distribution session. The MBSF may have changed its key.
func distribution(session sbi.IngestSession) (key string, d sbi.Distribution) {
	for key, d = range session.Distributions {
		break
	}
	return key, d
}

// granted returns what to announce and where to send, or what the session lacks.
func granted(session sbi.IngestSession) (id tmgi.TMGI, tunnel netip.AddrPort, err error) {
	switch _, d := distribution(session); {
	case d.State == sbi.Inactive || d.State == sbi.Deactivating:
		return id, tunnel, errors.New("the MBSF says that the session is " + d.State)
	case d.Session == nil || d.Session.TMGI == sbi.TMGI{}:
		return id, tunnel, errors.New("the MBSF gave no TMGI")
	case d.Packets == nil || d.Packets.Addresses.Ingress == sbi.TunnelAddress{}:
		return id, tunnel, errors.New("the MBSF gave no address of the MBSTF (mbStfIngressTunAddr)")
	default:
		return tmgi.TMGI(d.Session.TMGI), d.Packets.Addresses.Ingress.AddrPort(), nil
	}
}

// await reads a new session until it is complete, or ctx ends.
func (n *Network) await(ctx context.Context, s bearer.Session, session sbi.IngestSession) (tmgi.TMGI, netip.AddrPort, error) {
	for pause := firstPoll; ; pause = min(2*pause, lastPoll) {
		id, tunnel, lacking := granted(session)
		if lacking == nil {
			return id, tunnel, nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return id, tunnel, lacking
		}
		var err error
		if session, err = get[sbi.IngestSession](ctx, n, s.Ingest); ctx.Err() != nil {
			return id, tunnel, lacking
		} else if err != nil {
			return id, tunnel, err
		}
	}
}

func get[T any](ctx context.Context, n *Network, path string) (value T, err error) {
	_, err = n.Do(ctx, sbi.Request{Method: http.MethodGet, URL: path, Into: &value})
	return value, err
}

// Update implements bearer.Network. It replaces the whole session, because 5G-MAG's MBSF answers a PATCH with 404.
func (n *Network) Update(ctx context.Context, s bearer.Session, class mc.Class) error {
	session, err := get[sbi.IngestSession](ctx, n, s.Ingest)
	if mbs.Lacks(err) {
		return bearer.Unsupported(err)
	} else if err != nil {
		return err
	}
	switch id, tunnel, err := granted(session); {
	case err != nil:
		return fmt.Errorf("%w: %w", reconcile.ErrGone, err)
	case session.Service != resourceID(s.Ref) || id != s.TMGI:
		return fmt.Errorf("%w: the core now uses its name for another session", reconcile.ErrGone)
	case tunnel != s.Tunnel:
		return fmt.Errorf("%w: the MBSTF has moved", reconcile.ErrGone)
	case class == s.Class:
		return nil
	}
	key, given := distribution(session)
	_, err = n.Do(ctx, sbi.Request{Method: http.MethodPut, URL: s.Ingest, Body: n.describe(s, class, key, given)})
	if p, ok := errors.AsType[*sbi.Problem](err); ok && (mbs.Lacks(p) || sbi.NotFound(p)) { // it was there just now
		return bearer.Unsupported(p)
	}
	return err
}
