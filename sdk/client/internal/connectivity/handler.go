package connectivity

import (
	"errors"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
)

// handler implements sipnet.Handler for the client.
type handler struct{ *Client }

func (c handler) Request(r *sipnet.Request) {
	if r.Peer.Addr != c.config.Server {
		return
	}
	r.Begin()
	var err error
	switch r.Method {
	case sip.NOTIFY:
		c.locked(func() { err = c.notified(r) })
	case sip.MESSAGE:
		err = c.message(r)
	case sip.OPTIONS:
	default:
		err = sipnet.Refuse(sip.StatusMethodNotAllowed, "the method is not part of MC-IOPS-1").With("Allow", "MESSAGE, NOTIFY, OPTIONS")
	}

	refusal, refused := errors.AsType[*sipnet.Refusal](err)
	switch {
	case err == nil:
		r.Respond(sipnet.Response{Status: sip.StatusOK})
	case refused:
		r.Respond(refusal.Response())
	default:
		r.Respond(sipnet.Refuse(sip.StatusBadRequest, "%v", err).Response())
	}
}

func (c handler) message(r *sipnet.Request) error {
	var response body.DiscoveryResponse
	err := error(sipnet.Refuse(sip.StatusUnsupportedMediaType, "the body must be %s", body.ContentType).With("Accept", body.ContentType))
	if r.MediaType() == body.ContentType {
		var notice body.EmergencyNotify
		if c.config.OnEmergencies != nil && body.Unmarshal(r.Body(), &notice) == nil {
			c.config.OnEmergencies(&notice)
			return nil
		}
		err = body.Unmarshal(r.Body(), &response)
	}
	if err != nil && c.config.OnMessage != nil {
		return c.config.OnMessage(r)
	} else if err != nil {
		return err
	}
	c.locked(func() {
		for _, s := range c.services {
			if s.ID == response.ID && (response.Service == 0 || response.Service == s.Service) {
				c.onReminder(s, &response)
			}
		}
	})
	return nil
}

// Disconnected registers again if the connection was the gateway's only way to reach the handset.
func (c handler) Disconnected(sipnet.Peer) {
	if c.server.Transport != sipnet.UDP {
		c.locked(c.refreshAll)
	}
}
