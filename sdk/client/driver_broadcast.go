package client

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/client/internal/reception"
)

// A report says how much was missed, so one that is held up is better made anew.
const (
	reportTimeout = 3 * time.Second
	reportRetry   = time.Second
)

// bearerSockets is the Client's sockets on broadcast bearers. It is under Client.mu.
type bearerSockets struct {
	sockets   map[netip.AddrPort]*mcast.Listener
	reporting bool
}

// onMessage takes a bearer announcement (TS 24.379 14.3.2). Its refusal keeps the handset on unicast.
func (c *Client) onMessage(r *sipnet.Request) error {
	announcements, err := usage.ParseAnnouncements(sipnet.HeaderValue(r, "Content-Type"), r.Body())
	switch {
	case errors.Is(err, usage.ErrOtherBody):
		return sipnet.Refuse(sip.StatusUnsupportedMediaType, "%v", err)
	case err != nil:
		return err
	case c.cfg.Broadcast.Disabled:
		return sipnet.Refuse(sip.StatusNotAcceptableHere, "the handset does not use broadcast")
	}
	return c.do(func(now time.Time) error {
		defer c.leaveBearers()
		for _, a := range announcements {
			var err error
			if !a.Cancels() {
				err = c.join(a.Address)
			}
			if err == nil {
				err = c.engine.reception.Announce(now, a)
			}
			if err != nil {
				c.engine.receptionChanged(now, reception.Change{TMGI: a.TMGI, Cause: err})
				return sipnet.Refuse(sip.StatusNotAcceptableHere, "%v", err)
			}
		}
		return nil
	})
}

func (c *Client) join(address netip.AddrPort) error {
	if c.bearers.sockets[address] != nil {
		return nil
	}
	socket, err := mcast.Join(address, c.cfg.Broadcast.Interface, c.engine.local)
	if err != nil {
		return err
	}
	_ = socket.SetReadBuffer(receiveBuffer) // the system's limit will do
	c.bearers.sockets[address] = socket
	c.workers.Go(func() {
		buffer := make([]byte, packet.MaxSize+1)
		for {
			n, err := socket.Read(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err == nil {
				c.step(func(now time.Time) { c.engine.receiveBroadcast(now, address, buffer[:n]) })
			}
		}
	})
	return nil
}

// rejoinBearers joins each bearer again, since its interface may be another one now.
func (c *Client) rejoinBearers() {
	for _, address := range c.engine.reception.Addresses() {
		if old := c.bearers.sockets[address]; old != nil {
			delete(c.bearers.sockets, address)
			defer old.Close() // only afterwards, or the system would leave the group for a moment
		}
		_ = c.join(address) // the gateway announces it again, and that is refused with the reason
	}
}

// leaveBearers closes the sockets of bearers that are no longer announced, and after Close all.
func (c *Client) leaveBearers() {
	announced := c.engine.reception.Addresses()
	for address, socket := range c.bearers.sockets {
		if c.closed || !slices.Contains(announced, address) {
			socket.Close()
			delete(c.bearers.sockets, address)
		}
	}
}

// flushReports starts to send the listening reports, if any wait.
func (c *Client) flushReports() {
	if !c.bearers.reporting && c.pendingReport() != nil {
		c.bearers.reporting = true
		c.workers.Go(c.report)
	}
}

// pendingReport holds reports back while the user is not discovered, when the gateway would refuse them.
func (c *Client) pendingReport() *reception.Report {
	if cmp.Or(c.engine.services[:]...) == nil {
		return nil
	}
	return c.engine.reception.Pending()
}

// report sends one report at a time, so that they arrive in order, and each until it is acknowledged.
func (c *Client) report() {
	for {
		var r *reception.Report
		c.step(func(time.Time) {
			r = c.pendingReport()
			c.bearers.reporting = r != nil
		})
		if r == nil {
			return
		}
		cfg := c.inForce()
		contentType, content := r.At(time.Now()).Marshal(cmp.Or(cfg.MCPTTID, cfg.MCDataID))
		ctx, cancel := context.WithTimeout(c.life, reportTimeout)
		err := c.signalling.Message(ctx, contentType, content,
			sipnet.Header{Name: "P-Preferred-Service", Value: usage.Service}, sipnet.Header{Name: "Accept-Contact", Value: usage.AcceptContact})
		cancel()
		// A gateway that has restarted without its broadcast section will never take it.
		refusal, refused := errors.AsType[*sipnet.Refusal](err)
		if err == nil || refused && (refusal.Status == sip.StatusMethodNotAllowed || refusal.Status == sip.StatusUnsupportedMediaType) {
			c.step(func(time.Time) { c.engine.reception.Acknowledged(r) })
			continue
		}
		select {
		case <-time.After(reportRetry):
		case <-c.life.Done():
		}
	}
}
