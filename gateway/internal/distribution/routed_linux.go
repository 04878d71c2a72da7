package distribution

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/sdk/mc"
)

// routedInterface takes the handsets' plain packets off an interface, by packet sockets. A TUN
// device would not do: the kernel routes no packet for a group to one without a multicast router.
//
// The sockets are bound to no interface, and their filter names it. So it may come late, or be deleted and made again.
type routedInterface struct {
	name     string
	rxQueues []int
	log      *slog.Logger

	// As last told to the kernel.
	index          int
	sorter, filter program
}

func (s *socket) openRouted(o Options) error {
	r, group := &routedInterface{name: o.Routed, log: o.Log}, 0
	for l := range rxQueues {
		fd, err := s.newFD(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
		if err != nil {
			return err
		}
		everything := &unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})}
		err = cmp.Or(attach(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, refuse), unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.Bind(fd, everything), join(fd, &group, l == 0), s.addRxSocket(fd, l, true))
		if err != nil {
			return err
		}
		r.rxQueues = append(r.rxQueues, fd)
	}
	s.routed = r

	raw := func(family int) func(mc.Class) (int, error) {
		return func(mc.Class) (int, error) { return s.newFD(family, unix.SOCK_RAW, unix.IPPROTO_RAW) }
	}
	if o.Listen.Addr().Is6() {
		if err := s.addTxSockets(routed6, raw(unix.AF_INET6)); err != nil {
			return err
		}
	}
	return cmp.Or(s.addTxSockets(routed4, raw(unix.AF_INET)), r.steer(plan{}.sorter(), o.Networks))
}

// join puts a packet socket in a group that a program sorts packets among. The first socket makes the group.
func join(fd int, group *int, first bool) error {
	if !first {
		return unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT, *group)
	}
	// Linux before 6.2 shows the group every copy that is sent too, and the filter refuses them.
	const kind = unix.PACKET_FANOUT_CBPF | unix.PACKET_FANOUT_FLAG_IGNORE_OUTGOING
	err := unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT, (kind|unix.PACKET_FANOUT_FLAG_UNIQUEID)<<16)
	if err == nil {
		*group, err = unix.GetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT)
	}
	return os.NewSyscallError("packet fanout", err)
}

// warnOfForwarding looks for the one setting with which handsets' packets would pass the gateway by.
func warnOfForwarding(name string, log *slog.Logger) {
	for _, version := range []string{"ipv4", "ipv6"} {
		if on, _ := os.ReadFile("/proc/sys/net/" + version + "/conf/" + name + "/forwarding"); strings.HasPrefix(string(on), "1") {
			log.Warn("the kernel forwards what arrives on the routed interface; unless a firewall rule stops that, "+
				"packets between handsets arrive twice, and one copy is not checked", "interface", name, "version", version)
		}
	}
}

// steer brings the programs up to date, with a plan and with this machine's interfaces and addresses.
func (r *routedInterface) steer(sorter program, networks []netip.Prefix) error {
	if !slices.Equal(sorter, r.sorter) {
		if err := attach(r.rxQueues[0], unix.SOL_PACKET, unix.PACKET_FANOUT_DATA, sorter); err != nil {
			return err
		}
		r.sorter = sorter
	}
	links, linksErr := net.Interfaces()
	addrs, addrsErr := net.InterfaceAddrs()
	if err := cmp.Or(linksErr, addrsErr); err != nil {
		return fmt.Errorf("%s: %w", r.name, err)
	}
	i := slices.IndexFunc(links, func(l net.Interface) bool { return l.Name == r.name })
	if i < 0 {
		return nil // this runs again when an interface comes
	}
	link := links[i]
	var own []netip.Prefix
	for _, addr := range addrs {
		prefix, err := netip.ParsePrefix(addr.String())
		if err == nil && slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(prefix.Addr()) }) {
			own = append(own, netip.PrefixFrom(prefix.Addr(), prefix.Addr().BitLen()))
		}
	}
	var errs []error
	if link.Index != r.index { // or else the network card would filter out the groups
		r.index = link.Index
		warnOfForwarding(r.name, r.log)
		errs = append(errs, unix.SetsockoptPacketMreq(r.rxQueues[0], unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP,
			&unix.PacketMreq{Ifindex: int32(link.Index), Type: unix.PACKET_MR_ALLMULTI}))
	}
	if filter := routedFilter(link.Index, networks, own); !slices.Equal(filter, r.filter) {
		r.filter = filter
		for _, fd := range r.rxQueues {
			errs = append(errs, attach(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, filter))
		}
	}
	return errors.Join(errs...)
}
