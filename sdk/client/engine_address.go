package client

import (
	"cmp"
	"net/netip"
	"time"

	"example.com/iopsgw/sdk/client/internal/timer"
)

// maxHeld bounds the packets that wait for the gateway to learn where a handset behind a NAT is: a second of voice, and more.
const maxHeld = 64

// moveRepeat is how the peer of a private call is told of a new address. It outlasts a peer who moves at the same moment.
var moveRepeat = timer.Schedule{Interval: 400 * time.Millisecond, Count: 8}

// followDiscovery takes the address that the gateway has for the handset: its own, or behind a NAT an alias.
func (e *engine) followDiscovery(now time.Time, d *Discovered) {
	e.setAddress(now, cmp.Or(d.Alias, e.local))
	if d.Alias.IsValid() {
		e.nat.Start(now, e.local == d.Media.Addr())
	} else {
		e.nat.Stop()
	}
	e.tickNAT(now)
	e.settleLink(now)
}

// setAddress changes the source of the handset's packets. Its calls go on.
func (e *engine) setAddress(now time.Time, address netip.Addr) {
	if address == e.inner {
		return
	}
	e.inner, e.held = address, nil
	e.nat.Stop()
	for l := range e.legs() {
		if l.stream != nil {
			l.stream.Move(address)
		}
	}
	for _, p := range e.privates {
		if p.shown.State != Ended {
			e.lookUp(p.peer) // who may have moved too
			p.moved.Begin(now, moveRepeat)
			p.machine.ShowAddress()
			p.settle(now)
		}
	}
}

func (e *engine) tickNAT(now time.Time) {
	if bind, due := e.nat.Tick(now); due {
		e.packets = append(e.packets, bind.Packet(e.inner))
	}
	if !e.nat.Waiting() {
		e.packets, e.held = append(e.packets, e.held...), nil
	}
}

// post puts a packet in the outbox, or holds it while the gateway would take it for a stranger's.
func (e *engine) post(wire []byte) {
	switch {
	case !e.nat.Waiting():
		e.packets, e.posted = append(e.packets, wire), true
	case len(e.held) < maxHeld:
		e.held = append(e.held, wire)
	default:
		e.stats.Unsent++
	}
}
