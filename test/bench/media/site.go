//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/test/bench/rig"
	"example.com/iopsgw/test/testnet"
)

// The groups. Member 0 of each talks, and the others listen.
const (
	hundred = iota
	thousand
	busy // of 1,000 too: the routine traffic of an overload
	emergency
	firstSmall
	groups = firstSmall + 40
)

const (
	sinkPort  = 5004 // copies for it are counted and dropped as they come off the link
	realPort  = 5006 // copies for it reach a socket
	voiceSize = 80   // of RTP
	voiceRate = 50   // packets a second
)

var relayAddr = netip.MustParseAddr("10.77.0.1")

func smallGroups() (small []int) {
	for g := firstSmall; g < groups; g++ {
		small = append(small, g)
	}
	return small
}

func listeners(group int) int {
	return cmp.Or(map[int]int{hundred: 100, thousand: 1000, busy: 1000}[group], 10)
}

// member is a user, by their place in a group.
type member struct{ group, n int }

func (m member) addr() netip.AddrPort {
	port := uint16(sinkPort)
	if m.group == emergency || m == (member{busy, 1}) {
		port = realPort
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 78, byte(m.group*5 + m.n/250), byte(1 + m.n%250)}), port)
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

// bench is the network, and two gateways with the same users: one on each path.
type bench struct {
	ctx          context.Context
	dir          string
	far          *testnet.Far
	users        []member
	socket, fast *relay
	processes    []*rig.Process

	mu    sync.Mutex
	conns map[member]*net.UDPConn
}

func (b *bench) open() (err error) {
	if b.far, err = testnet.Link(); err != nil {
		return err
	}
	b.conns = map[member]*net.UDPConn{}
	for g := range groups {
		for n := range listeners(g) + 1 {
			b.users = append(b.users, member{g, n})
		}
	}
	err = b.far.Run(fmt.Sprintf(`nft 'table netdev sink { counter copies {}; chain in {
		type filter hook ingress device "r0" priority 0; udp dport %d counter name copies drop; }; }'`, sinkPort))
	if err == nil {
		b.socket, err = b.gateway("iopsgw, sockets", 0, false)
	}
	if err == nil {
		b.fast, err = b.gateway("iopsgw, fast path", 1, true)
	}
	return err
}

func (b *bench) close() {
	for _, p := range b.processes {
		p.Stop(syscall.SIGKILL)
	}
}

// gateway starts one with a plugin from a file, and has every user discovered.
func (b *bench) gateway(name string, n uint16, fast bool) (*relay, error) {
	dir, admin := filepath.Join(b.dir, fmt.Sprint("gateway", n)), fmt.Sprint("127.0.0.1:", 8080+n)
	sip, media := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), 5060+n), netip.AddrPortFrom(relayAddr, 5070+n)
	plugin, err := fs.ReadFile(policies.FS, "role-priority.wasm")
	if err = cmp.Or(err, os.Mkdir(dir, 0o700), os.WriteFile(filepath.Join(dir, "roles.wasm"), plugin, 0o600)); err != nil {
		return nil, err
	}
	p, err := rig.Serve(b.ctx, *program, dir, rig.Site(len(b.users), groups, func(n int) int { return b.users[n].group })+fmt.Sprintf(`
state_dir: state
sip: {listen: %q}
media: {listen: %q, ue_networks: [10.78.0.0/16], fast_path: %t,
  sender_kbps: {routine: 100000000, high: 100000000, emergency: 100000000}} # counted, but a flooder must fill the queues
admin: {listen: %q}
discovery: {period: 20m}
plugins: [{name: roles, path: roles.wasm, config: {calls: {commander: high}}}]
`, sip, media, fast, admin), admin)
	if err != nil {
		return nil, err
	}
	b.processes = append(b.processes, p)
	pool, err := rig.NewPool(sip, len(b.users))
	if err != nil {
		return nil, err
	}
	defer pool.Close()
	return &relay{name, p, func(int) uint16 { return media.Port() }, true}, pool.Each(16, func(h *rig.Handset) error {
		if err := h.Register(); err != nil {
			return err
		}
		return h.Discover(b.users[h.N].addr(), b.users[h.N].group, false)
	})
}

// conn returns a member's socket.
func (b *bench) conn(m member) (conn *net.UDPConn, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.conns[m] == nil {
		b.conns[m], err = b.far.Listen(m.addr())
	}
	return b.conns[m], err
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

// stream is a talker's voice, on its way to a relay.
type stream struct {
	conn     *net.UDPConn
	to       netip.AddrPort
	datagram []byte
	rtp      []byte // its end
	sent     int
}

func (b *bench) streams(r *relay, talkers ...member) (all []*stream, err error) {
	for _, m := range talkers {
		s := &stream{to: netip.AddrPortFrom(relayAddr, r.port(m.group)), datagram: make([]byte, voiceSize)}
		copy(s.datagram, "\x80\x60\x00\x00\x00\x00\x00\x00\x00\x00\x03\xe8")
		if r.tunnels {
			s.datagram = m.tunnelled(5000, s.datagram)
		}
		if s.conn, err = b.conn(m); err != nil {
			return nil, err
		}
		s.rtp, all = s.datagram[len(s.datagram)-voiceSize:], append(all, s)
	}
	return all, nil
}

// speak sends rate packets a second, evenly spaced and from each stream in turn. It returns how many that were.
func (b *bench) speak(streams []*stream, rate float64, d time.Duration) (packets int) {
	for start := time.Now(); packets < int(rate*d.Seconds()) && time.Since(start) < d+time.Second && b.ctx.Err() == nil; packets++ {
		if early := time.Duration(float64(packets)/rate*float64(time.Second)) - time.Since(start); early > 0 {
			pause := unix.NsecToTimespec(int64(early)) // Go's own timers round up to a millisecond
			_ = unix.Nanosleep(&pause, nil)
		}
		s := streams[packets%len(streams)]
		s.sent++
		binary.BigEndian.PutUint16(s.rtp[2:], uint16(s.sent))
		binary.BigEndian.PutUint32(s.rtp[4:], uint32(s.sent*960))
		binary.BigEndian.PutUint64(s.rtp[voiceSize-8:], uint64(time.Now().UnixNano()))
		_, _ = s.conn.WriteToUDPAddrPort(s.datagram, s.to) // a failure shows as loss
	}
	return packets
}
