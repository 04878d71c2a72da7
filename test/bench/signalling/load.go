//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/test/bench/rig"
)

// steadyLoad is refreshes: of discoveries for the most part, and of registrations and subscriptions, whose NOTIFYs come on top.
func steadyLoad(ctx context.Context) error {
	s, err := newSite(ctx, sizes[0])
	if err != nil {
		return err
	}
	defer s.close()
	if err := s.arrive(ctx, 64); err != nil {
		return err
	}
	const samples = 24
	var rss []float64
	var sampling sync.WaitGroup
	sampling.Go(func() {
		for tick := time.Tick(*steady / samples); len(rss) < samples && ctx.Err() == nil; {
			<-tick
			rss = append(rss, s.MiB("VmRSS"))
		}
	})
	var turn atomic.Int64
	count, before, busy := int(steady.Seconds())*rate, s.CPU(), s.Busy.Load()
	failures := pace(ctx, s.Pool, rate, count, func(h *rig.Handset) error {
		switch turn.Add(1) % 11 {
		case 0:
			return h.Register()
		case 1:
			return h.Subscribe(groupOf(h.N))
		}
		return refresh(h)
	})
	if sampling.Wait(); ctx.Err() != nil {
		return ctx.Err()
	}
	heading(fmt.Sprintf("%d users, %d refreshes a second for %v", sizes[0], rate, *steady), "Result")
	row("Failed; put off by 503", fmt.Sprintf("%d; %d", len(failures), s.Busy.Load()-busy))
	row("Share of a core", fmt.Sprintf("%.0f%%", 100*float64(s.CPU()-before)/float64(*steady)))
	row("RSS in the third quarter; in the last", fmt.Sprintf("%.0f MiB; %.0f MiB", slices.Max(rss[samples/2:samples*3/4]), slices.Max(rss[samples*3/4:])))
	row("Peak RSS", judged("%.0f MiB", s.MiB("VmHWM"), targets[sizes[0]].mib))
	return errors.Join(failures[:min(len(failures), 3)]...)
}

// overload has every routine handset ask again as soon as it is answered, while one in priority state refreshes.
func overload(ctx context.Context) error {
	const floodTime = 10 * time.Second
	s, err := newSite(ctx, sizes[0])
	if err != nil {
		return err
	}
	defer s.close()
	// The priority user needs a socket, and so a source, of its own.
	alone, err := rig.NewPool(sipAddr, 1)
	if err != nil {
		return err
	}
	defer alone.Close()
	chief := alone.Handsets[0]
	if err := errors.Join(s.arrive(ctx, 64), chief.Register(), chief.Discover(addressOf(0), 0, true)); err != nil {
		return err
	}

	var delays, routine []float64
	var chiefErr error
	var mu sync.Mutex
	var asking sync.WaitGroup
	end, busy, before := time.Now().Add(floodTime), s.Busy.Load(), s.Transactions.Load()
	asking.Go(func() {
		for tick := time.Tick(20 * time.Millisecond); chiefErr == nil && (<-tick).Before(end); {
			start := time.Now()
			chiefErr = refresh(chief)
			delays = append(delays, time.Since(start).Seconds()*1000)
		}
	})
	err = s.Each(sizes[0], func(h *rig.Handset) (err error) {
		for h.N != 0 && err == nil && time.Now().Before(end) {
			start := time.Now()
			err = h.Register()
			mu.Lock()
			routine = append(routine, time.Since(start).Seconds()*1000)
			mu.Unlock()
		}
		return err
	})
	if asking.Wait(); err != nil || chiefErr != nil {
		return errors.Join(err, chiefErr)
	}
	slices.Sort(delays)
	slices.Sort(routine)
	heading(fmt.Sprintf("%d users ask without pause for %v", sizes[0], floodTime), "Requests", "Got 503", "Until served, p50", "p99")
	line := func(who string, requests, busy int64, ms []float64) {
		row(who, fmt.Sprint(requests), fmt.Sprint(busy), fmt.Sprintf("%.0f ms", ms[len(ms)/2]), fmt.Sprintf("%.0f ms", ms[len(ms)*99/100]))
	}
	line("Routine users", s.Transactions.Load()-before, s.Busy.Load()-busy, routine)
	line("A priority user", int64(len(delays)), alone.Busy.Load(), delays)
	return nil
}
