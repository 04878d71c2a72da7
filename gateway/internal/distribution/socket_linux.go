package distribution

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"example.com/iopsgw/gateway/internal/distribution/nexthop"
	"example.com/iopsgw/internal/freebind"
	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/internal/throttle"
	"example.com/iopsgw/sdk/mc"
)

// socket is all the plane's sockets: one to read for each receive queue, and some to send for each class. The
// tunnel's share one port. Those that send are in no poller, which would be told of every copy that leaves.
//
// No system call on them blocks, so all are made raw. That spares the
// scheduler's hand-over, which is a third of the cost of serving a small group.
type socket struct {
	*counters
	ingress
	egress [classes]egress

	addr    netip.AddrPort
	fds     []int
	routes  *nexthop.Watcher // nil if netlink is out of reach
	routed  *routedInterface // or nil
	cloners *cloners         // or nil
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// sockaddr has room for a sockaddr_in, a sockaddr_in6 or a sockaddr_ll.
type sockaddr [unix.SizeofSockaddrInet6]byte

func (sa *sockaddr) set(addr netip.AddrPort, ipv6 bool) {
	binary.BigEndian.PutUint16(sa[2:], addr.Port())
	if ipv6 {
		binary.NativeEndian.PutUint16(sa[:], unix.AF_INET6)
		*(*[16]byte)(sa[8:]) = addr.Addr().As16()
	} else {
		full := addr.Addr().As16()
		binary.NativeEndian.PutUint16(sa[:], unix.AF_INET)
		*(*[4]byte)(sa[4:]) = [4]byte(full[12:])
	}
}

func (sa *sockaddr) addrPort() netip.AddrPort {
	addr := netip.AddrFrom4([4]byte(sa[4:]))
	if binary.NativeEndian.Uint16(sa[:]) == unix.AF_INET6 {
		addr = netip.AddrFrom16([16]byte(sa[8:])).Unmap()
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(sa[2:]))
}

func openSocket(o Options, p *Plane) (*socket, error) {
	s := &socket{counters: &p.counters, addr: o.Listen}
	if err := s.open(o, p); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *socket) open(o Options, p *Plane) error {
	if err := s.openPoller(p); err != nil {
		return err
	}
	if err := s.openTunnel(o.DSCP); err != nil {
		return fmt.Errorf("media.listen: listen udp %s: %w", o.Listen, err)
	}
	if o.Routed != "" {
		if err := s.openRouted(o); err != nil {
			return fmt.Errorf("media.routed.interface: %w", explain(err))
		}
	}

	watch := nexthop.Options{Source: o.Listen.Addr(), Log: slog.New(slog.DiscardHandler), Changed: p.steering.refresh}
	if o.FastPath {
		watch.Log = throttle.Logger(o.Log)
	}
	var err error
	if s.routes, err = nexthop.NewWatcher(watch); err != nil {
		o.Log.Warn("routes and neighbours cannot be followed", "reason", err)
	}
	if o.FastPath {
		p.path, p.pathReason = s.openFastPath(err)
	}
	return nil
}

// openFastPath opens the best path that the kernel and the privileges allow, and says why there is no better.
func (s *socket) openFastPath(routesErr error) (Path, error) {
	if routesErr != nil {
		return Sockets, routesErr
	}
	if err := s.openFrames(); err != nil {
		return Sockets, explain(err)
	}
	if err := s.openCloners(); err != nil {
		return PacketSocket, err
	}
	return EBPF, nil
}

func explain(err error) error {
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EAFNOSUPPORT) {
		return fmt.Errorf("%w: it needs CAP_NET_RAW, and permission to open AF_PACKET sockets", err)
	}
	return err
}

// newFD returns a socket that close will close.
func (s *socket) newFD(family, kind, protocol int) (int, error) {
	fd, err := unix.Socket(family, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err == nil {
		s.fds = append(s.fds, fd)
	}
	return fd, os.NewSyscallError("socket", err)
}

func (s *socket) close() {
	for _, fd := range s.fds {
		unix.Close(fd)
	}
	if s.cloners != nil {
		s.cloners.close()
	}
	if s.poller != nil {
		s.poller.Close()
	}
	if s.routes != nil {
		s.routes.Close()
	}
}

// openTunnel binds the receive queues first, since the program names a socket by its place in that order.
func (s *socket) openTunnel(dscp DSCP) error {
	for l := range rxQueues {
		fd, err := s.bindUDP(l == 0)
		if err == nil {
			err = s.addRxSocket(fd, l, false)
		}
		if err != nil {
			return err
		}
	}
	if err := s.steer(plan{}); err != nil {
		return err
	}
	ipv6 := s.addr.Addr().Is6()
	for class := range s.egress {
		s.egress[class].init(dscp[class], s.addr)
	}
	return s.addTxSockets(tunnel, func(class mc.Class) (int, error) {
		fd, err := s.bindUDP(false)
		if err != nil {
			return 0, err
		}
		if err = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, int(dscp[class])<<2); ipv6 {
			err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, int(dscp[class])<<2)
		}
		return fd, cmp.Or(err, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
	})
}

// bindUDP returns a socket on the tunnel's port. The first allows sharing only
// after it has bound, so it fails if the port is taken, even by another gateway.
func (s *socket) bindUDP(first bool) (int, error) {
	addr, port := s.addr.Addr(), int(s.addr.Port())
	family, name := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: addr.As16(), Port: port, ZoneId: zoneIndex(addr.Zone())})
	if addr.Is4() {
		family, name = unix.AF_INET, &unix.SockaddrInet4{Addr: addr.As4(), Port: port}
	}
	fd, err := s.newFD(family, unix.SOCK_DGRAM, 0)
	if err != nil {
		return 0, err
	}
	freebind.Allow(fd, addr)
	pathmtu.SetFD(fd)
	// A multicast datagram would go to every one of these sockets.
	if _ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0); addr.Is6() {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0)
	}
	share := func() error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) }
	if !first {
		return fd, cmp.Or(share(), os.NewSyscallError("bind", unix.Bind(fd, name)))
	}
	if err := unix.Bind(fd, name); err != nil {
		return 0, os.NewSyscallError("bind", err)
	}
	switch name, err = unix.Getsockname(fd); name := name.(type) {
	case *unix.SockaddrInet4:
		port = name.Port
	case *unix.SockaddrInet6:
		port = name.Port
	}
	s.addr = netip.AddrPortFrom(addr, uint16(port))
	return fd, cmp.Or(err, share())
}

func zoneIndex(zone string) uint32 {
	index, _ := strconv.Atoi(zone)
	if link, err := net.InterfaceByName(zone); err == nil {
		index = link.Index
	}
	return uint32(index)
}

// setBuffer passes the system's limit if it has the privilege, and goes up to it if not.
func setBuffer(fd, forced, plain, size int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, size)
	}
}

// steer gives the kernel the programs for a plan.
func (s *socket) steer(p plan) error {
	sorter := p.sorter()
	err := attach(s.rxSockets[0].fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, sorter)
	if s.routed != nil {
		err = errors.Join(err, s.routed.steer(sorter, p.networks))
	}
	return err
}

func attach(fd, level, option int, p program) error {
	raw, err := bpf.Assemble(p)
	if err != nil {
		return err
	}
	code := &unix.SockFprog{Len: uint16(len(raw)), Filter: (*unix.SockFilter)(unsafe.Pointer(&raw[0]))}
	return os.NewSyscallError("attaching a BPF program", unix.SetsockoptSockFprog(fd, level, option, code))
}

// follow keeps a handset's route up to date, or with nil forgets the address.
func (s *socket) follow(addr, via netip.Addr, h *handset) {
	switch {
	case s.routes == nil:
	case !via.IsValid():
		s.routes.Follow(addr, nil)
	default:
		s.routes.FollowVia(addr, via, h.route)
	}
}

func (s *socket) watch(ctx context.Context) {
	if s.routes != nil {
		s.routes.Run(ctx)
	}
}
