package signalling

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// maxUnanswered is how many NOTIFYs a user may leave unanswered and still subscribe. A subscription
// that has ended no longer counts among its watcher's few, yet holds memory until its last NOTIFY is over.
const maxUnanswered = 256

// awaiting changes the count of a user's unanswered NOTIFYs, and returns it.
func (c *Connectivity) awaiting(user mc.UserID, by int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	count(c.unanswered, user, by)
	return c.unanswered[user]
}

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
	b, there, release := c.server.registrar.reach(d.user)
	if b.contact == "" {
		release()
		c.notifyFailed(d, n, ErrNotRegistered)
		return
	}
	if n.Room == maxStreamNotify && b.source.Transport == sipnet.UDP && n.End == "" { // the user has left their connection
		release()
		c.site.Resize(n, c.room(d))
		return
	}
	c.awaiting(d.user, +1)
	c.server.endpoint.Send(there, c.notifyRequest(d, b, n), b.source, func(res *sip.Response, err error) {
		release()
		c.awaiting(d.user, -1)
		wait, retry := retryable(res, err)
		switch err = failure(res, err); {
		case err == nil:
			c.site.Delivered(n.ID, unacknowledged(n, res))
		case errors.Is(err, net.ErrClosed): // the gateway is stopping, and the subscription goes on after it
		case !retry || !c.site.Missed(n, wait):
			c.notifyFailed(d, n, err)
		}
	})
}

// retryable reports whether a failed NOTIFY leaves its subscription standing (RFC 6665 4.2.2), and the wait that was asked for.
func retryable(res *sip.Response, err error) (wait time.Duration, retry bool) {
	if err != nil {
		return 0, errors.Is(err, context.Canceled) || errors.Is(err, sipnet.ErrDisconnected)
	}
	if res.StatusCode == sip.StatusBusyHere || res.StatusCode/100 == 5 && res.StatusCode != sip.StatusNotImplemented {
		return sipnet.RefusalOf(res).RetryAfter, true
	}
	return 0, false
}

func (c *Connectivity) notifyFailed(d dialog, n subscription.Notification, err error) {
	if n.End == "" {
		c.server.log.Info("subscription ended: NOTIFY failed", "user", d.user, "reason", err)
	}
	c.site.Failed(n.ID)
	c.endDialog(n.ID)
}

func (c *Connectivity) notifyRequest(d dialog, b binding, n subscription.Notification) sipnet.Outgoing {
	to := b.source
	state := "active;expires=" + sipnet.Seconds(max(n.Left, 0))
	if n.End != "" {
		state = "terminated;reason=" + string(n.End)
	}
	o := sipnet.Outgoing{
		Method: sip.NOTIFY, URI: d.target.parsed(), From: d.local, To: d.remote, CallID: d.callID, CSeq: n.Version,
		Headers: []sipnet.Header{
			{Name: "Event", Value: d.event}, {Name: "Subscription-State", Value: state},
			c.contact(d, to),
			accept, // or the response may have no body (RFC 6665 4.1.3)
		},
		ContentType: body.ContentType, Body: body.Marshal(notifyBody(n)),
	}
	// It goes to the registration's proxy even if that did not ask to stay in the dialog, and must find its way from there.
	o.Headers = withRoute(o.Headers, cmp.Or(d.route, b.path))
	return o
}
