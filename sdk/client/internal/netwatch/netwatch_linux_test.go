package netwatch

import (
	"context"
	"net/netip"
	"testing"
	"time"

	"example.com/iopsgw/test/testenv"
)

func TestBothWaysOfWatching(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		target := Target{Server: netip.MustParseAddrPort("10.45.0.1:5060")}
		for name, w := range map[string]*Watcher{"netlink": New(target, netip.Addr{}), "polling": {target: target}} {
			if name == "netlink" && w.events == nil {
				t.Fatal("netlink is not used")
			}
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			paths := make(chan Path, 100)
			go w.Run(ctx, func(p Path, _ bool) error {
				paths <- p
				return nil
			})
			await := func(source netip.Addr) {
				for {
					select {
					case p := <-paths:
						if p.Source == source && (p.Interface != 0) == source.IsValid() {
							return
						}
					case <-ctx.Done():
						t.Fatalf("%s never reported %v", name, source)
					}
				}
			}
			testenv.IP(t, "link add wan up type veth peer name far")
			testenv.IP(t, "link set far up")
			testenv.IP(t, "address add 10.45.1.1/16 dev wan")
			await(netip.MustParseAddr("10.45.1.1"))
			testenv.IP(t, "link delete wan")
			await(netip.Addr{})
			cancel()
		}
	})
}
