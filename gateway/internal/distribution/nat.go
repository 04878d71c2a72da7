package distribution

import (
	"context"
	"crypto/rand"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/distribution/nexthop"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

// A handset behind a NAT shows where it is like this:
//
//	handset                                gateway
//	   | Bind, from an unknown address        |
//	   |------------------------------------->|  the proof is right, and the counter new
//	   |<------------------ Challenge, nonce  |  to that address
//	   | Bind with the nonce                  |
//	   |------------------------------------->|  from that address: the site is told, and changes the table
//	   |<----------------------------- Bound  |
//
// So only one who has the key and receives at an address can move packets there. A Bind from the known address is a keep-alive.

const (
	maxSightings = 1024
	// challengeInterval is the least time between two challenges of a handset, and strandedInterval between two reports that it is stranded.
	challengeInterval = 50 * time.Millisecond
	strandedInterval  = time.Second
)

// binding is what the packet goroutine keeps of a handset's Binds.
type binding struct {
	key     feedback.Key
	prover  *feedback.Prover
	counter uint64 // the highest so far

	asked [1]target // where the open challenge went
	nonce feedback.Nonce

	challenged, answered time.Time
	payload              [16]byte
}

// bind takes a Bind.
func (p *Plane) bind(now time.Time, from netip.AddrPort, inner packet.Packet) traffic.Drop {
	m := p.Table.anyMember(inner.Src.Addr())
	if m == nil || !m.NAT.Crosses() || from.Port() == 0 {
		return traffic.UnknownSender
	}
	if h := m.handset; h.binding == nil || h.binding.key != m.NAT.Key {
		h.binding = &binding{key: m.NAT.Key, prover: feedback.NewProver(m.NAT.Key)}
	}
	b := m.handset.binding
	request, err := feedback.Parse(inner.Payload)
	if err != nil || request.Counter <= b.counter || !b.prover.Verify(request) {
		return traffic.BadProof
	}
	b.counter = request.Counter

	switch asked := b.asked[0].addr; {
	case from == m.NAT.Outer:
		if now.Sub(b.answered) >= checkInterval {
			b.answered = now
			p.answerBind(m, m.alone[:], feedback.Message{Type: feedback.Bound})
		}
	case from == asked && request.Nonce == b.nonce:
		if p.sighted(m, from) {
			b.asked[0].addr = netip.AddrPort{}
		}
	case now.Sub(b.challenged) >= challengeInterval:
		if b.challenged = now; from != asked { // or else the answer to an earlier challenge may be on its way
			b.asked[0] = target{addr: from, route: nexthop.Unknown}
			_, _ = rand.Read(b.nonce[:]) // never fails
		}
		p.answerBind(m, b.asked[:], feedback.Message{Type: feedback.Challenge, Nonce: b.nonce})
	}
	return traffic.Pass
}

func (p *Plane) answerBind(m *member, to []target, answer feedback.Message) {
	end, buffer := netip.AddrPortFrom(m.Addr.Addr(), feedback.Port), p.pool.get()
	whole, _ := packet.Packet{Src: end, Dst: end, Payload: answer.Append(m.handset.binding.payload[:0])}.AppendBinary(buffer.data[:0]) // it is small
	if p.push(job{data: whole, buffer: buffer, to: to, from: m.handset}, mc.Emergency); buffer.jobs == 0 {
		p.pool.free = append(p.pool.free, buffer)
	}
}

// noteStranded reports a handset that is behind a NAT and cannot cross it: its packet has come from where its SIP does.
func (p *Plane) noteStranded(now time.Time, from netip.AddrPort, inner packet.Packet) {
	m := p.Table.anyMember(inner.Src.Addr())
	if m != nil && !m.NAT.Crosses() && m.NAT.Origin == from.Addr() && now.Sub(m.handset.checked) >= strandedInterval {
		m.handset.checked = now
		p.sighted(m, from)
	}
}

// sighted reports whether there was room for the news. If not, the handset's next packet tries again.
func (p *Plane) sighted(m *member, from netip.AddrPort) bool {
	select {
	case p.sightings <- traffic.Sighting{Member: &m.Member, From: from}:
		return true
	default:
		return false
	}
}

// reportSightings passes them on until ctx ends. A handset is told that it is bound once the table says so.
func (p *Plane) reportSightings(ctx context.Context, tell func(traffic.Sighting)) {
	for tell != nil {
		select {
		case <-ctx.Done():
			return
		case s := <-p.sightings:
			tell(s)
			if m := p.Table.anyMember(s.Member.Addr.Addr()); m != nil && m.NAT.Outer == s.From {
				p.Inject(traffic.Delivery{Packet: feedback.Message{Type: feedback.Bound}.Packet(m.Addr.Addr()), Class: mc.Emergency, To: []*traffic.Member{&m.Member}})
			}
		}
	}
}

// attribute gives a datagram from behind a NAT its sender's alias for a source. Many may share
// the outer address, so it is the alias that is named in drops and captures, and that is blamed for a flood.
func (p *Plane) attribute(a *arrival, inner packet.Packet) {
	if source := inner.Src.Addr(); traffic.IsAlias(source) {
		if m := p.Table.anyMember(source); m != nil && m.Remote() == a.from {
			a.from = m.Addr
		}
	}
}

func (t *Table) anyMember(addr netip.Addr) *member {
	if m := t.member(addr, mc.MCPTT); m != nil {
		return m
	}
	return t.member(addr, mc.MCData)
}

// Toward returns the address whose route leads to a handset. That is its own, unless it is behind a NAT.
func (t *Table) Toward(handset netip.Addr) netip.Addr {
	if m := t.anyMember(handset); m != nil && m.NAT.Crosses() && m.NAT.Origin.Is4() == handset.Is4() {
		return m.NAT.Origin
	}
	return handset
}
