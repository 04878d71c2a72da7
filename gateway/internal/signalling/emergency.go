package signalling

import (
	"bytes"
	"context"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
)

// noticeTimeout ends the transaction of a notice. If it is still unanswered, its next repeat begins another.
const noticeTimeout = 4 * time.Second

// isEmergencyRequest looks for the root element without parsing. It is only for choosing what to serve first.
func isEmergencyRequest(message []byte) bool {
	return bytes.Contains(message, []byte("emergency-request"))
}

// emergency raises or cancels. It needs no registration, which a raiser who has been out of coverage may have lost.
func (c *Connectivity) emergency(r *Request) (sipnet.Response, error) {
	var request body.EmergencyRequest
	if err := r.Decode(&request); err != nil {
		return sipnet.Response{}, err
	}
	answer := &body.EmergencyResponse{Status: body.Failure, Reason: causeBarred}
	if !c.server.registrar.isBarred(r.User.ID) {
		var err error
		if answer, err = c.site.Emergency(r.User.ID, &request); err != nil {
			return sipnet.Response{}, sipnet.Refuse(sip.StatusServiceUnavailable, "%v", err).With("Retry-After", "1")
		} else if answer.Status == body.Failure {
			c.explainRefusal(r.User, &request, answer)
		}
	}
	res := OK(answer)
	if answer.Status == body.Failure {
		target := sipnet.Printable(string(request.Group) + string(request.Peer))
		c.server.log.Warn("emergency request refused", "user", r.User.ID, "action", request.Action, "target", target, "reason", answer.Reason)
		c.server.refused(Refusal{User: r.User.ID, Question: "emergency", Target: target, Reason: answer.Reason})
		refused := sipnet.Refuse(sip.StatusForbidden, "%s", answer.Reason).Response()
		res.Status, res.Headers = refused.Status, refused.Headers
	}
	return res, nil
}

// TellEmergencies implements site.Outbox. A repeat goes as a retransmission, if its transaction is still open.
func (c *Connectivity) TellEmergencies(n emergency.Notice) {
	c.mu.Lock()
	again := c.notices[n.To]
	if again != nil && n.Repeat {
		c.mu.Unlock()
		again.Now()
		return
	}
	again = sipnet.NewRepeater()
	c.notices[n.To] = again
	c.mu.Unlock()

	b, there, release := c.server.registrar.reach(n.To)
	ctx, cancel := context.WithTimeout(there, noticeTimeout)
	c.server.send(ctx, n.To, b, sipnet.Outgoing{ContentType: body.ContentType, Body: body.Marshal(&n.Body), Repeater: again}, func(err error) {
		cancel()
		release()
		c.mu.Lock()
		if c.notices[n.To] == again {
			delete(c.notices, n.To)
		}
		c.mu.Unlock()
		if err == nil {
			c.site.EmergenciesDelivered(n)
		}
	})
}
