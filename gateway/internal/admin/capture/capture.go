// Package capture records the packets that reach the media socket, as pcapng.
// SIP is never captured, since it carries digests.
package capture

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
)

// Bounds on one capture.
const (
	MaxDuration = 10 * time.Minute
	MaxPackets  = 1_000_000
	maxBytes    = 256 << 20
	backlog     = 4096 // packets that wait for the reader; more are left out, and counted
)

// From the pcapng specification.
const (
	sectionHeader        = 0x0a0d0d0a
	interfaceDescription = 1
	interfaceStatistics  = 5
	enhancedPacket       = 6
	byteOrderMagic       = 0x1a2b3c4d
	linkTypeRaw          = 101 // IPv4 or IPv6, with no header before it
	optionComment        = 1
	optionInterfaceDrops = 5
)

var order = binary.LittleEndian

type packet struct {
	time time.Time
	from netip.AddrPort
	data []byte
	fate traffic.Drop
}

// Capture is one recording.
type Capture struct {
	from    netip.Addr
	packets chan packet
	missed  atomic.Uint64
	total   *atomic.Uint64
}

// New returns a capture of what one address sends or, with the zero address, of everything.
// It adds one to missed for each packet that its reader is too slow for.
func New(from netip.Addr, missed *atomic.Uint64) *Capture {
	return &Capture{from: from, packets: make(chan packet, backlog), total: missed}
}

// Tap is a distribution.Tap.
func (c *Capture) Tap(now time.Time, from netip.AddrPort, datagram []byte, fate traffic.Drop) {
	switch {
	case c.from.IsValid() && from.Addr() != c.from:
	case len(c.packets) == backlog:
		c.missed.Add(1)
		c.total.Add(1)
	default:
		c.packets <- packet{now, from, bytes.Clone(datagram), fate} // the packet path is the only sender
	}
}

// Write writes the file until ctx ends or it has that many packets. Each is the tunnelled
// packet, with a comment that gives the tunnel's source and the reason for any drop.
func (c *Capture) Write(ctx context.Context, to io.Writer, packets int) error {
	w := bufio.NewWriterSize(to, 64<<10)
	block(w, sectionHeader, order.AppendUint64(words(byteOrderMagic, 1), ^uint64(0))) // version 1.0, of unknown length
	block(w, interfaceDescription, words(linkTypeRaw, 0))

	for size := 0; packets > 0 && size < maxBytes && ctx.Err() == nil; {
		if len(c.packets) == 0 {
			if err := w.Flush(); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
		case p := <-c.packets:
			comment := fmt.Sprint("from ", p.from)
			if p.fate != traffic.Pass {
				comment += ", dropped: " + p.fate.String()
			}
			body := append(stamp(p.time), words(uint32(len(p.data)), uint32(len(p.data)))...)
			size += block(w, enhancedPacket, option(padded(body, p.data), optionComment, []byte(comment)))
			packets--
		}
	}
	if packets > 0 { // those that still wait were wanted too
		c.missed.Add(uint64(len(c.packets)))
	}
	block(w, interfaceStatistics, option(stamp(time.Now()), optionInterfaceDrops, order.AppendUint64(nil, c.missed.Load())))
	return w.Flush()
}

// block writes a block and returns its size. An error stays in w.
func block(w *bufio.Writer, kind uint32, body []byte) int {
	size := uint32(12 + len(body))
	_, _ = w.Write(order.AppendUint32(append(words(kind, size), body...), size))
	return int(size)
}

// stamp starts a block with the interface, and the time in microseconds.
func stamp(t time.Time) []byte { return words(0, uint32(t.UnixMicro()>>32), uint32(t.UnixMicro())) }

// option appends a block's one option, and the end of options.
func option(b []byte, code uint16, value []byte) []byte {
	b = order.AppendUint16(order.AppendUint16(b, code), uint16(len(value)))
	return order.AppendUint32(padded(b, value), 0)
}

func padded(b, data []byte) []byte { return append(append(b, data...), make([]byte, -len(data)&3)...) }

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = order.AppendUint32(b, v)
	}
	return b
}
