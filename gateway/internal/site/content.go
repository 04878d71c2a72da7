package site

import (
	"time"

	"example.com/iopsgw/gateway/internal/content"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/plugins"
)

// Judge puts a short data message to the content hook. It implements content.Policy.
func (s *Site) Judge(f traffic.Flow, m *sds.Message, size int, recipients []*traffic.Member) content.Verdict {
	if !s.policy.Has(plugins.ContentHook) {
		return content.Verdict{}
	}
	r := plugins.ContentRequest{
		Group:          groupFacts(f.Group),
		ConversationID: m.Conversation, MessageID: m.ID, InReplyTo: m.InReplyTo.UUID,
		Disposition: plugins.Disposition(m.Disposition), Protected: m.Protected != nil, Size: size,
		ApplicationName: m.ApplicationName,
	}
	if m.Application != nil {
		r.ApplicationID = *m.Application
	}
	for _, p := range m.Payloads {
		r.Payloads = append(r.Payloads, plugins.Payload{Type: plugins.PayloadType(p.Type), Data: p.Data})
	}
	for _, to := range recipients {
		r.Recipients = append(r.Recipients, userFacts(to.User, to.ID, to.Class))
	}
	s.locked(func(time.Time) { _, r.Site = s.facts(f.From.Identity) })
	r.Sender = userFacts(f.From.User, f.From.ID, f.From.Class)

	d := s.policy.Content(&r)
	v := content.Verdict{Deny: d.Verdict == plugins.Deny, Dropped: d.Dropped}
	if d.Payloads != nil {
		v.Payloads = make([]sds.Payload, len(d.Payloads))
	}
	for i, p := range d.Payloads {
		v.Payloads[i] = sds.Payload{Type: sds.ContentType(p.Type), Data: p.Data}
	}
	return v
}
