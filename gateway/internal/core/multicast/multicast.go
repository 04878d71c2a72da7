// Package multicast is the bearer back end that needs no core: plain IP multicast on one interface.
package multicast

import (
	"context"
	"net"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

const pollInterval = 2 * time.Second

// Network implements bearer.Network and bearer.Leaser. Its link is up while the interface is.
type Network struct {
	Interface string
	TTL       int
	DSCP      bearer.DSCP
	PLMN      tmgi.PLMN          // of the TMGIs that it makes up
	Reserved  map[tmgi.TMGI]bool // the configured ones, and those that have been asked for
	Reports   reconcile.Reports

	ifi       *net.Interface
	mu        sync.Mutex // guards Reserved too
	allocated uint32
}

// Open implements reconcile.Link.
func (n *Network) Open(context.Context) error {
	ifi, err := bearer.UpInterface(n.Interface)
	if err != nil {
		return err
	}
	if n.ifi != nil && n.ifi.Index != ifi.Index {
		n.Reports.Restarted() // the sockets point at an interface that is gone
	}
	n.ifi = ifi
	return nil
}

// Watch implements reconcile.Link.
func (n *Network) Watch(ctx context.Context) error {
	for poll := time.Tick(pollInterval); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-poll:
		}
		if err := bearer.CheckInterface(n.ifi); err != nil {
			return err
		}
	}
}

// Close implements reconcile.Link.
func (*Network) Close() {}

// Allocate counts down from the highest service ID, away from those that people choose.
func (n *Network) Allocate(context.Context) (bearer.Lease, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for {
		n.allocated++
		if id := tmgi.New(-n.allocated, n.PLMN); !n.Reserved[id] {
			return bearer.Lease{TMGI: id}, nil
		}
	}
}

// Refresh implements bearer.Leaser.
func (n *Network) Refresh(_ context.Context, id tmgi.TMGI) (bearer.Lease, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.Reserved[id] = true
	return bearer.Lease{TMGI: id}, nil
}

// Deallocate implements bearer.Leaser.
func (*Network) Deallocate(context.Context, tmgi.TMGI) error { return nil }

// Start implements bearer.Network.
func (*Network) Start(_ context.Context, want bearer.Want) (bearer.Session, error) {
	return want.Session(), nil
}

// Update implements bearer.Network.
func (*Network) Update(context.Context, bearer.Session, mc.Class) error { return nil }

// Stop implements bearer.Network.
func (*Network) Stop(context.Context, bearer.Session) error { return nil }

// Reclaim implements bearer.Network.
func (*Network) Reclaim(context.Context, bearer.Name) error { return nil }

// Sender implements bearer.Network.
func (n *Network) Sender(s bearer.Session) (*bearer.Sender, error) {
	return bearer.Multicast(s.Address, n.ifi, n.TTL, n.DSCP)
}

var _ bearer.Leaser = (*Network)(nil)
