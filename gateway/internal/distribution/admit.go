package distribution

import (
	"errors"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/distribution/frame"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
)

// admit takes one datagram from its buffer to the queues.
func (p *Plane) admit(now time.Time, a *arrival) traffic.Drop {
	whole := pathmtu.Unpad(a.buffer.data[:a.size])
	inner, err := packet.Parse(whole)
	if err != nil {
		return unreadable(err)
	}
	switch {
	case a.routed != (a.from.Port() == 0): // or a tunnel from port 0 would pass for a routed handset
		return traffic.UnknownSender
	case a.unsummed:
		frame.Seal(whole)
	case a.routed && !frame.Intact(whole): // its copies get new checksums
		return traffic.BadChecksum
	}
	if feedback.IsBind(inner) && traffic.IsAlias(inner.Src.Addr()) {
		return p.bind(now, a.from, inner)
	}
	r, fate := p.gate.Admit(now, a.from, inner, whole)
	if fate == traffic.UnknownSender {
		p.noteStranded(now, a.from, inner)
	}
	p.attribute(a, inner)
	if r.from == nil {
		return fate
	}
	j := job{data: whole, buffer: a.buffer, from: r.from.handset}
	if isVoice(inner) {
		j.spoken = now.Add(-p.stamps.age(a.at))
	}
	if r.group == nil {
		if r.urgentCall {
			for _, h := range [...]*handset{r.from.handset, r.to.handset} {
				p.steering.tell(now, note{addr: h.addr}, &h.steered)
			}
		}
		j.to = r.to.alone[:]
		p.push(j, max(r.Class, r.to.Class))
	} else if g := p.Table.groups.get(r.group.Address); g != nil {
		if r.urgentCall {
			p.steering.tell(now, note{addr: r.group.Address}, &g.reported.steered)
		}
		if inner.Dst.Port() != monp.Port {
			p.report(now, traffic.Activity{Group: r.group, Class: r.Class}, g)
		}
		j.except = r.from.Addr.Addr()
		p.fanOut(now, j, r.Class, r.group, g)
	}
	if a.buffer.jobs > 0 {
		a.buffer = p.pool.get()
	}
	return traffic.Pass
}

func unreadable(err error) traffic.Drop {
	switch {
	case errors.Is(err, packet.ErrTooLarge):
		return traffic.TooLarge
	case errors.Is(err, packet.ErrFragment):
		return traffic.Fragment
	case errors.Is(err, packet.ErrNotUDP):
		return traffic.NotUDP
	}
	return traffic.Malformed
}

// Retry has a packet that was held back admitted again, as if it had just arrived. It keeps whole, and does not wait.
func (p *Plane) Retry(from netip.AddrPort, whole []byte) {
	select {
	case p.retries <- held{from, whole}:
		p.socket.wake()
	default:
		p.drops.add(traffic.QueueFull, from)
	}
}

type held struct {
	from  netip.AddrPort
	whole []byte
}

func (p *Plane) retry(now time.Time, h held) {
	a := arrival{buffer: p.pool.get(), from: h.from, routed: h.from.Port() == 0, at: now.UnixNano()}
	a.size = copy(a.buffer.data, h.whole)
	if fate := p.admit(now, &a); fate != traffic.Pass {
		p.drops.add(fate, a.from)
	}
	p.pool.free = append(p.pool.free, a.buffer)
}
