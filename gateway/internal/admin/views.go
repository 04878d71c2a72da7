package admin

import (
	"cmp"
	"crypto/tls"
	"log/slog"
	"net/netip"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/internal/api"
)

// Views is an API that only shows state, behind the same tokens. It is for a server that is no gateway.
type Views struct{ *endpoint }

// ListenViews opens the admin socket. Nothing is answered until Run. /healthz fails while probe does not return.
func ListenViews(addr netip.AddrPort, certificate *tls.Certificate, tokens *apitoken.Store, probe func(), log *slog.Logger) (*Views, error) {
	endpoint, err := listen(addr, certificate, tokens, probe, log)
	if err != nil {
		return nil, err
	}
	return &Views{endpoint}, nil
}

// Show answers a GET of the path with what view returns. Call it before Run.
func Show[T any](v *Views, path string, view func() T) {
	v.mux.Handle("GET "+api.Root+path, v.guard("", func(c *call) error { return cmp.Or(c.checkParameters(nil), c.reply(view())) }))
}
