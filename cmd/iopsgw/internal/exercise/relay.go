package exercise

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const maxOnTheWay = 4096 // datagrams of one relay; more are lost

// relay passes datagrams between two ends, over a model of the link.
type relay struct {
	conn             *net.UDPConn
	handset, gateway atomic.Pointer[netip.AddrPort]
	up, down         *hop
	began            time.Time
	edit             func([]byte) []byte // if set, may change each datagram
	onLoss           func([]byte)        // if set, sees what the link loses

	mu       sync.Mutex
	onTheWay []datagram // by when they are due
	timer    *time.Timer
}

type datagram struct {
	due  time.Time
	to   netip.AddrPort
	data []byte
}

func (r *relay) addr() netip.AddrPort { return r.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// run relays until the socket is closed. While lost is set, it drops everything.
func (r *relay) run(lost *atomic.Bool) {
	r.timer = time.AfterFunc(time.Hour, func() { r.deliver() })
	defer r.timer.Stop()
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := r.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		to, hop := r.gateway.Load(), r.up
		switch {
		case err != nil || to == nil || lost.Load():
			continue
		case from == *to:
			to, hop = r.handset.Load(), r.down
		case from.Addr() == r.addr().Addr():
			r.handset.Store(&from)
		default:
			continue
		}
		now, data := time.Now(), buffer[:n]
		if r.edit != nil {
			data = r.edit(data)
		}
		if delay, arrives := hop.carry(now.Sub(r.began)); arrives && to != nil {
			r.deliver(datagram{now.Add(delay), *to, slices.Clone(data)})
		} else if r.onLoss != nil {
			r.onLoss(data)
		}
	}
}

// deliver takes any new datagrams, and sends all that are due.
func (r *relay) deliver(added ...datagram) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, d := range added[:min(len(added), maxOnTheWay-len(r.onTheWay))] {
		i, _ := slices.BinarySearchFunc(r.onTheWay, d.due, func(d datagram, due time.Time) int { return cmp.Or(d.due.Compare(due), -1) })
		r.onTheWay = slices.Insert(r.onTheWay, i, d)
	}
	for ; len(r.onTheWay) > 0; r.onTheWay = r.onTheWay[1:] {
		d := r.onTheWay[0]
		if wait := time.Until(d.due); wait > 0 {
			r.timer.Reset(wait)
			return
		}
		_, _ = r.conn.WriteToUDPAddrPort(d.data, d.to) // a radio link may lose a datagram too
	}
}
