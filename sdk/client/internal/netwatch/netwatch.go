// Package netwatch tells a handset when its way to the gateway may have changed.
package netwatch

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"
)

const (
	// settle lets the rest of a change arrive, since an address and its routes come one by one. It also bounds the rate of reports.
	settle = 100 * time.Millisecond
	// pollInterval is how often the system is asked where it cannot tell by itself.
	pollInterval = 500 * time.Millisecond
)

// Path is how the handset reaches the gateway. The zero value is not at all.
type Path struct {
	Source netip.Addr
	// The indexes of the interface that has Source, and of the one named for broadcast, or 0 while it is down.
	// One that is made again gets another.
	Interface, Broadcast int
}

// Target says which path is wanted.
type Target struct {
	Server    netip.AddrPort
	Source    netip.Addr // if it is set, no other will do
	Broadcast string     // the name of an interface, if there is one
}

// Route returns the address from which the system would send to the server.
func (t Target) Route() (netip.Addr, error) {
	var from *net.UDPAddr
	if t.Source.IsValid() {
		from = net.UDPAddrFromAddrPort(netip.AddrPortFrom(t.Source, 0))
	}
	probe, err := net.DialUDP("udp", from, net.UDPAddrFromAddrPort(t.Server)) // sends nothing
	if err != nil {
		return netip.Addr{}, err
	}
	defer probe.Close()
	source := probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	if source.IsUnspecified() || source.IsLinkLocalUnicast() && !t.Server.Addr().IsLinkLocalUnicast() {
		return netip.Addr{}, fmt.Errorf("the way to %v has no usable address yet", t.Server.Addr())
	}
	return source, nil
}

// Look returns the path as it is now.
func (t Target) Look() (p Path) {
	var err error
	if p.Source, err = t.Route(); err != nil {
		return Path{}
	}
	all, _ := net.Interfaces() // without them, a change of address is still noticed
	for _, ifi := range all {
		if ifi.Name == t.Broadcast && ifi.Flags&net.FlagUp != 0 {
			p.Broadcast = ifi.Index
		}
		addrs, _ := ifi.Addrs()
		for _, a := range addrs {
			if prefix, _ := netip.ParsePrefix(a.String()); prefix.Addr() == p.Source && ifi.Flags&net.FlagRunning != 0 {
				p.Interface = ifi.Index
			}
		}
	}
	return p
}

// Watcher follows one path.
type Watcher struct {
	target Target
	events *events // nil where the system must be asked
	last   Path
}

// New returns a watcher that misses no change since the handset took the address inUse. It must be run.
func New(t Target, inUse netip.Addr) *Watcher {
	w := &Watcher{target: t, events: subscribe()}
	if w.last = t.Look(); w.last.Source != inUse {
		w.last = Path{}
	}
	return w
}

// Run reports until ctx ends. A report without a change means that something else has changed, such as a next hop.
// If report returns an error, the same change is reported again soon.
func (w *Watcher) Run(ctx context.Context, report func(p Path, changed bool) error) {
	woken := make(chan struct{}, 1)
	var again <-chan time.Time
	if w.last == (Path{}) { // a path may have come before the watcher did
		again = time.After(0)
	}
	if w.events != nil {
		defer w.events.forward(woken)()
	}
	for told := false; ; told = false {
		if w.events == nil {
			again = time.After(pollInterval)
		}
		select {
		case <-ctx.Done():
			return
		case <-again:
		case <-woken:
			told = true
			time.Sleep(settle)
		}
		if p := w.target.Look(); p != w.last || told {
			if err := report(p, p != w.last); err != nil {
				p, again = Path{}, time.After(pollInterval)
			}
			w.last = p
		}
	}
}
