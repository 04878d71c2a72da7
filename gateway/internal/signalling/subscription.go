package signalling

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// maxStreamNotify is the size at which a NOTIFY on a connection is split.
const maxStreamNotify = 16 << 10

// dialog is the SIP side of a subscription (RFC 6665 4.4.1). It is replaced, not changed.
type dialog struct {
	user          mc.UserID
	watcher       directory.Identity
	callID        string
	local, remote string // the NOTIFY's From and To
	event         string
	target        uri
	route         string // the proxies that asked to stay in the dialog, as one header value
	remoteCSeq    uint32
	edits         uint32 // how often a later SUBSCRIBE has replaced the targets
}

// editsParam is in the gateway's Contact, and so in the Request-URI of the handset's next SUBSCRIBE.
// It shows a gateway that has restarted whether its disk missed a change of the targets.
const editsParam = "edits"

func (c *Connectivity) contact(d dialog, to sipnet.Peer) sipnet.Header {
	h := c.server.endpoint.Contact(body.ServerUser, to, d.target.parsed())
	if d.edits > 0 {
		h.Value = fmt.Sprintf("%s;%s=%d>", strings.TrimSuffix(h.Value, ">"), editsParam, d.edits)
	}
	return h
}

// errAllRefused makes a request in which no target succeeded change nothing.
var errAllRefused = errors.New("no target was accepted")

func (c *Connectivity) subscribe(r *Request) (res sipnet.Response, err error) {
	request, d, err := c.subscribeRequest(r)
	if err != nil {
		return res, err
	}
	if request.New && c.awaiting(r.User.ID, 0) >= maxUnanswered {
		return res, sipnet.Busy("too many NOTIFYs to this user are unanswered")
	}
	if request.New { // the dialog must be there before the subscription is, or a notification could find none
		c.setDialog(request, d)
	}
	var verdicts []subscription.Verdict
	var sameAs map[mc.ServiceID]mc.ServiceID
	err = c.site.Subscribe(request, func(latest []subscription.Verdict) error {
		verdicts, sameAs = latest, c.sameAs(r.User.ID, request.Watcher, latest)
		res = OK(subscribeResponse(request.Watcher.ID, verdicts, sameAs),
			sipnet.Header{Name: "Expires", Value: sipnet.Seconds(request.Lifetime)},
			c.contact(d, r.Peer))
		if request.New && d.route != "" {
			res.Headers = append(res.Headers, sipnet.Header{Name: "Record-Route", Value: d.route})
		}
		accepted := slices.ContainsFunc(verdicts, func(v subscription.Verdict) bool { return v.Reason() == "" })
		switch {
		case !r.Fits(res):
			return sipnet.Refuse(sip.StatusMessageTooLarge, "the response would be too large; subscribe to fewer targets at a time")
		case !accepted && request.Targets != nil && (request.New || request.Lifetime > 0):
			return errAllRefused
		}
		return nil
	})
	if err == nil || errors.Is(err, errAllRefused) {
		c.tellRefused(r.User.ID, verdicts, sameAs)
	}
	if err == nil {
		if !request.New {
			c.setDialog(request, d)
		}
		r.Then = func() { c.site.Answered(request.ID) }
		return res, nil
	}
	if request.New {
		c.endDialog(request.ID)
	}
	if errors.Is(err, errAllRefused) {
		refused := sipnet.Refuse(sip.StatusForbidden, "%v", err).Response()
		refused.ContentType, refused.Body = res.ContentType, res.Body
		return refused, nil
	}
	return res, refusal(err)
}

func (c *Connectivity) tellRefused(subscriber mc.UserID, verdicts []subscription.Verdict, sameAs map[mc.ServiceID]mc.ServiceID) {
	for _, v := range verdicts {
		if v.Reason() != "" && sameAs[v.User] == "" {
			target := sipnet.Printable(string(v.User) + string(v.Group))
			c.server.refused(Refusal{User: subscriber, Question: "subscribe", Target: target, Reason: sipnet.Printable(string(v.Reason()))})
		}
	}
}

func (c *Connectivity) subscribeRequest(r *Request) (request subscription.Request, d dialog, err error) {
	if err := requireEvent(r, body.ConnectivityEvent); err != nil {
		return request, d, err
	}
	if !r.Accepts(body.ContentType) {
		return request, d, sipnet.Refuse(sip.StatusNotAcceptable, "Accept must allow %s", body.ContentType).With(accept.Name, accept.Value)
	}
	lifetime, err := sipnet.Expires(r, subscription.MaxLifetime)
	if err != nil {
		return request, d, err
	}
	request = subscription.Request{
		ID:       subscription.ID(r.LocalTag() + " " + r.From.Tag() + " " + r.CallID().Value()),
		New:      r.To.Tag() == "",
		Lifetime: min(lifetime, subscription.MaxLifetime),
	}
	if d, err = c.dialogFor(r, request); err != nil {
		return request, d, err
	}
	if request.New && len(r.Body()) == 0 {
		return request, d, sipnet.Refuse(sip.StatusBadRequest, "the first SUBSCRIBE needs a body")
	}
	if len(r.Body()) > 0 {
		var b body.SubscribeRequest
		if err := r.Decode(&b); err != nil {
			return request, d, err
		}
		id, own := r.User.Own(directory.Identity(b.Requester))
		if !own || !request.New && id != d.watcher {
			return request, d, sipnet.Refuse(sip.StatusForbidden, "the ID does not belong to this user and subscription")
		}
		if d.watcher, request.Targets = id, targets(b.Users, b.Groups); !request.New && !c.site.Watches(request.ID, request.Targets) {
			d.edits++
		}
	} else if edits, _ := r.Recipient.UriParams.Get(editsParam); lifetime > 0 && atoi(edits) > d.edits {
		return request, d, refusal(subscription.ErrUnknown)
	}
	request.Watcher, request.Room = d.watcher, c.room(d)
	return request, d, nil
}

func atoi(digits string) uint32 {
	n, _ := strconv.ParseUint(digits, 10, 32)
	return uint32(n)
}

// dialogFor returns the dialog as it is after the request (RFC 3261 12.1.1, 12.2.2).
func (c *Connectivity) dialogFor(r *Request, request subscription.Request) (dialog, error) {
	d, known := c.dialog(request.ID)
	switch {
	case request.New && !known:
		d = dialog{
			user: r.User.ID, callID: r.CallID().Value(), event: sipnet.HeaderValue(r, "Event"), target: uriOf(r.From.URI),
			local: r.To.Text + ";tag=" + r.LocalTag(), remote: r.From.Text, route: strings.Join(sipnet.List(r, "Record-Route"), ", "),
		}
	case !known || d.user != r.User.ID:
		return d, refusal(subscription.ErrUnknown)
	case r.CSeq().SeqNo < d.remoteCSeq || request.New:
		return d, outOfOrder()
	}
	d.remoteCSeq = r.CSeq().SeqNo
	if contacts, err := sipnet.Contacts(r); err != nil {
		return d, err
	} else if len(contacts) > 0 && !contacts[0].URI.Wildcard {
		d.target = uriOf(contacts[0].URI)
	}
	if max(len(d.callID), len(d.local), len(d.remote), len(d.event), len(d.target), len(d.route)) > maxHeaderValue {
		return d, sipnet.Refuse(sip.StatusBadRequest, "Call-ID, From, To, Contact, Event and Record-Route may each have %d bytes", maxHeaderValue)
	}
	return d, nil
}

func (c *Connectivity) dialog(id subscription.ID) (d dialog, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if stored := c.dialogs[id]; stored != nil {
		return *stored, true
	}
	return d, false
}

// setDialog does not bring back a dialog that has just ended.
func (c *Connectivity) setDialog(r subscription.Request, d dialog) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.New || c.dialogs[r.ID] != nil {
		c.dialogs[r.ID] = &d
		c.stored.Put(r.ID, d.record())
	}
}

func (c *Connectivity) endDialog(id subscription.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.dialogs, id)
	c.stored.Delete(id)
}

// room is what a NOTIFY in the dialog has left for entries, if on UDP it is not to be fragmented.
func (c *Connectivity) room(d dialog) int {
	const slack = 24 // for a longer Subscription-State, Contact and Content-Length
	b, _ := c.server.registrar.binding(d.user)
	if b.source.Transport != sipnet.UDP {
		return maxStreamNotify
	}
	empty := c.notifyRequest(d, b, subscription.Notification{Watcher: d.watcher.ID, Version: math.MaxUint32, End: subscription.Probation})
	return sipnet.MaxUnfragmented - c.server.endpoint.Size(empty, b.source) - slack
}
