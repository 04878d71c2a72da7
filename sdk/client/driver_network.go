package client

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/sdk/client/internal/netwatch"
)

// listenTunnel opens the handset's end of the tunnel.
func listenTunnel(at netip.AddrPort) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
	if err != nil {
		return nil, fmt.Errorf("binding the handset's address: %w", err)
	}
	pathmtu.Set(conn)
	_ = conn.SetReadBuffer(receiveBuffer) // the system's limit will do
	return conn, nil
}

// tunnelEnd is Addr under Client.mu.
func (c *Client) tunnelEnd() netip.AddrPort {
	return netip.AddrPortFrom(c.engine.local, c.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
}

// watchNetwork follows the way to the gateway until Close.
func (c *Client) watchNetwork(t netwatch.Target) {
	if t.Server.Addr().IsLoopback() { // that never changes, and a demo has many handsets
		return
	}
	w := netwatch.New(t, c.engine.local)
	c.workers.Go(func() { w.Run(c.life, c.onPath) })
}

func (c *Client) onPath(path netwatch.Path, changed bool) (err error) {
	switch {
	case !path.Source.IsValid(): // everything is kept until there is a way again
	case changed:
		if err = c.move(path.Source); err != nil && !errors.Is(err, ErrClosed) {
			c.cfg.Logger.Warn("the handset cannot use its new address yet", "user", c.cfg.ID, "address", path.Source, "reason", err)
		}
	default: // a new next hop may be another NAT, and the answers will show that
		c.step(func(now time.Time) {
			c.engine.nat.Traffic(now)
			c.engine.refresh = true
		})
	}
	return err
}

// move opens the sockets anew at an address, which may be the same one, and tells the gateway everything again.
func (c *Client) move(address netip.Addr) error {
	var end netip.AddrPort
	if err := c.do(func(now time.Time) error {
		if address != c.engine.local {
			if c.engine.local.IsUnspecified() { // that socket holds the port on every address
				c.conn.Close()
			}
			conn, err := listenTunnel(netip.AddrPortFrom(address, c.cfg.Port))
			if err != nil {
				return err
			}
			c.conn.Close()
			if c.conn, c.engine.local = conn, address; c.gateway.IsValid() {
				c.workers.Go(func() { c.read(conn) })
			}
		}
		end = c.tunnelEnd()
		c.engine.nat.Traffic(now)
		c.rejoinBearers()
		return nil
	}); err != nil {
		return err
	}
	return c.signalling.Move(end)
}
