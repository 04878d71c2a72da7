//go:build linux

// Package testnet gives tests and benchmarks a real link to send over: a
// veth pair, from the caller's network namespace to one that holds the handsets.
//
//	t0 10.77.0.1, fd77::1  ----  r0 10.77.0.2, fd77::2, and behind it all of 10.78.0.0/16 and fd78::/64
package testnet

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"github.com/vishvananda/netns"
)

// Far is a network namespace beside the caller's. It lasts as long as the process.
type Far struct{ near, far netns.NsHandle }

// New makes an empty namespace. The caller must be in one of its own, in which only lo is up.
func New() (f *Far, err error) {
	if links, err := net.Interfaces(); err != nil || slices.ContainsFunc(links, leadsOut) {
		return nil, cmp.Or(err, errors.New("this is not an empty network namespace"))
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	f = &Far{}
	if f.near, err = netns.Get(); err != nil {
		return nil, err
	}
	if f.far, err = netns.New(); err != nil {
		return nil, err
	}
	enter(f.near)
	return f, nil
}

// Link makes a namespace as New does, and the link to it.
func Link() (*Far, error) {
	f, err := New()
	if err != nil {
		return nil, err
	}
	return f, f.Connect()
}

// Path names the namespace for ip(8).
func (f *Far) Path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), int(f.far)) }

func leadsOut(link net.Interface) bool { return link.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp }

// Connect makes the link, or makes it again after it was deleted. It waits for the kernel
// to notice the carrier, since until then what is sent is dropped.
func (f *Far) Connect() error {
	return errors.Join(
		Run("ip link add t0 type veth peer name r0 netns "+f.Path()+`
			ip addr add 10.77.0.1/24 dev t0
			ip addr add fd77::1/64 dev t0 nodad
			ip link set t0 up`),
		f.Run(`echo 1 >/proc/sys/net/ipv6/ip_nonlocal_bind
			echo 1 >/proc/sys/net/ipv4/conf/r0/accept_local
			ip addr add 10.77.0.2/24 dev r0
			ip addr add fd77::2/64 dev r0 nodad
			ip link set r0 up
			ip link set lo up
			ip route replace local 10.78.0.0/16 dev r0
			ip route replace local fd78::/64 dev lo`),
		Run(`ip route add 10.78.0.0/16 via 10.77.0.2
			ip route add fd78::/64 via fd77::2
			for try in $(seq 600); do ip link show t0 | grep -q 'state UP' && break; sleep 0.05; done`))
}

// Do runs body in the namespace. The sockets and processes that it makes stay there.
func (f *Far) Do(body func()) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	enter(f.far)
	defer enter(f.near)
	body()
}

func enter(namespace netns.NsHandle) {
	if err := netns.Set(namespace); err != nil {
		panic(err) // to go on would send from the wrong network
	}
}

// Run runs a shell script in the namespace.
func (f *Far) Run(script string) (err error) {
	f.Do(func() { err = Run(script) })
	return err
}

// Listen opens a UDP socket in the namespace.
func (f *Far) Listen(addr netip.AddrPort) (conn *net.UDPConn, err error) {
	f.Do(func() { conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)) })
	return conn, err
}

// Run runs a shell script, which stops at its first failure.
func Run(script string) error {
	if out, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", strings.Join(strings.Fields(script), " "), err, out)
	}
	return nil
}
