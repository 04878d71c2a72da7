package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client/internal/netwatch"
)

const (
	maxUndispatched = 256             // messages waiting for their applications
	closeWait       = time.Second     // for the answers to what the user has sent
	linkWait        = 3 * time.Second // for the answer to a check of the link, which gives up sooner by itself
	receiveBuffer   = 1 << 20
)

// waiter is a call of the API that blocks until its leg is in some state.
type waiter struct {
	leg   *leg
	ready func(*leg) (bool, error)
	done  chan error
}

// settling is Close, waiting for answers.
type settling struct {
	waiting func() bool
	done    chan struct{}
}

// settle runs begin, and waits while the engine does, up to a limit.
func (c *Client) settle(begin func(time.Time), waiting func() bool, limit time.Duration) {
	s := &settling{waiting, make(chan struct{})}
	c.step(func(now time.Time) {
		begin(now)
		c.settling = s
	})
	select {
	case <-s.done:
	case <-time.After(limit):
	}
}

func (c *Client) shutDown() error {
	c.settle(func(time.Time) {}, c.engine.unsettled, closeWait)
	c.settle(c.engine.leave, c.engine.link.Awaited, linkWait)

	c.mu.Lock()
	c.engine.shutDown(time.Now())
	c.flush()
	c.closed = true
	c.timer.Stop()
	c.leaveBearers()
	c.mu.Unlock()

	c.stop()
	err := errors.Join(c.signalling.Close(), c.conn.Close())
	close(c.applications)
	c.workers.Wait()
	c.queue.close()
	return err
}

// do runs f on the engine, and then carries out what the engine wants done.
func (c *Client) do(f func(now time.Time) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return ErrClosed
	}
	defer c.flush()
	return f(time.Now())
}

// step is do for what the network and the clock bring, which after Close is of no interest.
func (c *Client) step(f func(now time.Time)) {
	_ = c.do(func(now time.Time) error {
		f(now)
		return nil
	})
}

func (c *Client) flush() {
	out := c.engine.drain()
	if out.posted {
		c.engine.nat.Traffic(time.Now())
	}
	for _, wire := range out.packets {
		if _, err := c.conn.WriteToUDPAddrPort(c.pad(wire), c.gateway); err != nil {
			c.engine.stats.Unsent++
		} else {
			c.engine.stats.Sent++
		}
	}
	for _, event := range out.events {
		c.engine.cfg.log(event)
		c.queue.push(event)
	}
	c.flushSignalling(&out)
	if c.settling != nil && !c.settling.waiting() {
		close(c.settling.done)
		c.settling = nil
	}
	if c.bound != nil && !c.engine.nat.Waiting() {
		close(c.bound)
		c.bound = nil
	}
	c.flushReports()
	c.waiters = slices.DeleteFunc(c.waiters, (*waiter).finish)
	if next := c.engine.next(); !next.IsZero() {
		c.timer.Reset(time.Until(next))
	}
}

// await runs begin, and waits until ready says so or the call ends. If ctx ends first, it runs undo.
func (c *Client) await(ctx context.Context, to Target, begin func(time.Time) error, ready func(*leg) (bool, error), undo func(time.Time) error) error {
	w := &waiter{ready: ready, done: make(chan error, 1)}
	if err := c.do(func(now time.Time) error {
		err := context.Cause(ctx)
		if err == nil {
			err = begin(now)
		}
		if err == nil {
			w.leg, c.waiters = c.engine.leg(to), append(c.waiters, w)
		}
		return err
	}); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() {
		c.step(func(now time.Time) {
			if i := slices.Index(c.waiters, w); i >= 0 {
				c.waiters = slices.Delete(c.waiters, i, i+1)
				w.done <- errors.Join(context.Cause(ctx), undo(now))
			}
		})
	})()
	return <-w.done // Close ends every call, and so every wait
}

// awaitBinding waits until the gateway knows where a handset behind a NAT is, or has failed to answer.
func (c *Client) awaitBinding(ctx context.Context) error {
	var bound chan struct{}
	c.step(func(time.Time) {
		if c.engine.nat.Waiting() && c.bound == nil {
			c.bound = make(chan struct{})
		}
		bound = c.bound
	})
	if bound == nil {
		return nil
	}
	select {
	case <-bound:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (w *waiter) finish() bool {
	w.leg = cmp.Or(w.leg.handedTo, w.leg)
	done, err := true, error(w.leg.reason)
	if w.leg.shown.State != Ended {
		done, err = w.ready(w.leg)
	}
	if done {
		w.done <- err
	}
	return done
}

// read feeds the engine from the tunnel. It starts with the first discovery, so that a packet
// which overtakes that answer waits in the socket and is not taken for a stranger's.
func (c *Client) read(conn *net.UDPConn) {
	buffer := make([]byte, packet.MaxSize+1)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // some systems report an earlier datagram's ICMP error here
			continue
		}
		c.step(func(now time.Time) {
			if from.Addr().Unmap() == c.gateway.Addr() && from.Port() == c.gateway.Port() {
				c.engine.receive(now, slices.Clone(pathmtu.Unpad(buffer[:n])))
			} else {
				c.engine.stats.Foreign++
			}
		})
	}
}

func (c *Client) dispatch(m Message) bool {
	select {
	case c.applications <- m:
		return true
	default:
		return false
	}
}

// resolve completes c, with the server's address and, if it has one yet, the handset's own.
func (c Config) resolve() (server netip.AddrPort, full *Config, err error) {
	if full, err = c.completed(); err != nil {
		return server, nil, err
	}
	if !permitted(c.MayUseIOPS) {
		return server, nil, fmt.Errorf("%s is %w for MC services in IOPS: may_use_iops is false", c.ID, ErrNotAuthorised)
	}
	hostPort, port := c.Server, "5060"
	if c.Transport == "tls" {
		port = "5061"
	}
	if _, _, err := net.SplitHostPort(hostPort); err != nil {
		hostPort = net.JoinHostPort(strings.Trim(hostPort, "[]"), port)
	}
	remote, err := net.ResolveUDPAddr(map[int]string{0: "udp", 4: "udp4", 6: "udp6"}[full.IPVersion], hostPort)
	if err != nil {
		return server, nil, fmt.Errorf("server: %w", err)
	}
	server = netip.AddrPortFrom(remote.AddrPort().Addr().Unmap(), remote.AddrPort().Port())
	if c.Address.IsValid() {
		return server, full, nil
	}
	if c.Address, err = (netwatch.Target{Server: server}).Route(); err != nil { // the handset waits for a route
		c.IPVersion = ipVersion(server.Addr())
	}
	full, err = c.completed()
	return server, full, err
}
