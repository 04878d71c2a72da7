package mcast

import (
	"net/netip"
	"testing"
	"time"

	"example.com/iopsgw/test/testenv"
)

func TestTwoGroupsOnOnePortStayApart(t *testing.T) {
	testenv.InNamespace(t, func() {
		check := func(err error) {
			if t.Helper(); err != nil {
				t.Fatal(err)
			}
		}
		for _, command := range []string{
			"link add near type veth peer name far", "addr add 192.0.2.1/24 dev near", "addr add 2001:db8::1/64 dev near nodad", "link set near up", "link set far up",
			"route replace multicast ff00::/8 dev near table local", // which the kernel adds only after a moment
		} {
			testenv.IP(t, command)
		}
		ifi, err := Interface("near")
		check(err)
		for own, groups := range map[string][]string{
			"192.0.2.1": {"239.20.0.1:5080", "239.20.0.2:5080"}, "2001:db8::1": {"[ff15::1]:5080", "[ff15::2]:5080"},
		} {
			self, listeners := netip.MustParseAddr(own), map[string]*Listener{}
			for _, group := range groups {
				listeners[group], err = Join(netip.MustParseAddrPort(group), "", self)
				check(err)
			}
			sender, err := Open(self, ifi, 1)
			check(err)
			for _, to := range append([]string{netip.AddrPortFrom(self, 5080).String()}, groups...) {
				_, err = sender.WriteToUDPAddrPort([]byte(to), netip.MustParseAddrPort(to))
				check(err)
			}
			for group, l := range listeners {
				b := make([]byte, 100)
				check(l.SetReadDeadline(time.Now().Add(20 * time.Second)))
				if n, err := l.Read(b); err != nil || string(b[:n]) != group {
					t.Errorf("%s heard %q, %v", group, b[:n], err)
				}
				l.Close()
			}
		}
	})
}
