//go:build linux

package main

import (
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/bench/rig"
)

// flood is a kind of overload. It is offered at ten times what can be sent, or else as fast as a core can.
type flood struct {
	row, title string
	senders    int
	group      int
	datagram   func(*bench, member) []byte

	tenfold  bool
	shaped   bool // the link is the limit, and not the processor
	priority bool // the senders are in priority state
	stranger bool // they send from ports that nobody has discovered
	sip      bool // to the SIP port
}

var floods = []flood{
	{row: "talkers", title: "40 talkers, ten times what the core can send", senders: 40, group: busy, datagram: speech, tenfold: true},
	{row: "shaped", title: "40 talkers, ten times a link of 100 Mbit/s", senders: 40, group: busy, datagram: speech, tenfold: true, shaped: true},
	{row: "priority", title: "40 priority users, ten times what the core can send", senders: 40, group: busy, datagram: speech, tenfold: true, priority: true},
	{row: "large", title: "40 senders of 8,000 bytes, ten times what the core can send", senders: 40, group: busy, datagram: large, tenfold: true},
	{row: "one", title: "One talker with no limit on their rate", senders: 1, group: busy, datagram: speech},
	{row: "over-rate", title: "One priority user, over their rate", senders: 1, group: busy, datagram: speech, priority: true},
	{row: "private", title: "40 senders of one-to-one packets", senders: 40, group: busy, datagram: private},
	{row: "control", title: "40 senders of call control", senders: 40, group: busy, datagram: probe},
	{row: "data", title: "40 senders of short data", senders: 40, group: texts, datagram: text},
	{row: "strangers", title: "500 unknown senders", senders: 500, group: busy, datagram: speech, stranger: true},
	{row: "sip", title: "SIP requests", senders: 1, datagram: register, sip: true},
}

const (
	flatOut = 1e7 // sends a second: more than a core can
	burst   = 16  // datagrams in each of those
)

func speech(_ *bench, m member) []byte { return m.tunnelled(voicePort, voice(voiceSize)) }
func large(_ *bench, m member) []byte  { return m.tunnelled(voicePort, voice(8000)) }

func private(_ *bench, m member) []byte {
	to := netip.AddrPortFrom(member{m.group, m.n + 500}.addr().Addr(), voicePort)
	return must(packet.Packet{Src: m.addr(), Dst: to, Payload: voice(voiceSize)}.AppendBinary(nil))
}

func probe(_ *bench, m member) []byte {
	return m.tunnelled(monp.Port, must(monp.Message{Type: monp.GroupProbe, Group: mc.GroupID(rig.GroupID(m.group))}.AppendBinary(nil)))
}

func text(b *bench, m member) []byte {
	return m.tunnelled(monp.Port, must((&sds.Message{
		Time: time.Now().Truncate(time.Second), Conversation: uuid.New(), ID: uuid.New(), Sender: b.id(m), Group: mc.GroupID(rig.GroupID(m.group)),
		Payloads: []sds.Payload{{Type: sds.Text, Data: []byte("Water is low on the east side")}},
	}).AppendBinary(nil)))
}

func register(b *bench, m member) []byte {
	return fmt.Appendf(nil, "REGISTER sip:%s SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;rport;branch=z9hG4bKflood\r\nMax-Forwards: 70\r\n"+
		"From: <%s>;tag=1\r\nTo: <%[2]s>\r\nCall-ID: flood\r\nCSeq: 1 REGISTER\r\nContent-Length: 0\r\n\r\n", rig.Realm, b.id(m))
}

// must is for coding what is written in this program.
func must(coded []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return coded
}

// member returns the flood's nth sender. The first two of the group are a routine talker and their listener.
func (f flood) member(n int) member { return member{f.group, 2 + n} }

func (f flood) streams(b *bench, g *gateway) (all []*stream, err error) {
	for n := range f.senders {
		m := f.member(n)
		s := &stream{to: netip.AddrPortFrom(relayAddr, g.port(m.group)), datagram: f.datagram(b, m)}
		switch {
		case f.sip:
			s.to = g.sip
			s.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(g.sip.Addr(), 0)))
		case f.stranger:
			s.conn, err = b.conn(netip.AddrPortFrom(m.addr().Addr(), 9))
		default:
			s.conn, err = b.conn(m.addr())
		}
		if err != nil {
			return nil, err
		}
		if all = append(all, s); !f.tenfold {
			s.repeat(burst)
		}
	}
	return all, nil
}

func (f flood) setPriority(b *bench, g *gateway, on bool) error {
	return g.pool.Each(16, func(h *rig.Handset) error {
		if m := b.users[h.N]; f.priority && m.group == f.group && m.n >= f.member(0).n && m.n < f.member(f.senders).n {
			return b.discover(h, on)
		}
		return nil
	})
}
