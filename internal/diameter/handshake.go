package diameter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

// openingWatchdogs is how many watchdog round trips come before the first request.
//
// After a connection that ended without a DPR, a peer is in the REOPEN state until three of its own
// watchdogs are answered (RFC 3539 3.4.1). Meanwhile freeDiameter acts on requests, and discards
// their answers. It sends each watchdog as soon as the last is answered, so each of our round trips
// lets one of its own finish. The fourth shows that it has read the third answer.
const openingWatchdogs = 4

// Peer is what the other end said of itself in its CEA.
type Peer struct {
	Host, Product string
	Relay         bool
}

// Peer returns the other end of a connection that Open made.
func (c *Conn) Peer() Peer { return c.peer }

// Open exchanges capabilities as the side that connected, and waits until the peer is ready for requests. It takes over tcp.
func Open(ctx context.Context, tcp net.Conn, node Node) (*Conn, error) {
	c, err := greet(ctx, tcp, node)
	if err != nil {
		return nil, err
	}
	for range openingWatchdogs {
		if err := c.probe(ctx); err != nil {
			c.fail(err)
			c.tasks.Wait()
			return nil, err
		}
	}
	return c, nil
}

// probe sends a watchdog and waits for its answer, which may be a refusal.
func (c *Conn) probe(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, c.node.Timeout, c.watchdogError())
	defer cancel()
	if answer, err := c.exchange(ctx, appBase, deviceWatchdog, c.origin(OriginStateID.Of(c.node.StateID))); answer == nil {
		return err
	}
	return nil
}

func greet(ctx context.Context, tcp net.Conn, node Node) (*Conn, error) {
	return handshake(ctx, tcp, node, func(c *Conn) error {
		c.write(requestHeader(appBase, capabilitiesExchange), c.origin(c.capabilities()...))
		m, err := c.nextCapabilities(false)
		if err != nil {
			return err
		}
		if err := m.refusal(); err != nil {
			return err
		}
		if !node.sharesApp(m) {
			return NoCommonApplication
		}
		c.peer.Host, _ = OriginHost.Get(m.Group)
		c.peer.Product, _ = productName.Get(m.Group)
		c.peer.Relay = slices.Contains(AuthApplicationID.All(m.Group), uint32(appRelay))
		return nil
	})
}

// Accept exchanges capabilities as the side that listened. It takes over tcp.
func Accept(ctx context.Context, tcp net.Conn, node Node) (*Conn, error) {
	return handshake(ctx, tcp, node, func(c *Conn) error {
		m, err := c.nextCapabilities(true)
		if err != nil {
			return err
		}
		OriginHost.Need(m.Group)
		OriginRealm.Need(m.Group)
		hostIPAddress.Need(m.Group)
		vendorID.Need(m.Group)
		productName.Need(m.Group)
		if !node.sharesApp(m) {
			c.Answer(m, NoCommonApplication, c.capabilities()...)
			return NoCommonApplication
		}
		c.Answer(m, Success, c.capabilities()...)
		return m.Fault()
	})
}

func handshake(ctx context.Context, tcp net.Conn, node Node, exchange func(*Conn) error) (*Conn, error) {
	c := newConn(tcp, node)
	timer := time.AfterFunc(node.Timeout, func() { c.fail(fmt.Errorf("no answer in %v", node.Timeout)) })
	defer timer.Stop()
	defer context.AfterFunc(ctx, func() { c.fail(context.Cause(ctx)) })()
	if err := exchange(c); err != nil {
		c.fail(err)
		return nil, fmt.Errorf("exchanging capabilities: %w", c.Err())
	}
	c.start()
	return c, nil
}

func (c *Conn) nextCapabilities(request bool) (*Message, error) {
	m, err := c.next()
	if err == nil && (m.Command != capabilitiesExchange || m.isRequest() != request) {
		err = errors.New("the peer began with another message")
	}
	return m, err
}

func (c *Conn) capabilities() []Field {
	local := netip.IPv4Unspecified()
	if a, ok := c.tcp.LocalAddr().(*net.TCPAddr); ok {
		local = a.AddrPort().Addr().Unmap()
	}
	fields := []Field{
		hostIPAddress.Of(local), vendorID.Of(0), productName.Of(cmp.Or(c.node.Product, "iopsgw")), OriginStateID.Of(c.node.StateID),
		supportedVendorID.Of(Vendor3GPP),
	}
	if c.node.supports(Rx) {
		fields = append(fields, supportedVendorID.Of(vendorETSI))
	}
	for _, app := range c.node.Apps {
		fields = append(fields, vendorSpecificAppID.Of(vendorID.Of(Vendor3GPP), AuthApplicationID.Of(uint32(app))))
	}
	return fields
}

func (n Node) supports(app App) bool { return slices.Contains(n.Apps, app) }

// sharesApp reports whether a peer with those capabilities has one of our applications, or relays all.
func (n Node) sharesApp(m *Message) bool {
	apps := AuthApplicationID.All(m.Group)
	for _, g := range vendorSpecificAppID.All(m.Group) {
		apps = append(apps, AuthApplicationID.All(g)...)
	}
	return slices.ContainsFunc(apps, func(id uint32) bool { return App(id) == appRelay || n.supports(App(id)) })
}
