package gateway

import (
	"context"
	"net/netip"

	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/internal/sipnet"
)

// packetPath is what the packet path is run with. Later steps of Start fill it.
type packetPath struct {
	inspector distribution.Inspector
	checker   distribution.Checker
}

func (g *Gateway) openPlane(c *Config) (err error) {
	m := &c.file.Media
	g.plane, err = distribution.Listen(distribution.Options{
		Listen: m.Listen, DSCP: m.DSCP.ByClass(), FastPath: m.FastPath, Routed: m.Routed.Interface, Networks: m.UENetworks, Log: g.log,
	})
	if err != nil {
		return err
	}
	g.parts = append(g.parts, func(ctx context.Context) {
		defer g.plane.Close()
		if ctx.Err() == nil {
			context.AfterFunc(ctx, g.plane.Close)
			g.plane.Run(g.inspector, g.checker)
		}
	})
	return nil
}

// MediaAddr returns the address to which handsets tunnel their packets.
func (g *Gateway) MediaAddr() netip.AddrPort { return g.plane.Addr() }

func (g *Gateway) mediaFor(handset netip.Addr) netip.AddrPort {
	return sipnet.Reachable(g.plane.Addr(), handset)
}
