package e2e

import (
	"log/slog"
	"net/netip"
	"testing"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// FireGroup is the voice group of the engines in Crew.
var FireGroup = client.Group("sip:fire@iops.example")

// ClientConfig returns the client library's config for a user of Crew.
func (g *Gateway) ClientConfig(user, address string) client.Config {
	return client.Config{
		Server: g.SIP.String(), Address: netip.MustParseAddr(address), Realm: "iops.example", ID: mc.UserID(user), Password: "secret",
		MCPTTID: mc.ServiceID("sip:" + user + "@iops.example"), MCDataID: mc.ServiceID("sip:" + user + ".data@iops.example"),
		MayRequestPriority: true, Logger: slog.New(slog.DiscardHandler),
		Groups: []client.GroupConfig{
			{ID: FireGroup.Group, Address: netip.MustParseAddr("239.10.0.1")},
			{ID: "sip:text@iops.example", Address: netip.MustParseAddr("239.10.0.3"), Service: mc.MCData},
		},
	}
}

// StartClient returns a client of the library, which is discovered.
func StartClient(t *testing.T, config client.Config) *client.Client {
	t.Helper()
	c, err := client.Start(config)
	Must(t, err)
	t.Cleanup(func() { c.Close() })
	Must(t, c.Ready(Context(t)))
	return c
}

// NextEvent reads events up to the first that matches.
func NextEvent[E client.Event](t *testing.T, c *client.Client, matches func(E) bool) (e E) {
	t.Helper()
	for event := range c.Events(Context(t)) {
		if e, ok := event.(E); ok && matches(e) {
			return e
		}
	}
	t.Fatalf("no matching %T", e)
	return e
}
