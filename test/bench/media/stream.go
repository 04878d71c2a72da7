//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// stream is one sender's datagrams, on their way to a relay.
type stream struct {
	conn     *net.UDPConn
	to       netip.AddrPort
	datagram []byte
	rtp      []byte // its end, if that is voice
	control  []byte // has the kernel split the datagram
	sent     int
}

// voice returns RTP of that size.
func voice(size int) []byte {
	return append([]byte("\x80\x60\x00\x00\x00\x00\x00\x00\x00\x00\x03\xe8"), make([]byte, size-12)...)
}

// streams returns each talker's voice.
func (b *bench) streams(r *relay, talkers ...member) (all []*stream, err error) {
	for _, m := range talkers {
		s := &stream{to: netip.AddrPortFrom(relayAddr, r.port(m.group)), datagram: voice(voiceSize)}
		if r.tunnels {
			s.datagram = m.tunnelled(voicePort, s.datagram)
		}
		if s.conn, err = b.conn(m.addr()); err != nil {
			return nil, err
		}
		s.rtp, all = s.datagram[len(s.datagram)-voiceSize:], append(all, s)
	}
	return all, nil
}

// repeat makes each send that many datagrams (UDP_SEGMENT). Only so can one core send more than the gateway can read.
func (s *stream) repeat(times int) {
	s.control = make([]byte, unix.CmsgSpace(2))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&s.control[0]))
	header.Level, header.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(s.control[unix.CmsgLen(0):], uint16(len(s.datagram)))
	s.datagram, s.rtp = bytes.Repeat(s.datagram, times), nil
}

// speak sends rate times a second, evenly spaced and from each stream in turn. It returns how often that was.
func (b *bench) speak(streams []*stream, rate float64, d time.Duration) (sends int) {
	limit := d + time.Second // a talker who is late catches up
	if rate == flatOut {
		limit = d
	}
	for start := time.Now(); sends < int(rate*d.Seconds()) && time.Since(start) < limit && b.ctx.Err() == nil; sends++ {
		if early := time.Duration(float64(sends)/rate*float64(time.Second)) - time.Since(start); early > 0 {
			pause := unix.NsecToTimespec(int64(early)) // Go's own timers round up to a millisecond
			_ = unix.Nanosleep(&pause, nil)
		}
		s := streams[sends%len(streams)]
		if s.sent++; s.rtp != nil {
			binary.BigEndian.PutUint16(s.rtp[2:], uint16(s.sent))
			binary.BigEndian.PutUint32(s.rtp[4:], uint32(s.sent*960))
			binary.BigEndian.PutUint64(s.rtp[voiceSize-8:], uint64(time.Now().UnixNano()))
		}
		_, _, _ = s.conn.WriteMsgUDPAddrPort(s.datagram, s.control, s.to) // a failure shows as loss
	}
	return sends
}
