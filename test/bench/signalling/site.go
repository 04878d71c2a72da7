//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/test/bench/rig"
)

// steadyLoad is refreshes: of discoveries for the most part, and of registrations and subscriptions, whose NOTIFYs come on top.
func steadyLoad(ctx context.Context) error {
	s, err := newSite(ctx, users)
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
	fmt.Printf("%d users, all subscribed, %d transactions/s for %v: %d failed, %d put off by 503; %.0f%% of a core\n",
		users, rate, *steady, len(failures), s.Busy.Load()-busy, 100*float64(s.CPU()-before)/float64(*steady))
	fmt.Printf("  RSS: %.0f MiB in the third quarter, %.0f in the last; peak %.0f (%s)\n",
		slices.Max(rss[samples/2:samples*3/4]), slices.Max(rss[samples*3/4:]), s.MiB("VmHWM"), rig.Against(s.MiB("VmHWM"), 250))
	return errors.Join(failures[:min(len(failures), 3)]...)
}

// coldStart counts the whole process, from reading its config.
func coldStart(ctx context.Context) error {
	seconds, cpu, mib := map[int][]float64{}, map[int][]float64{}, map[int][]float64{}
	for range 3 {
		for _, size := range []int{users / 10, users} {
			s, err := newSite(ctx, size)
			if err != nil {
				return err
			}
			start := time.Now()
			err = s.arrive(ctx, size)
			seconds[size] = append(seconds[size], time.Since(start).Seconds())
			cpu[size], mib[size] = append(cpu[size], s.CPU().Seconds()), append(mib[size], s.MiB("VmHWM"))
			if s.close(); err != nil {
				return err
			}
		}
	}
	took := rig.Median(seconds[users])
	fmt.Printf("Cold start: %d users at once are discovered and told in %.1f s (%s); %d in %.1f s\n",
		users, took, rig.Against(took, 30), users/10, rig.Median(seconds[users/10]))
	for _, m := range []struct {
		name    string
		figures map[int][]float64
	}{{"CPU seconds", cpu}, {"peak MiB", mib}} {
		small, large := rig.Median(m.figures[users/10]), rig.Median(m.figures[users])
		fmt.Printf("  %s: %.2f and %.2f, ratio %.1f (%s)\n", m.name, small, large, large/small, rig.Against(large/small, 12))
	}
	return nil
}

// restart times voice from the start of a new process, after a SIGKILL, while the handsets say nothing.
func restart(ctx context.Context) error {
	s, err := newSite(ctx, users)
	if err != nil {
		return err
	}
	defer s.close()
	if err := s.arrive(ctx, 64); err != nil {
		return err
	}
	var ends [2]*net.UDPConn
	for i := range ends {
		if ends[i], err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addressOf(users-1-i))); err != nil {
			return err
		}
		defer ends[i].Close()
	}
	var seconds []float64
	for round := range byte(5) {
		voice, _ := packet.Packet{
			Src: addressOf(users - 1), Dst: netip.AddrPortFrom(rig.GroupAddress(groupOf(users-1)), 5000), Payload: []byte{round},
		}.AppendBinary(nil)
		s.Stop(syscall.SIGKILL)
		for _, h := range s.Handsets {
			h.Others.Store(-1)
		}
		start := time.Now()
		if s.Process, err = rig.Start(s.dir, *binary, "serve", "--config", "site.yaml"); err != nil {
			return err
		}
		for heard := make([]byte, len(voice)); !slices.Equal(heard, voice); {
			if time.Since(start) > time.Minute {
				return errors.New("voice did not flow again")
			}
			_, _ = ends[0].WriteToUDPAddrPort(voice, mediaAddr)
			_ = ends[1].SetReadDeadline(time.Now().Add(10 * time.Millisecond))
			_, _ = ends[1].Read(heard)
		}
		seconds = append(seconds, time.Since(start).Seconds())
		if err := s.waitNotified(ctx); err != nil {
			return err
		}
	}
	fmt.Printf("Restart with %d users: voice flows again after %.2f s (%s), and every subscription goes on\n",
		users, rig.Median(seconds), rig.Against(rig.Median(seconds), 1))
	return nil
}

// overload has every routine handset ask again as soon as it is answered, while one in priority state refreshes.
func overload(ctx context.Context) error {
	const floodTime = 10 * time.Second
	s, err := newSite(ctx, users)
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
	err = s.Each(users, func(h *rig.Handset) (err error) {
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
	fmt.Printf("Overload: of %d routine requests in %v, %d got 503; until served, p50 %.0f ms and p99 %.0f ms\n",
		s.Transactions.Load()-before, floodTime, s.Busy.Load()-busy, routine[len(routine)/2], routine[len(routine)*99/100])
	fmt.Printf("  the priority user: %d requests, %d got 503, %d were repeated; p50 %.0f ms and p99 %.0f ms\n",
		len(delays), alone.Busy.Load(), alone.Retransmissions.Load(), delays[len(delays)/2], delays[len(delays)*99/100])
	return nil
}
