//go:build !linux

package distribution

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

// socket is the plain sender: one system call for each packet and each copy.
// It cannot read without waiting, so packets leave in the order that they came.
type socket struct {
	*counters
	addr    netip.AddrPort
	conn    *net.UDPConn
	dscp    DSCP
	arrival arrival
	unread  bool
	step    func() bool
}

func openSocket(o Options, p *Plane) (*socket, error) {
	if o.Routed != "" {
		return nil, errors.New("media.routed.interface: routed mode needs Linux")
	}
	if o.FastPath {
		p.pathReason = errors.New("it needs Linux")
	}
	network := "udp"
	if o.Listen.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(o.Listen))
	if err != nil {
		return nil, fmt.Errorf("media.listen: %w", err)
	}
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer) // the defaults work too
	addr := netip.AddrPortFrom(o.Listen.Addr(), conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	return &socket{counters: &p.counters, addr: addr, conn: conn, dscp: o.DSCP, step: p.step, arrival: arrival{buffer: p.pool.get()}}, nil
}

func (s *socket) close() { s.conn.Close() }
func (s *socket) wake()  { _ = s.conn.SetReadDeadline(time.Unix(1, 0)) }

func (*socket) follow(_, _ netip.Addr, _ *handset) {}
func (*socket) watch(context.Context)              {}
func (*socket) steer(plan) error                   { return nil }
func (*socket) read()                              {}

// serve waits for a packet or for wake, and steps the plane until it is done with that.
func (s *socket) serve() {
	size, from, err := s.conn.ReadFromUDPAddrPort(s.arrival.buffer.data)
	if errors.Is(err, os.ErrDeadlineExceeded) { // woken
		_ = s.conn.SetReadDeadline(time.Time{})
	}
	s.arrival.size, s.arrival.from, s.unread = size, netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), err == nil
	for more := true; more; {
		more = s.step()
	}
}

func (s *socket) next(now time.Time) *arrival {
	if !s.unread {
		return nil
	}
	s.unread, s.arrival.at = false, now.UnixNano()
	return &s.arrival
}

func (s *socket) send(j *job, class mc.Class, _ int) (full bool) {
	// Unmarked is better than unsent, and not every system takes both marks.
	if _ = ipv4.NewConn(s.conn).SetTOS(int(s.dscp[class]) << 2); s.addr.Addr().Is6() {
		_ = ipv6.NewConn(s.conn).SetTrafficClass(int(s.dscp[class]) << 2)
	}
	for _, to := range j.to {
		if to.route == j.sender() || !to.addr.IsValid() {
			continue
		}
		if _, err := s.conn.WriteToUDPAddrPort(j.data, to.addr); err != nil {
			s.drops.add(traffic.SendFailed, to.addr)
		} else {
			s.sent[class].Add(1)
		}
	}
	j.to = nil
	return false
}
