//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/test/bench/rig"
)

const restarts = 3

// targets are by the number of users. Zero is none.
var targets = map[int]struct{ arrival, mib, voice float64 }{
	10_000:  {arrival: 30, mib: 120, voice: 0.5},
	100_000: {arrival: 90, mib: 700, voice: 3},
}

func judged(format string, figure, target float64) string {
	if target == 0 {
		return fmt.Sprintf(format, figure)
	}
	return fmt.Sprintf(format+": %s", figure, against(figure, target))
}

// figures are those of one size of site.
type figures struct {
	users                   int
	arrival, cpu            time.Duration
	putOff, notifications   int64
	arrivalMiB, restoredMiB float64
	voice                   []float64 // seconds
}

// bySize gives each size of site a column.
func bySize(ctx context.Context) error {
	var columns []figures
	names := []string{"All arrive at once, and each watches their group"}
	for _, size := range sizes {
		f, err := measureSite(ctx, size)
		if err != nil {
			return fmt.Errorf("%d users: %w", size, err)
		}
		columns, names = append(columns, f), append(names, fmt.Sprint(size, " users"))
	}
	line := func(name string, cell func(figures) string) {
		cells := []string{name}
		for _, f := range columns {
			cells = append(cells, cell(f))
		}
		row(cells...)
	}
	each := func(f figures, total int64) float64 { return float64(total) / float64(f.users) }
	heading(names...)
	line("Until all are told of their whole group", func(f figures) string { return judged("%.1f s", f.arrival.Seconds(), targets[f.users].arrival) })
	line("CPU for each user, from the process's start", func(f figures) string { return fmt.Sprintf("%.0f µs", each(f, f.cpu.Microseconds())) })
	line("503s for each user; NOTIFYs", func(f figures) string { return fmt.Sprintf("%.1f; %.1f", each(f, f.putOff), each(f, f.notifications)) })
	line("Peak RSS", func(f figures) string { return judged("%.0f MiB", f.arrivalMiB, targets[f.users].mib) })
	line("From a new process, after SIGKILL, until voice flows", func(f figures) string {
		return judged("%.2f s", rig.Median(f.voice), targets[f.users].voice)
	})
	line("Peak RSS of that process, once all are told again", func(f figures) string { return judged("%.0f MiB", f.restoredMiB, targets[f.users].mib) })
	return nil
}

// measureSite fails if a request gets no answer within SIP's 32 s, or if a subscription does not outlive a restart.
func measureSite(ctx context.Context, size int) (f figures, err error) {
	s, err := newSite(ctx, size)
	if err != nil {
		return f, err
	}
	defer s.close()
	start := time.Now()
	if err := s.arrive(ctx, size); err != nil {
		return f, err
	}
	f = figures{users: size, arrival: time.Since(start), cpu: s.CPU(), putOff: s.Busy.Load(), arrivalMiB: s.MiB("VmHWM")}
	for _, h := range s.Handsets {
		f.notifications += h.Notifications.Load()
	}
	for round := range byte(restarts) {
		took, err := s.restart(round)
		if err != nil {
			return f, err
		}
		f.voice = append(f.voice, took.Seconds())
	}
	err = s.waitNotified(ctx)
	f.restoredMiB = s.MiB("VmHWM")
	return f, err
}

// restart times voice from the start of a new process, after a SIGKILL, while the handsets say nothing.
func (s *site) restart(round byte) (took time.Duration, err error) {
	last := len(s.Handsets) - 1
	var ends [2]*net.UDPConn
	for i := range ends {
		if ends[i], err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addressOf(last-i))); err != nil {
			return 0, err
		}
		defer ends[i].Close()
	}
	voice, _ := packet.Packet{Src: addressOf(last), Dst: netip.AddrPortFrom(rig.GroupAddress(groupOf(last)), 5000), Payload: []byte{round}}.AppendBinary(nil)
	s.Stop(syscall.SIGKILL)
	for _, h := range s.Handsets {
		h.Others.Store(-1)
	}
	start := time.Now()
	if s.Process, err = rig.Start(s.dir, *binary, "serve", "--config", "site.yaml"); err != nil {
		return 0, err
	}
	for heard := make([]byte, len(voice)); !slices.Equal(heard, voice); {
		if time.Since(start) > time.Minute {
			return 0, errors.New("voice did not flow again")
		}
		_, _ = ends[0].WriteToUDPAddrPort(voice, mediaAddr)
		_ = ends[1].SetReadDeadline(time.Now().Add(10 * time.Millisecond))
		_, _ = ends[1].Read(heard)
	}
	return time.Since(start), nil
}
