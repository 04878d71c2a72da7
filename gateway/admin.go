package gateway

import (
	"fmt"
	"net/netip"

	"example.com/iopsgw/gateway/internal/admin"
)

// operation is the operator's side of the gateway.
type operation struct{ admin *admin.Server }

func (g *Gateway) openAdmin(c *Config) (err error) {
	if g.admin, err = admin.Listen(c.file.Admin.Listen, g.log); err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	g.parts = append(g.parts, g.admin.Run)
	return nil
}

// AdminAddr returns the address of the HTTP listener.
func (g *Gateway) AdminAddr() netip.AddrPort { return g.admin.Addr() }
