//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/bench/rig"
)

const (
	// emergencyRate is four times that of voice, so that a short call has enough packets for a p99.
	emergencyRate = 4 * voiceRate
	// patience is how late the last packet of a call may be.
	patience = 200 * time.Millisecond
)

// reception is what reached real sockets.
type reception struct {
	delays   []time.Duration
	expected int
}

func (h *reception) lost() int { return h.expected - len(h.delays) }

// quantile returns a delay in milliseconds.
func (h *reception) quantile(q float64) float64 {
	if slices.Sort(h.delays); len(h.delays) == 0 {
		return 0
	}
	return h.delays[int(q*float64(len(h.delays)-1))].Seconds() * 1000
}

func (h *reception) String() string {
	return fmt.Sprintf("lost %d of %d, delay p50 %.2f ms, p90 %.2f ms, p99 %.2f ms, longest %.2f ms",
		h.lost(), h.expected, h.quantile(0.5), h.quantile(0.9), h.quantile(0.99), h.quantile(1))
}

// emergency declares one with a single announcement, as a user without priority state, and talks in it.
func (b *bench) emergency(g *gateway, group int) (reception, error) {
	talker, now := member{group, 0}, time.Now()
	announcement := must(monp.Message{
		Type: monp.GroupAnnouncement, CallID: uint16(now.Unix()), CallType: monp.EmergencyGroupCall, Group: mc.GroupID(rig.GroupID(group)),
		SDP: "v=0\r\n", Refresh: time.Minute, Originator: b.id(talker), Changer: b.id(talker), Started: now, Changed: now,
	}.AppendBinary(nil))
	return b.call(g, talker, listeners(group), emergencyRate, *callLength, talker.tunnelled(monp.Port, announcement))
}

// call sends the announcement, if there is one, and then talks. It returns what the group's first listeners heard of both.
// They read only afterwards, so that they take no processor from the gateway.
func (b *bench) call(g *gateway, talker member, heardBy int, rate float64, d time.Duration, announcement []byte) (all reception, err error) {
	var conns []*net.UDPConn
	streams, err := b.streams(&g.relay, talker)
	for n := 1; n <= heardBy && err == nil; n++ {
		var conn *net.UDPConn
		conn, err = b.listener(member{talker.group, n}, talker)
		conns = append(conns, conn)
	}
	if err != nil {
		return all, err
	}
	start := time.Now()
	if announcement != nil {
		_, err = streams[0].conn.WriteToUDPAddrPort(announcement, streams[0].to)
		all.expected = heardBy
		time.Sleep(time.Second / voiceRate) // the first packet's sound takes that long
	}
	all.expected += heardBy * b.speak(streams, rate, d)
	time.Sleep(patience)
	for _, conn := range conns {
		all.delays = append(all.delays, delays(conn, start, announcement)...)
	}
	return all, err
}

// listener returns a member's socket, which keeps only one talker's packets, with their arrival times.
func (b *bench) listener(m, talker member) (*net.UDPConn, error) {
	conn, err := b.conn(m.addr())
	if err != nil {
		return nil, err
	}
	const innerSource = 8 + 12
	only := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: innerSource},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: binary.BigEndian.Uint32(talker.addr().Addr().AsSlice()), Jf: 1},
		{Code: unix.BPF_RET, K: packet.MaxSize},
		{Code: unix.BPF_RET},
	}
	raw, _ := conn.SyscallConn()
	_ = raw.Control(func(fd uintptr) {
		err = errors.Join(unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1), conn.SetReadBuffer(4<<20),
			unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(only)), Filter: &only[0]}))
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4<<20) // past rmem_max, for root
	})
	return conn, err
}

// delays reads what a socket holds, and returns each packet's time from the talker's system call to the listener's kernel.
func delays(conn *net.UDPConn, start time.Time, announcement []byte) (all []time.Duration) {
	var control struct {
		_  unix.Cmsghdr
		at unix.Timespec
	}
	buf := make([]byte, 2000)
	raw, _ := conn.SyscallConn()
	_ = raw.Control(func(fd uintptr) {
		for {
			n, _, _, _, err := unix.Recvmsg(int(fd), buf, unsafe.Slice((*byte)(unsafe.Pointer(&control)), unsafe.Sizeof(control)), 0)
			if err != nil {
				return
			}
			var sent int64
			if p, err := packet.Parse(buf[:n]); err == nil && p.Dst.Port() == voicePort {
				sent = int64(binary.BigEndian.Uint64(p.Payload[voiceSize-8:]))
			} else if bytes.Equal(buf[:n], announcement) {
				sent = start.UnixNano()
			}
			if sent >= start.UnixNano() {
				all = append(all, time.Duration(control.at.Nano()-sent))
			}
		}
	})
	return all
}
