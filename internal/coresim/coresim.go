// Package coresim simulates the nodes of a mobile core that the gateway talks to:
// a BM-SC and a PCRF on one Diameter port, and an MB-SMF, an MBSF and a PCF on one HTTP/2 port.
// It really broadcasts what its tunnels take in, and it fails on command.
package coresim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
)

// Bounds.
const (
	maxTMGIs       = 256
	maxSessions    = 100_000
	maxConnections = 64 // on each port
	maxPeers       = 256
	timeout        = 5 * time.Second
	watchdog       = 30 * time.Second
)

// Options describe a simulator. The zero value listens on free loopback ports and broadcasts nothing.
type Options struct {
	Diameter, SBI netip.AddrPort
	Profile       Profile
	Realm         string        // iops.example if empty; the node is core.REALM
	Interface     string        // to broadcast on; without one, packets are only counted
	TTL           int           // 1 if zero
	PLMN          tmgi.PLMN     // of allocated TMGIs; 00101 if zero
	Lifetime      time.Duration // of a TMGI; an hour if zero
	MulticastPort uint16        // on which the MB-UPF takes IP multicast; 5080 if zero
	Log           *slog.Logger
}

// Sim is a running simulator. It is safe for concurrent use.
type Sim struct {
	opts     Options
	ifi      *net.Interface
	diameter *listener
	sbi      *listener
	server   *http.Server
	notifier *http.Transport

	ctx   context.Context // ends at Close
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu       sync.Mutex
	refusing bool
	delay    time.Duration
	epoch    uint32 // Restart-Counter and Origin-State-Id
	volatileState
}

// volatileState is what a restart loses. Its counters start again too, as a real core's do,
// so a client that keeps an old name will find it given to something else.
type volatileState struct {
	leases       map[tmgi.TMGI]*lease
	sessions     map[string]*session // by Session-Id, or path at the PCF
	peers        map[peerKey]*peer
	userServices map[string]sbi.UserService // by ID
	services     uint32                     // TMGIs allocated
	refs         int                        // other names given out
}

func newVolatileState() volatileState {
	return volatileState{leases: map[tmgi.TMGI]*lease{}, sessions: map[string]*session{}, peers: map[peerKey]*peer{}, userServices: map[string]sbi.UserService{}}
}

// Start opens both ports.
func Start(opts Options) (*Sim, error) {
	loopback := netip.MustParseAddrPort("127.0.0.1:0")
	opts.Realm, opts.TTL, opts.Lifetime = cmp.Or(opts.Realm, "iops.example"), cmp.Or(opts.TTL, 1), cmp.Or(opts.Lifetime, time.Hour)
	opts.PLMN, opts.Log = cmp.Or(opts.PLMN, tmgi.PLMN{0x00, 0xf1, 0x10}), cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	opts.MulticastPort = cmp.Or(opts.MulticastPort, 5080)
	if opts.Lifetime < time.Second || opts.Lifetime > 18*24*time.Hour {
		return nil, fmt.Errorf("a TMGI lifetime of %v is not between 1s and 18 days", opts.Lifetime)
	}
	s := &Sim{opts: opts, epoch: uint32(time.Now().Unix()), volatileState: newVolatileState()}
	var err error
	if opts.Interface != "" {
		if s.ifi, err = mcast.Interface(opts.Interface); err != nil {
			return nil, err
		}
	}
	if s.diameter, err = newListener(cmp.Or(opts.Diameter, loopback)); err != nil {
		return nil, err
	}
	if s.sbi, err = newListener(cmp.Or(opts.SBI, loopback)); err != nil {
		s.diameter.Close()
		return nil, err
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.server, s.notifier = sbi.NewServer(s.nameServer(s.services5G())), &http.Transport{Protocols: sbi.Protocols()}
	s.server.ConnContext = s.connContext
	s.tasks.Go(s.serveDiameter)
	s.tasks.Go(func() { _ = s.server.Serve(s.sbi) }) // until Close
	return s, nil
}

// DiameterAddr returns where the BM-SC and the PCRF listen.
func (s *Sim) DiameterAddr() string { return s.diameter.Addr().String() }

// URL returns the API root of the MB-SMF, the MBSF and the PCF.
func (s *Sim) URL() string { return "http://" + s.sbi.Addr().String() }

// Close stops the simulator without notifying its peers.
func (s *Sim) Close() {
	s.mu.Lock()
	s.stop()
	s.forget()
	s.mu.Unlock()
	s.diameter.Close()
	s.server.Close()
	s.sbi.Close()
	s.tasks.Wait()
	s.notifier.CloseIdleConnections()
}

func (s *Sim) forget() {
	for id := range s.leases {
		s.deallocate(id)
	}
	s.volatileState = newVolatileState()
}

// pause holds back an answer whose request has already taken effect.
func (s *Sim) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-s.ctx.Done():
	}
}

// notifyAsync sends a notification in the background. The caller holds s.mu.
func (s *Sim) notifyAsync(send func(context.Context) error) {
	if s.ctx.Err() != nil {
		return
	}
	s.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(s.ctx, timeout)
		defer cancel()
		if err := send(ctx); err != nil && !errors.Is(err, context.Canceled) {
			s.opts.Log.Warn("notification failed", "reason", err)
		}
	})
}
