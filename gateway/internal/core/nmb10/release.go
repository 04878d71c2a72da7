package nmb10

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"path"
	"slices"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/mbs"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/sbi"
)

// Nothing expires at an MBSF, so whatever we forget stays there. And an MBSF that has restarted may give
// our paths to others. So each service has an external ID that says whose it is, and is read before it is deleted.

const serviceClass = "urn:iopsgw:mc"

// serviceID is the external ID of the service that the gateway at source has for a bearer.
func serviceID(source netip.Addr, bearer netip.AddrPort) string {
	return fmt.Sprintf("urn:iopsgw:bearer:%v/%v/%d", source.WithZone(""), bearer.Addr(), bearer.Port())
}

// Stop implements bearer.Network.
func (n *Network) Stop(ctx context.Context, s bearer.Session) error {
	err := n.release(ctx, s.Name, serviceID(localAddress(s.Socket).Addr(), s.Address))
	if errors.Is(err, errors.ErrUnsupported) { // we have had the link since the session began, or have confirmed it
		return n.delete(ctx, s.Name)
	}
	return err
}

// Reclaim implements bearer.Network.
func (n *Network) Reclaim(ctx context.Context, name bearer.Name) error {
	return n.release(ctx, name, serviceID(n.source(), name.Address))
}

// release deletes what name has, if its service has that external ID.
func (n *Network) release(ctx context.Context, name bearer.Name, id string) error {
	switch service, err := get[sbi.UserService](ctx, n, name.Ref); {
	case sbi.NotFound(err):
		return nil
	case mbs.Lacks(err):
		return bearer.Unsupported(err)
	case err != nil:
		return err
	case !slices.Contains(service.ExternalIDs, id):
		return nil
	}
	return n.delete(ctx, name)
}

func (n *Network) delete(ctx context.Context, name bearer.Name) error {
	if err := n.Unsubscribe(ctx, name.Subscription); err != nil {
		return err
	}
	return n.Delete(ctx, name.Ingest, name.Ref)
}

// clear deletes a service of ours that still has a session from the source to the address of s, which would block a new one.
// That is one whose path we never learnt, or did not store. A list gives no session's own path, so it is left to end with its service.
func (n *Network) clear(ctx context.Context, s bearer.Session, id string) error {
	sessions, err := get[[]sbi.IngestSession](ctx, n, n.Path(sbi.IngestSessions))
	if ctx.Err() != nil || errors.Is(err, reconcile.ErrUnreachable) { // an MBSF that gives no list may still work
		return err
	}
	ours := *sbi.NewSSM(s.Source, s.Address.Addr())
	for _, session := range sessions {
		if _, d := distribution(session); d.Session == nil || d.Session.SSM == nil || *d.Session.SSM != ours {
			continue
		}
		service := bearer.Name{Ref: n.Path(sbi.UserServices) + "/" + url.PathEscape(session.Service)}
		if err := n.release(ctx, service, id); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	return nil
}

// resourceID is the last segment of a resource's path.
func resourceID(escapedPath string) string {
	id, _ := url.PathUnescape(path.Base(escapedPath)) // it comes from a URL that was parsed
	return id
}
