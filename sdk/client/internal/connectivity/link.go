package connectivity

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/sipnet"
)

// silenceGrace is how long after SIP the packets may take to work again.
const silenceGrace = 1500 * time.Millisecond

var (
	errMoved   = errors.New("the handset's network has changed")
	errNoRoute = errors.New("the handset has no route to it yet")
)

// link is the SIP sockets at one of the handset's addresses.
type link struct {
	sipnet.Agent
	life context.Context // ends when the handset moves
	end  context.CancelFunc
}

func (c *Client) listen(local netip.Addr) (*link, error) {
	endpoint, err := sipnet.Listen(sipnet.Options{Listen: netip.AddrPortFrom(local, 0), TLS: c.config.TLS, Logger: c.log})
	if err != nil {
		return nil, err
	}
	l := &link{Agent: sipnet.Agent{Endpoint: endpoint, Server: c.server, User: string(c.config.User), Password: c.config.Password, Token: c.config.Token}}
	l.life, l.end = context.WithCancel(context.Background())
	endpoint.Serve(handler{c})
	return l, nil
}

func (l *link) close() {
	l.end()
	l.Endpoint.Close()
}

// Move gives up the sockets and all that waits on them, and tells the gateway everything again from
// the address of media. That may be the old one: a connection that has been cut off for long is slow to recover.
func (c *Client) Move(media netip.AddrPort) error {
	next, err := c.listen(media.Addr())
	if err != nil {
		return err
	}
	spent := next
	c.locked(func() {
		if !c.closed {
			spent, c.media = c.link.Swap(next), media
			c.failures, c.retry = 0, time.Time{}
			c.edited()
			c.refreshAll()
		}
	})
	spent.close()
	return nil
}

// silence is the state of the handset's packets, as far as the gateway's operator should hear of it. That is only
// once SIP has been answered and the packets still are not: in a fade nothing is wrong that they could mend.
type silence struct {
	on, told bool
	tellAt   time.Time // zero until SIP has been answered
}

// SetSilent says whether the handset's packets go unanswered. It does not wait.
// It asks silent under the lock, so that calls which overtake each other do no harm.
func (c *Client) SetSilent(silent func() bool) {
	c.locked(func() {
		if on := silent(); on != c.silence.on {
			if c.silence.told {
				c.edited()
			}
			c.silence = silence{on: on}
		}
	})
	c.Refresh()
}

// reviewSilence follows an answered discovery request.
func (c *Client) reviewSilence(s *service, now time.Time) {
	switch q := &c.silence; {
	case !q.on || q.told:
	case !q.tellAt.IsZero() && !now.Before(q.tellAt):
		q.told = true
		c.edited()
	default:
		q.tellAt = cmp.Or(q.tellAt, now.Add(silenceGrace))
		s.refresh = due.Earliest(s.refresh, q.tellAt)
	}
}

// Reregister tells the gateway everything again at once, as is needed when a NAT has moved the handset.
func (c *Client) Reregister() {
	c.locked(c.refreshAll)
	c.Refresh()
}

// edited notes a change to what every service's discovery request says.
func (c *Client) edited() {
	for _, s := range c.services {
		s.edits++
	}
}
