//go:build linux

package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/bench/rig"
	"example.com/iopsgw/test/testnet"
)

const (
	busyTalkers = 40
	margin      = 1.15 // for the machine running faster later on
	mostPackets = 1e6  // a second: more than one core can offer

	// lead is how long the routine traffic has run when the emergency is declared.
	lead = 1500 * time.Millisecond
)

// overload is a row of an emergency call's loss and delay, with and without routine traffic.
// That is twice what the gateway can send, from many talkers to a group of 1,000.
type overload struct {
	shaped bool // the link is the limit, and not the processor
	flood  bool // it is one talker, as fast as they can
}

// reception is what reached real sockets.
type reception struct {
	delays   []time.Duration
	expected int
}

func (h *reception) add(other reception) {
	h.delays, h.expected = append(h.delays, other.delays...), h.expected+other.expected
}

// quantile returns a delay in milliseconds.
func (h *reception) quantile(q float64) float64 {
	if slices.Sort(h.delays); len(h.delays) == 0 {
		return 0
	}
	return h.delays[int(q*float64(len(h.delays)-1))].Seconds() * 1000
}

func (h *reception) String() string {
	return fmt.Sprintf("lost %d of %d, delay p50 %.2f ms, p99 %.2f ms", h.expected-len(h.delays), h.expected, h.quantile(0.5), h.quantile(0.99))
}

func (o overload) measure(b *bench) (err error) {
	title, talkers := "routine traffic offers twice what the gateway can send", make([]member, busyTalkers)
	for i := range talkers {
		talkers[i] = member{busy, 2 + i}
	}
	switch {
	case o.flood:
		title, talkers = "one routine talker sends as fast as a core can", talkers[:1]
	case o.shaped:
		title = "routine traffic offers twice what a link of 100 Mbit/s can carry"
		defer func() { err = cmp.Or(err, testnet.Run("tc qdisc del dev t0 root")) }()
		if err := testnet.Run("tc qdisc add dev t0 root handle 1: tbf rate 100mbit burst 16k limit 1m; tc qdisc add dev t0 parent 1:1 pfifo_fast"); err != nil {
			return err
		}
	}
	fmt.Printf("\nAn emergency call to 10 listeners, while %s\n", title)
	for _, r := range []*relay{b.socket, b.fast} {
		if err := o.compare(b, r, talkers); err != nil {
			return err
		}
	}
	return nil
}

func (o overload) compare(b *bench, r *relay, talkers []member) error {
	routine, err := b.streams(r, talkers...)
	if err != nil {
		return err
	}
	rate := mostPackets
	if !o.flood {
		// Reading a surplus costs too, so a second try, with less of one, comes nearer to what can be sent.
		rate = 5000
		for range 2 {
			_, most, err := b.load(routine, rate, time.Second)
			if err != nil {
				return err
			}
			rate = margin * 2 * most / float64(listeners(busy))
		}
	}
	var idle, loaded, other reception
	var offered, sent []float64
	for range max(1, *rounds/2) {
		h, err := b.emergency(r)
		if err != nil {
			return err
		}
		idle.add(h)

		var running sync.WaitGroup
		var loadErr, otherErr error
		running.Go(func() {
			var in, out float64
			in, out, loadErr = b.load(routine, rate, lead+*length+100*time.Millisecond)
			offered, sent = append(offered, in), append(sent, out)
		})
		time.Sleep(lead)
		running.Go(func() {
			var h reception
			h, otherErr = b.call(r, member{busy, 0}, 1)
			other.add(h)
		})
		h, err = b.emergency(r)
		if running.Wait(); cmp.Or(err, loadErr, otherErr) != nil {
			return errors.Join(err, loadErr, otherErr)
		}
		loaded.add(h)
	}
	rise := loaded.quantile(0.99) - idle.quantile(0.99)
	fmt.Printf("  %s: %.0f copies/s offered, %.0f sent\n    idle:   %s\n    loaded: %s\n    loss %s; p99 rises by %.2f ms, %s\n    a routine talker in the busy group: %s\n",
		r.name, rig.Median(offered), rig.Median(sent), &idle, &loaded,
		rig.Against(float64(loaded.expected-len(loaded.delays)), 0), rise, rig.Against(rise, 5), &other)
	return nil
}

// load talks in the busy group, and returns the copies a second that it asked for and that
// arrived meanwhile. Then it waits until the gateway has sent or shed the rest.
func (b *bench) load(streams []*stream, rate float64, d time.Duration) (offered, sent float64, err error) {
	before, beforeErr := b.copies()
	start := time.Now()
	packets := b.speak(streams, rate, d)
	after, err := b.copies()
	seconds := time.Since(start).Seconds()
	offered, sent = float64(packets*listeners(busy))/seconds, float64(after-before)/seconds
	_, settleErr := b.settled()
	return offered, sent, cmp.Or(beforeErr, err, settleErr, b.ctx.Err())
}

// emergency declares one, as a user without priority state, and talks in it.
func (b *bench) emergency(r *relay) (reception, error) {
	talker, now := member{emergency, 0}, time.Now()
	self := mc.ServiceID(rig.ServiceID(slices.Index(b.users, talker)))
	announcement, err := monp.Message{
		Type: monp.GroupAnnouncement, CallID: uint16(now.Unix()), CallType: monp.EmergencyGroupCall, Group: mc.GroupID(rig.GroupID(emergency)),
		SDP: "v=0\r\n", Refresh: time.Minute, Originator: self, Changer: self, Started: now, Changed: now,
	}.AppendBinary(nil)
	if err != nil {
		return reception{}, err
	}
	conn, err := b.conn(talker)
	if err == nil {
		_, err = conn.WriteToUDPAddrPort(talker.tunnelled(monp.Port, announcement), netip.AddrPortFrom(relayAddr, r.port(emergency)))
	}
	if err != nil {
		return reception{}, err
	}
	return b.call(r, talker, listeners(emergency))
}

// call talks for a round, and returns what the group's first listeners heard of it.
func (b *bench) call(r *relay, talker member, heardBy int) (all reception, err error) {
	var conns []*net.UDPConn
	streams, err := b.streams(r, talker)
	for n := 1; n <= heardBy && err == nil; n++ {
		var conn *net.UDPConn
		conn, err = b.conn(member{talker.group, n})
		conns = append(conns, conn)
	}
	if err != nil {
		return all, err
	}
	heard, start := make(chan []time.Duration), time.Now()
	for _, conn := range conns {
		raw, _ := conn.SyscallConn()
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) })
		_ = conn.SetReadBuffer(4 << 20)
		_ = conn.SetReadDeadline(start.Add(*length + 500*time.Millisecond))
		go func() { heard <- listen(conn, talker, start) }()
	}
	all.expected = heardBy * b.speak(streams, voiceRate, *length)
	for range conns {
		all.delays = append(all.delays, <-heard...)
	}
	return all, nil
}

// listen returns the delay of each of a talker's packets: from their system call to the listener's kernel.
func listen(conn *net.UDPConn, talker member, since time.Time) (delays []time.Duration) {
	var control struct {
		_  unix.Cmsghdr
		at unix.Timespec
	}
	buf := make([]byte, 2000)
	for {
		n, _, _, _, err := conn.ReadMsgUDPAddrPort(buf, unsafe.Slice((*byte)(unsafe.Pointer(&control)), unsafe.Sizeof(control)))
		if err != nil {
			return delays
		}
		p, err := packet.Parse(buf[:n])
		if err != nil || p.Src != talker.addr() || p.Dst.Port() == monp.Port {
			continue
		}
		if spoken := int64(binary.BigEndian.Uint64(p.Payload[voiceSize-8:])); spoken >= since.UnixNano() {
			delays = append(delays, time.Duration(control.at.Nano()-spoken))
		}
	}
}
