package distribution

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/gateway/internal/distribution/frame"
	"example.com/iopsgw/gateway/internal/distribution/nexthop"
	"example.com/iopsgw/internal/wire/packet"
)

const (
	ethernetHeader = 14
	hopLimit       = 64
)

// writer writes the headers of one packet's copies. It does each part of the work when the first copy needs it.
type writer struct {
	whole []byte
	dscp  uint8
	port  uint16 // of the tunnel

	inner             packet.Packet
	tunnelled, routed frame.Template
	tunnels, routes   bool // the templates are made
}

// reaches reports whether the packet can be addressed to a routed member. It must come before all else for that member.
func (w *writer) reaches(t *target) bool {
	if !w.inner.Src.IsValid() {
		w.inner, _ = packet.Parse(w.whole) // what cannot be parsed reaches nobody
	}
	return w.inner.Src.Addr().BitLen() == t.addr.Addr().BitLen()
}

// payload returns what follows the UDP header in a member's copy.
func (w *writer) payload(t *target) []byte {
	if t.addr.Port() == 0 {
		return w.inner.Payload
	}
	return w.whole
}

// appendFrameHeaders appends the Ethernet, IP and UDP headers of a member's copy.
func (w *writer) appendFrameHeaders(b []byte, t *target, hop *nexthop.Hop, mac uint64) []byte {
	b = b[:len(b)+ethernetHeader]
	header := b[len(b)-ethernetHeader:]
	binary.BigEndian.PutUint64(header, mac<<16)
	*(*[6]byte)(header[6:]) = hop.From
	binary.BigEndian.PutUint16(header[12:], etherType(t))
	if t.addr.Port() == 0 {
		return w.appendRoutedHeaders(b, t)
	}
	if !w.tunnels {
		w.tunnelled, w.tunnels = frame.New(w.whole, w.dscp, hopLimit), true
	}
	return w.tunnelled.AppendHeaders(b, netip.AddrPortFrom(hop.Source, w.port), t.addr)
}

// appendRoutedHeaders appends the IP and UDP headers of a routed member's copy.
func (w *writer) appendRoutedHeaders(b []byte, t *target) []byte {
	if !w.routes {
		// A packet for one handset keeps its TTL, so that routers end a loop. A group's is often 1.
		ttl := frame.HopLimit(w.whole)
		if w.inner.Dst.Addr().IsMulticast() {
			ttl = hopLimit
		}
		w.routed, w.routes = frame.New(w.inner.Payload, w.dscp, ttl), true
	}
	return w.routed.AppendHeaders(b, w.inner.Src, netip.AddrPortFrom(t.addr.Addr(), w.inner.Dst.Port()))
}

func etherType(t *target) uint16 {
	if t.addr.Addr().Is4() {
		return unix.ETH_P_IP
	}
	return unix.ETH_P_IPV6
}
