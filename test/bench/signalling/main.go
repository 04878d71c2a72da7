//go:build linux

// Command signalling measures the gateway's SIP side, in a network namespace: its
// cost beside Kamailio's, and what a large site asks of it. It prints Markdown tables.
package main

import (
	"context"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"example.com/iopsgw/test/bench/rig"
)

var (
	binary = flag.String("binary", "bin/iopsgw", "the gateway")
	rows   = flag.String("rows", "cost,size,steady,overload", "what to measure")
	rounds = flag.Int("rounds", 5, "how many rounds the row cost takes")
	steady = flag.Duration("steady", time.Minute, "how long the steady load lasts")
	sizes  = []int{10_000, 100_000}
)

const (
	groupSize = 50
	rate      = 2000 // transactions a second
	admin     = "127.0.0.1:8080"
)

var (
	sipAddr   = netip.MustParseAddrPort("127.0.0.1:5060")
	mediaAddr = netip.MustParseAddrPort("127.0.0.1:5070")
)

func setSizes(list string) error {
	sizes = nil
	for text := range strings.SplitSeq(list, ",") {
		size, err := strconv.Atoi(text)
		if err != nil || size <= 0 || size%groupSize != 0 {
			return fmt.Errorf("%q is not a number of whole groups of %d", text, groupSize)
		}
		sizes = append(sizes, size)
	}
	return nil
}

func main() {
	flag.Func("users", "the sizes of site for the row size; the other rows use the first (default 10000,100000)", setSizes)
	flag.Parse()
	debug.SetGCPercent(400) // the handsets share the cores with what is measured
	rig.Main(func(ctx context.Context) (err error) {
		if *binary, err = filepath.Abs(*binary); err != nil {
			return err
		}
		for _, r := range []struct {
			name    string
			measure func(context.Context) error
		}{{"cost", cost}, {"size", bySize}, {"steady", steadyLoad}, {"overload", overload}} {
			if slices.Contains(strings.Split(*rows, ","), r.name) {
				if err := r.measure(ctx); err != nil {
					return fmt.Errorf("%s: %w", r.name, err)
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
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, byte(1 + n/250/250), byte(n / 250 % 250), byte(1 + n%250)}), 5004)
}

func roster(size int) []byte {
	csv := []byte("id,password,agency,mcptt_id,groups,may_request_priority\n")
	for n := range size {
		csv = fmt.Appendf(csv, "unit%d,%s,fire,%s,%s,yes\n", n, rig.Password, rig.ServiceID(n), rig.GroupID(groupOf(n)))
	}
	return csv
}

func newSite(ctx context.Context, size int) (s *site, err error) {
	s = new(site)
	if s.dir, err = os.MkdirTemp("", "iopsgw-bench-"); err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(s.dir, "users.csv"), roster(size), 0o600); err != nil {
		return nil, err
	}
	config := rig.Site(0, size/groupSize, groupOf) + `
users_file: users.csv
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

// row prints a line of a Markdown table.
func row(cells ...string) { fmt.Println("|", strings.Join(cells, " | "), "|") }

// heading starts a table.
func heading(cells ...string) {
	fmt.Println()
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}

// against says whether a figure is within its target, as the manual does.
func against(figure, atMost float64) string {
	if figure <= atMost {
		return fmt.Sprintf("meets %g", atMost)
	}
	return fmt.Sprintf("**misses** %g", atMost)
}
