package client

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/client/internal/shortdata"
	"example.com/iopsgw/sdk/mc"
)

const maxConversations = 64 // in one announcement

func (e *engine) sendMessage(now time.Time, m Message) (Message, error) {
	if err := e.usable(mc.MCData, m.To); err != nil {
		return Message{}, err
	}
	e.namedAnew(now, mc.MCData, m.To)
	m.ID, m.From, m.Sent = e.newID(), e.cfg.MCDataID, time.Unix(now.Unix(), 0).UTC()
	if m.Conversation == (MessageID{}) {
		m.Conversation = e.newID()
	}
	msg := m.wire()
	var maxTime time.Duration
	if g := e.cfg.group(mc.MCData, m.To.Group); g != nil {
		if err := g.mayTransmit(msg.Size()); err != nil {
			return Message{}, err
		}
		maxTime = g.MaxSDSTime
	}
	coded, err := msg.AppendBinary(nil)
	if size := max(len(coded), msg.Size()); size > packet.MaxPayload {
		return Message{}, fmt.Errorf("%w: %d octets, and a packet holds %d", ErrTooLarge, size, packet.MaxPayload)
	}
	if err != nil {
		return Message{}, err
	}
	if !e.data.Send(now, msg, maxTime) {
		return Message{}, ErrBacklog
	}
	e.settleMessages(now)
	return m, nil
}

func (g *GroupConfig) mayTransmit(size int) error {
	switch {
	case !permitted(g.SDS):
		return fmt.Errorf("%w: short data is not enabled on %s", ErrNotAuthorised, g.ID)
	case !permitted(g.MayTransmit):
		return fmt.Errorf("%w to transmit on %s", ErrNotAuthorised, g.ID)
	case g.MaxSDSSize > 0 && size > g.MaxSDSSize:
		return fmt.Errorf("%w: %d octets, and %s allows %d", ErrTooLarge, size, g.ID, g.MaxSDSSize)
	}
	return nil
}

// lookUpAwaited makes sure that the recipients of held messages are watched.
func (e *engine) lookUpAwaited() {
	for _, user := range e.data.Awaited() {
		e.lookUp(peer{mc.MCData, user})
	}
}

func (e *engine) markRead(now time.Time, id MessageID) {
	e.data.MarkRead(now, uuid.UUID(id))
	e.settleMessages(now)
}

func (e *engine) route(now time.Time, msg *sds.Message) netip.Addr {
	switch {
	case e.services[mc.MCData] == nil, e.link.Status().Silent && e.services[mc.MCPTT] != nil:
		return netip.Addr{}
	case msg.Group != "":
		return e.cfg.group(mc.MCData, msg.Group).Address
	}
	return e.addressOf(now, peer{mc.MCData, msg.Recipient})
}

func (e *engine) receiveData(now time.Time, p packet.Packet) {
	pdu, err := sds.Parse(p.Payload)
	if err != nil {
		e.stats.Malformed++
		return
	}
	msg, isMessage := pdu.(*sds.Message)
	if e.cfg.MCDataID == "" || isMessage && !e.address(msg, p.Dst.Addr()) {
		e.stats.Unexpected++
		return
	}
	if isMessage {
		e.hear(now, peer{mc.MCData, msg.Sender}, p.Src.Addr())
		e.data.Reroute(now)
	}
	e.data.Receive(now, p.Src.Addr(), pdu)
	e.settleMessages(now)
}

// address reports whether a message that came to dst is for this user, and fills in whom it names.
func (e *engine) address(msg *sds.Message, dst netip.Addr) bool {
	for _, g := range e.cfg.Groups {
		if g.Service == mc.MCData && g.Address == dst {
			msg.Group = cmp.Or(msg.Group, g.ID)
			return msg.Group == g.ID && msg.Recipient == ""
		}
	}
	msg.Recipient = cmp.Or(msg.Recipient, e.cfg.MCDataID)
	return dst == e.inner && msg.Group == "" && msg.Recipient == e.cfg.MCDataID
}

// deliver applies the receiver's policy to a new message, and hands it to the user or its application.
func (e *engine) deliver(now time.Time, msg *sds.Message) bool {
	m, policy := messageOf(msg), &e.cfg.MCData
	g := e.cfg.group(mc.MCData, msg.Group)
	switch {
	case msg.Protected != nil: // we hold no TS 33.180 keys
		e.emit(MessageUnreadable{Stamp{now}, m.ID, m.To, m.From})
		return false
	case g != nil && !permitted(g.SDS), slices.Contains(policy.RefuseFrom, m.From), policy.Accept != nil && !policy.Accept(m):
		return false
	case m.Application != "":
		return policy.Applications[m.Application] != nil && e.dispatch(m)
	}
	e.emit(MessageReceived{Stamp{now}, m})
	if c := (Conversation{msg.Group, m.Conversation}); g != nil && !slices.Contains(e.conversations, c) {
		e.conversations = append(e.conversations[max(len(e.conversations)+1-maxConversations, 0):], c)
		if !e.announce.Running() {
			e.announce.Start(now, policy.AnnouncePeriod)
		}
	}
	return true
}

func (e *engine) tickMessages(now time.Time) {
	e.data.Tick(now)
	e.settleMessages(now)
	if e.announce.Fired(now) {
		e.emit(Conversations{Stamp{now}, e.conversations})
		e.conversations = nil
	}
}

var messageStatuses = [...]MessageStatus{
	shortdata.Held: Held, shortdata.Sent: Sent, shortdata.Expired: Expired, shortdata.Unreachable: Unaddressed,
	shortdata.Delivered: Delivered, shortdata.Read: Read, shortdata.Undelivered: Undelivered, shortdata.Prevented: Prevented,
	shortdata.Taken: Taken, shortdata.Failed: Failed, shortdata.Unconfirmed: Unconfirmed,
}

func (e *engine) settleMessages(now time.Time) {
	out := e.data.Drain()
	for _, d := range out.Send {
		e.sendMONP(d.To, d.PDU)
	}
	if out.Untaken {
		e.useLink(now)
	}
	if slices.ContainsFunc(out.Reports, func(r shortdata.Report) bool { return r.Status == shortdata.Held }) {
		e.lookUpAwaited()
	}
	for _, r := range out.Reports {
		e.emit(MessageReport{Stamp{now}, MessageID(r.Message.ID), Target{r.Message.Group, r.Message.Recipient}, messageStatuses[r.Status], r.From})
	}
}

// newID returns a version 4 UUID.
func (e *engine) newID() (id MessageID) {
	binary.BigEndian.PutUint64(id[:], e.rng.Uint64()&^0xf000|0x4000)
	binary.BigEndian.PutUint64(id[8:], e.rng.Uint64()>>2|1<<63)
	return id
}

func (m *Message) wire() *sds.Message {
	msg := &sds.Message{
		Time: m.Sent, Conversation: uuid.UUID(m.Conversation), ID: uuid.UUID(m.ID), Sender: m.From, Group: m.To.Group, Recipient: m.To.User,
		InReplyTo: uuid.NullUUID{UUID: uuid.UUID(m.InReplyTo), Valid: m.InReplyTo != MessageID{}},
	}
	if m.WantDelivery {
		msg.Disposition |= sds.WantDelivery
	}
	if m.WantRead {
		msg.Disposition |= sds.WantRead
	}
	if n, err := strconv.ParseUint(m.Application, 10, 8); err == nil && strconv.FormatUint(n, 10) == m.Application {
		msg.Application = new(uint8(n))
	} else {
		msg.ApplicationName, msg.ApplicationURI = m.Application, strings.Contains(m.Application, ":")
	}
	for _, p := range m.Payloads {
		msg.Payloads = append(msg.Payloads, sds.Payload{Type: sds.ContentType(p.Type), Data: bytes.Clone(p.Data)})
	}
	return msg
}

func messageOf(msg *sds.Message) Message {
	m := Message{
		To: Target{msg.Group, msg.Recipient}, Conversation: MessageID(msg.Conversation), InReplyTo: MessageID(msg.InReplyTo.UUID),
		WantDelivery: msg.Disposition&sds.WantDelivery != 0, WantRead: msg.Disposition&sds.WantRead != 0,
		Application: msg.ApplicationName, ID: MessageID(msg.ID), From: msg.Sender, Sent: msg.Time,
	}
	if msg.Application != nil && m.Application == "" {
		m.Application = strconv.Itoa(int(*msg.Application))
	}
	for _, p := range msg.Payloads {
		m.Payloads = append(m.Payloads, Payload{Type: ContentType(p.Type), Data: p.Data})
	}
	return m
}
