//go:build linux

// Command signalling measures the gateway's SIP side, in a network namespace: its
// cost beside Kamailio's, and what a site of 10,000 users asks of it.
package main

import (
	"context"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"example.com/iopsgw/test/bench/rig"
)

var (
	binary = flag.String("binary", "bin/iopsgw", "the gateway")
	rows   = flag.String("rows", "cost,steady,cold,restart,overload", "what to measure")
	steady = flag.Duration("steady", 2*time.Minute, "how long the steady load lasts")
)

const (
	users     = 10_000
	groupSize = 50
	rate      = 2000 // transactions a second
	admin     = "127.0.0.1:8080"
)

var (
	sipAddr   = netip.MustParseAddrPort("127.0.0.1:5060")
	mediaAddr = netip.MustParseAddrPort("127.0.0.1:5070")
)

func main() {
	flag.Parse()
	rig.Main(func(ctx context.Context) (err error) {
		if *binary, err = filepath.Abs(*binary); err != nil {
			return err
		}
		for _, row := range []struct {
			name    string
			measure func(context.Context) error
		}{{"cost", cost}, {"steady", steadyLoad}, {"cold", coldStart}, {"restart", restart}, {"overload", overload}} {
			if slices.Contains(strings.Split(*rows, ","), row.name) {
				if err := row.measure(ctx); err != nil {
					return fmt.Errorf("%s: %w", row.name, err)
				}
			}
		}
		return nil
	})
}

// site is a gateway, with a store and two plugins, and its pool.
type site struct {
	*rig.Process
	*rig.Pool
	dir string
}

func groupOf(n int) int { return n / groupSize }

func addressOf(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 1, byte(n / 250), byte(1 + n%250)}), 5004)
}

func newSite(ctx context.Context, size int) (s *site, err error) {
	s = new(site)
	if s.dir, err = os.MkdirTemp("", "iopsgw-bench-"); err != nil {
		return nil, err
	}
	config := rig.Site(size, size/groupSize, groupOf) + `
state_dir: state
discovery: {period: 2m}
plugins: [{name: priority, path: "builtin:role-priority"}, {name: sharing, path: "builtin:visibility"}]
`
	if s.Process, err = rig.Serve(ctx, *binary, s.dir, config, admin); err != nil {
		return nil, err
	}
	s.Pool, err = rig.NewPool(sipAddr, size)
	return s, err
}

func (s *site) close() {
	s.Close()
	s.Stop(syscall.SIGTERM)
	os.RemoveAll(s.dir)
}

// arrive takes every handset from nothing to subscribed, and waits until each has been told that its group is whole.
func (s *site) arrive(ctx context.Context, atOnce int) error {
	err := s.Each(atOnce, func(h *rig.Handset) error {
		if err := h.Register(); err != nil {
			return err
		}
		if err := h.Discover(addressOf(h.N), groupOf(h.N), false); err != nil {
			return err
		}
		return h.Subscribe(groupOf(h.N))
	})
	if err != nil {
		return err
	}
	return s.waitNotified(ctx)
}

func (s *site) waitNotified(ctx context.Context) (err error) {
	untold := func(h *rig.Handset) bool { return h.Others.Load() != groupSize-1 }
	for deadline := time.Now().Add(time.Minute); err == nil && slices.ContainsFunc(s.Handsets, untold); time.Sleep(20 * time.Millisecond) {
		if err = ctx.Err(); time.Now().After(deadline) {
			return fmt.Errorf("unit%d was never told of its whole group", slices.IndexFunc(s.Handsets, untold))
		}
	}
	return err
}

func refresh(h *rig.Handset) error { return h.Publish("iops-discovery", "", "") }

// pace calls f for one handset after another, that many a second, whether or not the earlier ones have finished.
func pace(ctx context.Context, c *rig.Pool, perSecond, count int, f func(*rig.Handset) error) (failures []error) {
	var mu sync.Mutex
	var running sync.WaitGroup
	for i, start := 0, time.Now(); i < count && ctx.Err() == nil; i++ {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(perSecond))))
		running.Go(func() {
			if err := f(c.Handsets[i%len(c.Handsets)]); err != nil {
				mu.Lock()
				defer mu.Unlock()
				failures = append(failures, err)
			}
		})
	}
	running.Wait()
	return failures
}
