//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/bench/rig"
	"example.com/iopsgw/test/testnet"
)

// The groups. Member 0 of each talks, and the others listen.
const (
	hundred = iota
	thousand
	busy  // of 1,000 too: most floods are in this one
	texts // of 100, for short data
	firstSmall
	firstEmergency = firstSmall + 40 // each emergency is the first in its group
	groups         = firstEmergency + 20
)

const (
	sinkPort  = 5004 // copies for it are counted and dropped as they come off the link
	realPort  = 5006 // copies for it reach a socket
	voicePort = 5000 // inside the tunnel
	voiceSize = 80   // of RTP
	voiceRate = 50   // packets a second
)

var relayAddr = netip.MustParseAddr("10.77.0.1")

func smallGroups() (small []int) {
	for g := firstSmall; g < firstEmergency; g++ {
		small = append(small, g)
	}
	return small
}

func listeners(group int) int {
	return cmp.Or(map[int]int{hundred: 100, thousand: 1000, busy: 1000, texts: 100}[group], 10)
}

// member is a user, by their place in a group.
type member struct{ group, n int }

func (m member) addr() netip.AddrPort {
	port := uint16(sinkPort)
	if m.group >= firstEmergency || m == (member{busy, 1}) {
		port = realPort
	}
	subnet := m.group + 4*min(m.group, firstSmall) + m.n/250
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 78, byte(subnet), byte(1 + m.n%250)}), port)
}

// tunnelled returns the whole packet in which the member sends a payload to a port of their group.
func (m member) tunnelled(port uint16, payload []byte) []byte {
	whole, _ := packet.Packet{Src: m.addr(), Dst: netip.AddrPortFrom(rig.GroupAddress(m.group), port), Payload: payload}.AppendBinary(nil)
	return whole
}

// relay is a running program that copies each group's packets to its listeners.
type relay struct {
	name    string
	process *rig.Process
	port    func(group int) uint16
	tunnels bool
}

// gateway is a relay that is ours.
type gateway struct {
	relay
	path string // as its status names it
	sip  netip.AddrPort
	pool *rig.Pool
}

// bench is the network, and a gateway on each path. All have the same users.
type bench struct {
	ctx      context.Context
	dir      string
	far      *testnet.Far
	users    []member
	gateways []*gateway

	mu    sync.Mutex
	conns map[netip.AddrPort]*net.UDPConn
}

func (b *bench) open() (err error) {
	if b.far, err = testnet.Link(); err != nil {
		return err
	}
	b.conns = map[netip.AddrPort]*net.UDPConn{}
	for g := range groups {
		for n := range listeners(g) + 1 {
			b.users = append(b.users, member{g, n})
		}
	}
	err = b.far.Run(fmt.Sprintf(`nft 'table netdev sink { counter copies {}; chain in {
		type filter hook ingress device "r0" priority 0; udp dport %d counter name copies drop; }; }'`, sinkPort))
	for _, path := range strings.Split(*paths, ",") {
		if err == nil {
			err = b.startGateway(path)
		}
	}
	return err
}

func (b *bench) close() {
	for _, g := range b.gateways {
		g.process.Stop(syscall.SIGKILL)
	}
}

// pathNames are the headings of the paths.
var pathNames = map[string]string{"sockets": "Sockets", "packet-socket": "Packet socket", "ebpf": "eBPF"}

// startGateway starts one with a plugin from a file, and has every user discovered.
func (b *bench) startGateway(path string) error {
	n := uint16(len(b.gateways))
	dir, admin, binary := filepath.Join(b.dir, path), fmt.Sprint("127.0.0.1:", 8080+n), *program
	sip, media := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), 5060+n), netip.AddrPortFrom(relayAddr, 5070+n)
	plugin, err := fs.ReadFile(policies.FS, "role-priority.wasm")
	if err = cmp.Or(err, os.Mkdir(dir, 0o700), os.WriteFile(filepath.Join(dir, "roles.wasm"), plugin, 0o600)); err == nil && path == "packet-socket" {
		binary = filepath.Join(dir, "iopsgw")
		err = os.WriteFile(binary, fmt.Appendf(nil, "#!/bin/sh\nexec setpriv --bounding-set -bpf,-sys_admin %q \"$@\"\n", *program), 0o700)
	}
	if err != nil {
		return err
	}
	process, err := rig.Serve(b.ctx, binary, dir, b.directory()+fmt.Sprintf(`
state_dir: state
sip: {listen: %q}
media: {listen: %q, ue_networks: [10.78.0.0/16], fast_path: %t,
  sender_kbps: {routine: 100000000, high: 1000}} # a routine flooder is counted, but must fill the queues
admin: {listen: %q}
discovery: {period: 20m}
plugins: [{name: roles, path: roles.wasm, config: {calls: {commander: high}}}]
`, sip, media, path != "sockets", admin), admin)
	if err != nil {
		return err
	}
	if log, _ := os.ReadFile(process.Log); strings.Contains(string(log), "the fast path is off") ||
		strings.Contains(string(log), "does without eBPF") != (path == "packet-socket") {
		process.Stop(syscall.SIGKILL)
		return fmt.Errorf("the gateway is not on the path %s:\n%s", path, log)
	}
	g := &gateway{relay: relay{pathNames[path], process, func(int) uint16 { return media.Port() }, true}, path: path, sip: sip}
	b.gateways = append(b.gateways, g)
	if g.pool, err = rig.NewPool(sip, len(b.users)); err != nil {
		return err
	}
	return g.pool.Each(16, func(h *rig.Handset) error {
		if err := h.Register(); err != nil {
			return err
		}
		return b.discover(h, false)
	})
}

func service(group int) mc.Service {
	if group == texts {
		return mc.MCData
	}
	return mc.MCPTT
}

// directory returns the groups and users of a config.
func (b *bench) directory() string {
	var s strings.Builder
	fmt.Fprintf(&s, "realm: %s\ngroups:\n", rig.Realm)
	for g := range groups {
		fmt.Fprintf(&s, "  - {id: %q, service: %s, address: %s}\n", rig.GroupID(g), service(g), rig.GroupAddress(g))
	}
	s.WriteString("users:\n")
	for n, m := range b.users {
		fmt.Fprintf(&s, "  - {id: unit%d, password: %s, agency: fire, %s_id: %q, groups: [%q], may_request_priority: true}\n",
			n, rig.Password, service(m.group), rig.ServiceID(n), rig.GroupID(m.group))
	}
	return s.String()
}

func (b *bench) discover(h *rig.Handset, priority bool) error {
	m := b.users[h.N]
	return h.Publish("iops-discovery", "application/vnd.iopsgw+xml", fmt.Sprintf(
		`<discovery-request xmlns="urn:iopsgw:1" service="%s" id="%s" priority="%t"><connectivity address="%s" port="%d"/><group id="%s" address="%s"/></discovery-request>`,
		service(m.group), rig.ServiceID(h.N), priority, m.addr().Addr(), m.addr().Port(), rig.GroupID(m.group), rig.GroupAddress(m.group)))
}

func (b *bench) id(m member) mc.ServiceID {
	return mc.ServiceID(rig.ServiceID(slices.Index(b.users, m)))
}

// conn returns the socket at a handset's address.
func (b *bench) conn(addr netip.AddrPort) (conn *net.UDPConn, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.conns[addr] == nil {
		b.conns[addr], err = b.far.Listen(addr)
	}
	return b.conns[addr], err
}

// copies returns the count of the sink.
func (b *bench) copies() (n int, err error) {
	var out []byte
	b.far.Do(func() { out, err = exec.Command("nft", "list counter netdev sink copies").Output() })
	_, count, _ := strings.Cut(string(out), "packets")
	_, scanErr := fmt.Sscan(count, &n)
	return n, cmp.Or(err, scanErr)
}

// settled returns the count of the sink, once that has stopped rising.
func (b *bench) settled() (n int, err error) {
	for last := -1; n != last && err == nil; {
		time.Sleep(100 * time.Millisecond)
		last = n
		n, err = b.copies()
	}
	return n, err
}
