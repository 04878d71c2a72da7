package nmb13

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
)

const (
	maxSkew      = 2 * time.Second // the Date header counts whole seconds
	unknownLease = time.Minute     // for an expiry that is missing, or lies in the past
)

// Allocate implements bearer.Leaser.
func (n *Network) Allocate(ctx context.Context) (bearer.Lease, error) {
	granted, lifetime, err := n.lease(ctx, sbi.TMGIAllocate{Number: 1})
	if p, ok := errors.AsType[*sbi.Problem](err); ok {
		return bearer.Lease{}, p // a 404 here is a refusal like any other
	} else if err != nil {
		return bearer.Lease{}, err
	}
	if len(granted) == 0 {
		return bearer.Lease{}, errors.New("the answer has no TMGI")
	}
	return bearer.Lease{TMGI: tmgi.TMGI(granted[0]), Lifetime: lifetime}, nil
}

// Refresh implements bearer.Leaser. Any success counts: 5G-MAG's MB-SMF does not repeat the TMGI in its answer.
func (n *Network) Refresh(ctx context.Context, id tmgi.TMGI) (bearer.Lease, error) {
	_, lifetime, err := n.lease(ctx, sbi.TMGIAllocate{List: []sbi.TMGI{sbi.TMGI(id)}})
	if p, ok := errors.AsType[*sbi.Problem](err); ok && p.Status == http.StatusForbidden {
		err = fmt.Errorf("%w: %w", reconcile.ErrGone, err) // it belongs to somebody else
	}
	return bearer.Lease{TMGI: id, Lifetime: lifetime}, err
}

func (n *Network) lease(ctx context.Context, request sbi.TMGIAllocate) ([]sbi.TMGI, time.Duration, error) {
	var granted sbi.TMGIAllocated
	header, err := n.Do(ctx, sbi.Request{Method: http.MethodPost, URL: n.Path(sbi.TMGIs), Body: request, Into: &granted})
	return granted.List, lifetime(granted.Expires, header, time.Now()), err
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

// Deallocate implements bearer.Leaser.
func (n *Network) Deallocate(ctx context.Context, id tmgi.TMGI) error {
	list, err := json.Marshal([]sbi.TMGI{sbi.TMGI(id)})
	if err != nil {
		return err
	}
	return n.Delete(ctx, n.Path(sbi.TMGIs)+"?tmgi-list="+url.QueryEscape(string(list)))
}

var _ bearer.Leaser = (*Network)(nil)
