package primary

import (
	"errors"
	"net"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/primary/nearby"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/plugins"
)

// The pace, 2,000 notifications a second, keeps their answers from crowding requests out of the socket.
const (
	batch         = 32
	batchInterval = 16 * time.Millisecond
	maxInFlight   = 16_384 // a handset that has gone holds a place for 32 s
)

// The room for a body, in bytes.
const (
	largeBody = sipnet.MaxMessage - 4096
	smallBody = sipnet.MaxUnfragmented - 500
)

// send sends one batch of what is due.
func (s *Server) send(now time.Time, out *signalling.Server) (next time.Time) {
	if now.Before(s.nextBatch) {
		return s.nextBatch
	}
	if s.inFlight.Load() > maxInFlight-batch {
		return now.Add(batchInterval)
	}
	var notices []nearby.Notice
	s.locked(func(now time.Time) {
		ageing := s.table.Advance(now)
		notices, next = s.table.Take(now, batch)
		next = due.Earliest(next, ageing)
	})
	for _, n := range notices {
		s.notify(n, out)
	}
	s.nextBatch = time.Now().Add(batchInterval * time.Duration(len(notices)) / batch)
	return next
}

func (s *Server) notify(n nearby.Notice, out *signalling.Server) {
	d := s.directory.Load()
	user := d.User(n.User)
	if user == nil { // a reload is about to unregister them
		s.change(func(now time.Time) { s.table.Failed(now, n.Delivery, n.Fallback) })
		return
	}
	m := s.compose(d, user, n)
	if m.omitted > 0 {
		s.log.Warn("notification cut short", "user", n.User, "key", n.System, "omitted", m.omitted)
	}
	s.inFlight.Add(1)
	out.Message(n.User, m.contentType, m.content, nil, func(err error) {
		s.inFlight.Add(-1)
		if err == nil {
			s.locked(func(time.Time) { s.table.Delivered(n.Delivery) })
			s.log.Info("user notified", "user", n.User, "key", n.System, "type", m.contentType)
		} else if !errors.Is(err, net.ErrClosed) {
			s.change(func(now time.Time) { s.table.Failed(now, n.Delivery, nextFallback(n.Fallback, err)) })
			s.log.Warn("notification not delivered; it will be tried again", "user", n.User, "key", n.System, "reason", err)
		}
	})
}

// nextFallback says how to try again. Silence may mean that IP fragments do not get through.
func nextFallback(f nearby.Fallback, err error) nearby.Fallback {
	if refusal, ok := errors.AsType[*sipnet.Refusal](err); ok {
		f.Small = f.Small || refusal.Status == sip.StatusMessageTooLarge || refusal.Status == sip.StatusRequestEntityTooLarge
		f.Standard = f.Standard || refusal.Status == sip.StatusUnsupportedMediaType
	} else if errors.Is(err, sipnet.ErrTimeout) {
		f.Small = true
	}
	return f
}

type message struct {
	contentType string
	content     []byte
	omitted     int
}

// compose makes a user's notification. Lists that do not fit are halved until they do, users first.
func (s *Server) compose(d *directory.Directory, user *directory.User, n nearby.Notice) message {
	r := requestFor(n.About, plugins.UserNotification)
	r.Recipient = userFacts(user, serviceID(user))
	r.Groups, r.Users = s.visible(d, user, n.About)
	room, all := largeBody, len(r.Groups)+len(r.Users)
	if n.Small {
		room = smallBody
	}
	for {
		left := len(r.Groups) + len(r.Users)
		switch m := s.format(r, all-left, n.Standard); {
		case len(m.content) <= room || left == 0 && len(m.content) <= largeBody:
			return m
		case len(r.Users) > 0:
			r.Users = r.Users[:len(r.Users)/2]
		case len(r.Groups) > 0:
			r.Groups = r.Groups[:len(r.Groups)/2]
		default: // the plugin's body is too large whatever it holds
			n.Standard = true
			return s.compose(d, user, n)
		}
	}
}

// requestFor returns what anyone may be told of a system.
func requestFor(system *nearby.System, kind plugins.NotificationKind) *plugins.FormatRequest {
	return &plugins.FormatRequest{
		Kind: kind, ID: string(system.Key), PLMN: system.PLMN, Server: system.Server,
		Location: plugins.Location(system.Location()), Cells: system.Cells, Bands: system.Bands,
	}
}

func (s *Server) format(r *plugins.FormatRequest, omitted int, standard bool) message {
	if !standard {
		if d := s.policy.Format(r); d.Verdict == plugins.Formatted {
			return message{d.ContentType, d.Body, omitted}
		}
	}
	return message{body.ContentType, body.Marshal(&body.IOPSNotification{
		ID: r.Recipient.ServiceID, Key: r.ID, Omitted: omitted, Groups: body.Refs(r.Groups), Users: body.Refs(r.Users),
		System: body.System{PLMN: r.PLMN, Server: r.Server, Location: new(body.Location(r.Location)), Cells: body.Refs(r.Cells), Bands: body.Refs(r.Bands)},
	}), omitted}
}
