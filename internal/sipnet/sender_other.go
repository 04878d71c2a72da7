//go:build !linux

package sipnet

import (
	"net"
	"net/netip"
)

// sender sends datagrams. Here the system drops one for which it has no room.
type sender struct{ main *net.UDPConn }

func newSender(main *net.UDPConn, _ netip.AddrPort) *sender { return &sender{main} }

func (*sender) addOverflow() error { return nil }
func (*sender) close()             {}

func (s *sender) send(datagram, _ []byte, to netip.AddrPort) error {
	_, err := s.main.WriteToUDPAddrPort(datagram, to)
	return err
}

// readByPriority reports that this system has no reading in batches.
func (*Endpoint) readByPriority(Prioritizer) bool { return false }
