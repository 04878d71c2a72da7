package primary

import (
	"net"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/primary/geo"
	"example.com/iopsgw/gateway/internal/primary/nearby"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/plugins"
)

// broadcastPeriod is the time between repeats, since nobody acknowledges a broadcast.
const broadcastPeriod = 30 * time.Second

// Bearer is where the broadcast form goes (10.7.3 note 2): a multicast group, or whatever feeds an MBMS bearer.
type Bearer struct {
	Address   netip.AddrPort `koanf:"address"`
	Interface string         `koanf:"interface"`
	TTL       uint8          `koanf:"ttl" default:"1"`

	// It carries the systems within this circle; with no radius, all.
	Lat    float64 `koanf:"lat"`
	Lon    float64 `koanf:"lon"`
	Radius float64 `koanf:"radius_m"`
}

// broadcast sends the active systems that are new, or due a repeat.
func (s *Server) broadcast(now time.Time) (next time.Time) {
	repeats := map[nearby.Key]time.Time{}
	for _, system := range s.statuses() {
		if system.Ended != "" {
			continue
		}
		at := s.repeats[system.Key]
		if !at.After(now) {
			s.announce(system.System)
			at = now.Add(broadcastPeriod)
		}
		repeats[system.Key], next = at, due.Earliest(next, at)
	}
	s.repeats = repeats
	return next
}

func (s *Server) announce(system *nearby.System) {
	r := requestFor(system, plugins.BroadcastNotification)
	m := s.format(r, 0, false)
	if len(m.content) > largeBody {
		m = s.format(r, 0, true)
	}
	for _, b := range s.bearers {
		if b.Radius > 0 && system.Distance(geo.At(b.Lat, b.Lon)) > b.Radius {
			continue
		}
		if err := b.send(body.PackBroadcast(m.contentType, m.content)); err != nil {
			s.log.Warn("notification not broadcast", "address", b.Address, "key", system.Key, "reason", err)
		}
	}
}

// send opens a socket each time, which is seldom, so an interface may come and go.
func (b Bearer) send(datagram []byte) error {
	conn, err := b.open()
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.WriteToUDPAddrPort(datagram, b.Address)
	return err
}

func (b Bearer) open() (*net.UDPConn, error) {
	if !b.Address.Addr().IsMulticast() {
		return mcast.Socket(b.Address.Addr())
	}
	ifi, err := mcast.Interface(b.Interface)
	if err != nil {
		return nil, err
	}
	return mcast.Open(b.Address.Addr(), ifi, int(b.TTL))
}
