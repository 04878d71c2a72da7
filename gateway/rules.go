package gateway

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/hostnet"
	"example.com/iopsgw/gateway/internal/site"
)

// siteRules changes the rules of discovery, which follow the config, the operator and this machine's addresses.
type siteRules struct {
	site *site.Site

	mu     sync.Mutex // so that no change undoes another
	config *config.Config
}

func (r *siteRules) set(c *config.Config) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.config = c
	r.site.SetRules(discoveryRules(c))
}

func (r *siteRules) setPeriod(period time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.site.SetPeriod(period)
}

// followAddresses keeps handsets from claiming an address that the gateway has gained since it started.
func (r *siteRules) followAddresses() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if rules, own := r.site.Rules(), ownAddresses(r.config); !slices.Equal(rules.Own, own) {
		rules.Own = own
		r.site.SetRules(rules)
	}
}

func discoveryRules(c *config.Config) discovery.Rules {
	return discovery.Rules{
		Directory: c.Directory, Period: c.Discovery.Period, Networks: c.Media.UENetworks, Own: ownAddresses(c), Routed: c.Media.Routes(),
		FloorPriority: c.Handset.MCPTT.FloorPriority,
	}
}

// ownAddresses returns those at which the gateway listens, as far as a handset could claim them.
func ownAddresses(c *config.Config) []netip.Addr {
	own := []netip.Addr{c.SIP.Listen.Addr(), c.Media.Listen.Addr()}
	if slices.ContainsFunc(own, netip.Addr.IsUnspecified) {
		own = append(own, hostnet.Addresses()...)
	}
	return slices.DeleteFunc(own, func(addr netip.Addr) bool {
		return !slices.ContainsFunc(c.Media.UENetworks, func(n netip.Prefix) bool { return n.Contains(addr) })
	})
}
