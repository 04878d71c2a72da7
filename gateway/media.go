package gateway

import (
	"context"
	"fmt"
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
	if g.plane, err = distribution.Listen(c.file.Media.Listen, c.file.Media.DSCP.ByClass()); err != nil {
		return fmt.Errorf("media.listen: %w", err)
	}
	g.parts = append(g.parts, func(ctx context.Context) {
		if ctx.Err() != nil {
			g.plane.Close()
			return
		}
		context.AfterFunc(ctx, g.plane.Close)
		g.plane.Run(g.inspector, g.checker, g.log)
	})
	return nil
}

// MediaAddr returns the address to which handsets tunnel their packets.
func (g *Gateway) MediaAddr() netip.AddrPort { return g.plane.Addr() }

func (g *Gateway) mediaFor(handset netip.Addr) netip.AddrPort {
	return sipnet.Reachable(g.plane.Addr(), handset)
}
