package signalling

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
)

// A handset whose connection has closed gets as long to come back as one on UDP gets to answer.
const (
	reconnectWait  = 500 * time.Millisecond
	reconnectTries = 64
)

// Notify implements site.Outbox.
func (c *Connectivity) Notify(n subscription.Notification) {
	d, known := c.dialog(n.ID)
	if n.End != "" {
		c.endDialog(n.ID)
	}
	if !known {
		c.site.Failed(n.ID)
		return
	}
	c.notify(d, n, reconnectTries)
}

func (c *Connectivity) notify(d dialog, n subscription.Notification, tries int) {
	b, registered := c.server.registrar.binding(d.user)
	if !registered {
		c.notifyFailed(d, n, ErrNotRegistered)
		return
	}
	c.server.endpoint.Send(context.Background(), c.notifyRequest(d, b.source, n), b.source, func(res *sip.Response, err error) {
		now, _ := c.server.registrar.binding(d.user)
		switch {
		case errors.Is(err, net.ErrClosed): // the gateway is stopping, and the subscription goes on after it
		case err != nil && tries > 0 && (now.source != b.source || errors.Is(err, sipnet.ErrDisconnected)):
			time.AfterFunc(reconnectWait, func() { c.notify(d, n, tries-1) })
		case failure(res, err) != nil:
			c.notifyFailed(d, n, failure(res, err))
		default:
			c.site.Delivered(n.ID, unacknowledged(n, res))
		}
	})
}

func (c *Connectivity) notifyFailed(d dialog, n subscription.Notification, err error) {
	if n.End == "" {
		c.server.log.Info("subscription ended: NOTIFY failed", "user", d.user, "reason", err)
	}
	c.site.Failed(n.ID)
	c.endDialog(n.ID)
}

func (c *Connectivity) notifyRequest(d dialog, to sipnet.Peer, n subscription.Notification) sipnet.Outgoing {
	state := "active;expires=" + sipnet.Seconds(max(n.Left, 0))
	if n.End != "" {
		state = "terminated;reason=" + string(n.End)
	}
	return sipnet.Outgoing{
		Method: sip.NOTIFY, URI: d.target, From: d.local, To: d.remote, CallID: d.callID, CSeq: n.Version,
		Headers: []sipnet.Header{
			{Name: "Event", Value: d.event}, {Name: "Subscription-State", Value: state},
			c.server.endpoint.Contact(body.ServerUser, to),
		},
		ContentType: body.ContentType, Body: body.Marshal(notifyBody(n)),
	}
}
