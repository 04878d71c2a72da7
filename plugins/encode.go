package plugins

import (
	"cmp"
	"errors"
	"time"

	"example.com/iopsgw/plugins/internal/sandbox"
	"example.com/iopsgw/plugins/internal/wire"
	"example.com/iopsgw/sdk/mc"
)

// The code methods are the layouts of docs/plugins/abi.md. A tag never changes.

func (u *User) code(c *wire.Codec, tag byte) {
	n := c.Open(tag)
	u.fields(c)
	c.Close(n)
}

func (u *User) fields(c *wire.Codec) {
	wire.Text(c, 1, &u.ID)
	wire.Text(c, 2, &u.ServiceID)
	wire.Text(c, 3, &u.Agency)
	wire.Map(c, 4, &u.Attributes)
	wire.Int(c, 5, &u.Class)
	wire.Bool(c, 6, &u.Priority)
}

func (g *Group) code(c *wire.Codec, tag byte) {
	n := c.Open(tag)
	wire.Text(c, 1, &g.ID)
	wire.Int(c, 2, &g.Service)
	wire.Map(c, 3, &g.Attributes)
	c.Close(n)
}

func (s *Site) code(c *wire.Codec, tag byte) {
	n := c.Open(tag)
	wire.Int(c, 1, &s.Users)
	wire.Int(c, 2, &s.Calls)
	wire.Int(c, 3, &s.PriorityUsers)
	wire.Int(c, 4, &s.AgencyPriorityUsers)
	c.Close(n)
}

func (r *PriorityRequest) code(c *wire.Codec) {
	wire.Time(c, 1, &r.Time)
	r.User.code(c, 2)
	r.Site.code(c, 3)
	wire.Int(c, 4, &r.Service)
	wire.Int(c, 5, &r.Trigger)
	wire.Bool(c, 6, &r.Review)
	wire.Int(c, 7, &r.Builtin)
	wire.Int(c, 8, &r.CallType)
	r.Group.code(c, 9)
	r.Peer.code(c, 10)
	wire.Int(c, 11, &r.CallID)
	wire.Time(c, 12, &r.CallSince)
	wire.Time(c, 13, &r.TalkingSince)
	wire.Int(c, 14, &r.FloorPriority)
}

func (r *SubscribeRequest) code(c *wire.Codec) {
	wire.Time(c, 1, &r.Time)
	r.Subscriber.code(c, 2)
	r.Site.code(c, 3)
	wire.Int(c, 4, &r.Service)
	wire.Bool(c, 5, &r.Review)
	r.User.code(c, 6)
	r.Group.code(c, 7)
}

// code leaves out the recipients themselves, which a plugin reads through an import.
func (r *ContentRequest) code(c *wire.Codec) {
	wire.Time(c, 1, &r.Time)
	r.Sender.code(c, 2)
	r.Site.code(c, 3)
	r.Group.code(c, 4)
	wire.UUID(c, 5, &r.ConversationID)
	wire.UUID(c, 6, &r.MessageID)
	wire.UUID(c, 7, &r.InReplyTo)
	wire.Int(c, 8, &r.ApplicationID)
	wire.Int(c, 9, &r.Disposition)
	wire.Bool(c, 10, &r.Protected)
	codePayloads(c, 11, &r.Payloads)
	count := len(r.Recipients)
	wire.Int(c, 12, &count)
	wire.Int(c, 13, &r.Size)
	wire.Text(c, 14, &r.ApplicationName)
}

func codePayloads(c *wire.Codec, tag byte, payloads *[]Payload) {
	for i := 0; wire.More(c, tag, payloads, i); i++ {
		n := c.Open(tag)
		wire.Int(c, 1, &(*payloads)[i].Type)
		wire.Data(c, 2, &(*payloads)[i].Data)
		c.Close(n)
	}
}

func (r *FormatRequest) code(c *wire.Codec) {
	wire.Time(c, 1, &r.Time)
	r.Recipient.code(c, 2)
	wire.Int(c, 3, &r.Kind)
	wire.Text(c, 4, &r.ID)
	wire.Text(c, 5, &r.PLMN)
	wire.Text(c, 6, &r.Server)
	r.Location.code(c, 7)
	wire.Texts(c, 8, &r.Cells)
	wire.Texts(c, 9, &r.Bands)
	wire.Texts(c, 10, &r.Groups)
	wire.Texts(c, 11, &r.Users)
	wire.Time(c, 12, &r.IsolatedFrom)
	wire.Time(c, 13, &r.IsolatedUntil)
	for i := 0; wire.More(c, 14, &r.Emergencies, i); i++ {
		r.Emergencies[i].code(c, 14)
	}
}

func (l *Location) code(c *wire.Codec, tag byte) {
	n := c.Open(tag)
	wire.Float(c, 1, &l.Lat)
	wire.Float(c, 2, &l.Lon)
	wire.Float(c, 3, &l.Alt)
	wire.Time(c, 4, &l.Time)
	wire.Float(c, 5, &l.Accuracy)
	c.Close(n)
}

func (e *EmergencyPeriod) code(c *wire.Codec, tag byte) {
	n := c.Open(tag)
	wire.Text(c, 1, &e.User)
	wire.Text(c, 2, &e.Group)
	wire.Time(c, 3, &e.Start)
	wire.Time(c, 4, &e.End)
	c.Close(n)
}

// A question is a request that is ready to be put to modules.
type question struct {
	hook    Hook
	now     time.Time
	request wire.Codec
	cause   cause

	// Of a content request.
	recipients   sandbox.Recipients
	protected    bool
	payloadBytes int
}

func (u *User) name() mc.UserID { return cmp.Or(u.ID, mc.UserID(u.ServiceID)) }

// reset empties q for a request, whose time it fills in if there is none.
func (q *question) reset(hook Hook, at *time.Time, of *User) {
	if at.IsZero() {
		*at = time.Now()
	}
	*q = question{hook: hook, now: *at, request: wire.Codec{Bytes: q.request.Bytes[:0]}}
	q.cause.user = of.name()
}

// The setters take copies, so that the caller's request is never written to.

func (q *question) setPriority(r PriorityRequest) {
	q.reset(PriorityHook, &r.Time, &r.User)
	r.code(&q.request)
}

func (q *question) setSubscribe(r SubscribeRequest) {
	q.reset(SubscribeHook, &r.Time, &r.Subscriber)
	q.cause.target = cmp.Or(string(r.Group.ID), string(r.User.name()))
	r.code(&q.request)
}

func (q *question) setContent(r ContentRequest) {
	q.reset(ContentHook, &r.Time, &r.Sender)
	r.code(&q.request)
	q.recipients, q.protected = userList(r.Recipients), r.Protected
	for _, p := range r.Payloads {
		q.payloadBytes += len(p.Data)
	}
}

func (q *question) setFormat(r FormatRequest) {
	q.reset(FormatHook, &r.Time, &r.Recipient)
	r.code(&q.request)
}

func (q *question) set(r Request) error {
	switch r {
	case Request{}:
	case Request{Priority: r.Priority}:
		q.setPriority(*r.Priority)
		return nil
	case Request{Subscribe: r.Subscribe}:
		q.setSubscribe(*r.Subscribe)
		return nil
	case Request{Content: r.Content}:
		q.setContent(*r.Content)
		return nil
	case Request{Format: r.Format}:
		q.setFormat(*r.Format)
		return nil
	}
	return errors.New("a request must be for exactly one hook")
}

// decodeRequest reverses a question's encoding, all but the recipients.
func decodeRequest(hook Hook, encoded []byte) (r Request) {
	switch c := wire.Decoder(encoded); hook {
	case PriorityHook:
		r.Priority = new(PriorityRequest)
		r.Priority.code(c)
	case SubscribeHook:
		r.Subscribe = new(SubscribeRequest)
		r.Subscribe.code(c)
	case ContentHook:
		r.Content = new(ContentRequest)
		r.Content.code(c)
	case FormatHook:
		r.Format = new(FormatRequest)
		r.Format.code(c)
	}
	return r
}

// userList encodes a recipient only when a plugin asks for it.
type userList []User

func (l userList) Len() int { return len(l) }

func (l userList) Append(dst []byte, index int) []byte {
	c := wire.Codec{Bytes: dst}
	l[index].fields(&c)
	return c.Bytes
}
