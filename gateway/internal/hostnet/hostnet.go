// Package hostnet follows this machine's addresses and interfaces, and says which of those that the config names are missing.
package hostnet

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"example.com/iopsgw/internal/mcast"
)

const pollInterval = time.Second

// Options say what is needed, by config key. An empty name, the zero address and a wildcard need nothing.
type Options struct {
	Listeners  map[string]netip.Addr
	Interfaces map[string]string
	Changed    func() // if it is set, it is called when the machine's addresses may have changed
	Logger     *slog.Logger
}

// Watcher is safe for concurrent use.
type Watcher struct {
	o       Options
	missing atomic.Pointer[map[string]string] // the reason, by key
}

// New returns a watcher that has looked once.
func New(o Options) *Watcher {
	w := &Watcher{o: o}
	w.missing.Store(&map[string]string{})
	w.look()
	return w
}

// Run keeps looking until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	var before []netip.Addr
	for poll := time.Tick(pollInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-poll:
		}
		if now := Addresses(); w.o.Changed != nil && !slices.Equal(now, before) {
			before = now
			w.o.Changed()
		}
		w.look()
	}
}

func (w *Watcher) look() {
	missing := map[string]string{}
	for key, addr := range w.o.Listeners {
		if addr.IsValid() && !addr.IsUnspecified() && !has(addr) {
			missing[key] = fmt.Sprintf("this machine does not have the address %v", addr)
		}
	}
	for key, name := range w.o.Interfaces {
		if name == "" {
			continue
		}
		if ifi, err := mcast.Interface(name); err != nil {
			missing[key] = err.Error()
		} else if ifi.Flags&net.FlagUp == 0 {
			missing[key] = fmt.Sprintf("interface %s is down", name)
		}
	}
	before := *w.missing.Swap(&missing)
	for key, reason := range missing {
		if before[key] == "" {
			w.o.Logger.Warn("waiting for an address or interface", "key", key, "reason", reason)
		}
	}
	for key := range before {
		if missing[key] == "" {
			w.o.Logger.Info("the address or interface is there now", "key", key)
		}
	}
}

// has asks the kernel, which counts more addresses as local than the interfaces show, such as all of 127.0.0.0/8.
func has(addr netip.Addr) bool {
	probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err == nil {
		probe.Close()
	}
	return !errors.Is(err, syscall.EADDRNOTAVAIL) && !errors.Is(err, syscall.ENODEV)
}

// Warnings returns one for each key that cannot be served just now.
func (w *Watcher) Warnings() (all []string) {
	for key, reason := range *w.missing.Load() {
		all = append(all, fmt.Sprintf("%s is not served yet: %s", key, reason))
	}
	slices.Sort(all)
	return all
}

// Addresses returns those of the machine's interfaces, in order. If they cannot be read there are none.
func Addresses() (all []netip.Addr) {
	addrs, _ := net.InterfaceAddrs()
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			all = append(all, prefix.Addr())
		}
	}
	slices.SortFunc(all, netip.Addr.Compare)
	return all
}
