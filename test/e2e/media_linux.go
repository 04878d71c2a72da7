package e2e

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"
)

// WatchDSCP asks the kernel for the marks that DSCP returns. Call it before the packets come.
func (p *Phone) WatchDSCP() *Phone {
	raw, err := p.Media.SyscallConn()
	Must(p.T, err)
	level, option := unix.IPPROTO_IP, unix.IP_RECVTOS
	if p.Addr.Addr().Is6() {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS
	}
	Must(p.T, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 1) }))
	Must(p.T, err)
	return p
}

// DSCP returns the mark on the next datagram.
func (p *Phone) DSCP() uint32 {
	p.T.Helper()
	Must(p.T, p.Media.SetReadDeadline(time.Now().Add(Patience)))
	control := make([]byte, 64)
	_, n, _, _, err := p.Media.ReadMsgUDP(make([]byte, 1<<16), control)
	Must(p.T, err)
	messages, err := unix.ParseSocketControlMessage(control[:n])
	if err != nil || len(messages) != 1 {
		p.T.Fatalf("control messages: %v, %v", messages, err)
	}
	if mark := messages[0].Data; len(mark) == 4 {
		return binary.NativeEndian.Uint32(mark) >> 2
	}
	return uint32(messages[0].Data[0] >> 2)
}
