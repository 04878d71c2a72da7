package connectivity

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
)

// timerN is how long a NOTIFY may take to follow its SUBSCRIBE (RFC 6665 4.1.2.4).
const timerN = 32 * time.Second

// dialog is the SIP side of a subscription (RFC 3261 12.1.2, RFC 6665 4.4.1).
type dialog struct {
	*series
	remoteTag string
	target    *sip.Uri
	route     []string  // the proxies that asked to stay in the dialog, nearest first
	version   uint32    // of the last notification
	notifyBy  time.Time // zero unless a NOTIFY is owed
}

// answered takes the 2xx to a SUBSCRIBE. The route that it gives serves until a NOTIFY gives one.
func (d *dialog) answered(res *sip.Response) {
	if d.remoteTag == "" {
		d.remoteTag, _ = sipnet.Param(sipnet.HeaderValue(res, "To"), "tag")
		d.route = sipnet.List(res, "Record-Route")
		slices.Reverse(d.route)
	}
	d.retarget(res)
}

// has reports whether a NOTIFY is of this dialog. It may overtake the response to its SUBSCRIBE.
func (d *dialog) has(r *sipnet.Request) bool {
	return d != nil && d.callID == r.CallID().Value() && d.tag == r.To.Tag() && (d.remoteTag == "" || d.remoteTag == r.From.Tag())
}

func (d *dialog) notified(r *sipnet.Request) {
	if route := sipnet.List(r, "Record-Route"); d.version == 0 && len(route) > 0 {
		d.route = route
	}
	d.remoteTag, d.notifyBy = r.From.Tag(), time.Time{}
	d.retarget(r)
}

func (d *dialog) retarget(m sipnet.Message) {
	if contacts, _ := sipnet.Contacts(m); len(contacts) > 0 {
		d.target = &contacts[0].URI
	}
}

// address puts a request in the dialog, once there is one.
func (d *dialog) address(o *sipnet.Outgoing) {
	if d.remoteTag != "" {
		o.To += ";tag=" + d.remoteTag
	}
	if d.target != nil {
		o.URI = *d.target
	}
	if len(d.route) > 0 {
		o.Headers = append(o.Headers, sipnet.Header{Name: "Route", Value: strings.Join(d.route, ", ")})
	}
}

// endsDialog reports whether the failure of a refresh means that the subscription is gone (RFC 6665 4.1.2.2).
func endsDialog(err error) bool {
	return slices.Contains([]int{404, 405, 410, 416, 480, 481, 482, 483, 484, 485, 489, 501, 604}, status(err))
}

// terminated reports whether a NOTIFY ends its subscription, and how long to wait before making another (RFC 6665 4.1.3).
func terminated(r *sipnet.Request) (wait time.Duration, ended bool) {
	state := strings.ToLower(sipnet.HeaderValue(r, "Subscription-State"))
	if sipnet.Bare(state) != "terminated" {
		return 0, false
	}
	if reason, _ := sipnet.Param(state, "reason"); reason == "rejected" || reason == "noresource" || reason == "invariant" {
		return subscriptionRefresh, true // not at once, and not never: the user still wants to know
	}
	after, _ := sipnet.Param(state, "retry-after")
	seconds, _ := strconv.ParseUint(after, 10, 16)
	return min(time.Duration(seconds)*time.Second, subscriptionRefresh), true
}
