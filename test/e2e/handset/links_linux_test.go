package handset

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// view is what one client believes.
type view struct {
	discovered bool
	others     int
	users      map[mc.ServiceID]netip.Addr
}

// Under 10% loss, half of the site is cut off until it has expired. Meanwhile one user leaves and one hides.
func TestAfterLossAndAPartitionEveryViewIsTrue(t *testing.T) {
	t.Parallel()
	nft := testenv.Program(t, "nft")
	testenv.InNamespace(t, func() {
		const units, leaver, hider = 12, 0, 1
		id := func(n int) mc.ServiceID { return mc.ServiceID(fmt.Sprintf("sip:unit%d@iops.example", n)) }
		addr := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, byte(1 + n/(units/2)), byte(1 + n)}) }
		config, everyone := e2e.Crew, []client.Target{e2e.FireGroup}
		for n := range units {
			config += fmt.Sprintf("  - {id: unit%d, password: secret, mcptt_id: %q, groups: [%q]}\n", n, id(n), e2e.FireGroup.Group)
			everyone = append(everyone, client.User(id(n)))
		}
		g := e2e.Serve(t, e2e.Listeners+config+"discovery: {period: 1s}", nil)
		e2e.Run(t, "", nft, `add table ip link; add chain ip link loss { type filter hook input priority 0; }; add chain ip link cut { type filter hook input priority 1; };`+
			`add rule ip link loss numgen random mod 10 == 0 drop`)

		ctx, cancel := context.WithTimeout(t.Context(), 4*e2e.Patience)
		defer cancel()
		var mu sync.Mutex
		var started sync.WaitGroup
		views, clients, changed := make([]view, units), make([]*client.Client, units), make(chan struct{}, 1)
		for n := range units {
			c := g.ClientConfig(fmt.Sprint("unit", n), addr(n).String())
			c.MCDataID, c.Groups, c.Transport = "", c.Groups[:1], []string{"udp", "udp", "tcp"}[n%3]
			c.FollowSite = new(n%2 == 0)
			var err error
			clients[n], err = client.Start(c)
			e2e.Must(t, err)
			defer clients[n].Close()
			views[n].users = map[mc.ServiceID]netip.Addr{}
			started.Go(func() { _, _ = clients[n].Subscribe(ctx, mc.MCPTT, everyone...) }) // it goes on trying after an error
			go func() {
				for event := range clients[n].Events(ctx) {
					mu.Lock()
					switch e := event.(type) {
					case client.Discovered:
						views[n].discovered = true
					case client.Lost:
						views[n].discovered = false
					case client.GroupCount:
						views[n].others = e.Others
					case client.Presence:
						views[n].users[e.User] = e.Address
					}
					mu.Unlock()
					select {
					case changed <- struct{}{}:
					default:
					}
				}
			}()
		}
		started.Wait()
		await := func(what string, holds func(n int, v view) bool) {
			for {
				mu.Lock()
				wrong := ""
				for n, v := range views {
					if !holds(n, v) {
						wrong += fmt.Sprintf("\nunit%d: %+v", n, v)
					}
				}
				mu.Unlock()
				if wrong == "" {
					return
				}
				select {
				case <-changed:
				case <-time.After(2 * e2e.Patience):
					t.Fatalf("%s:%s", what, wrong)
				}
			}
		}
		await("before", func(_ int, v view) bool { return v.others == units-1 })

		e2e.Run(t, "", nft, `add rule ip link cut ip saddr 127.0.2.0/24 drop; add rule ip link cut ip daddr 127.0.2.0/24 drop`)
		e2e.Must(t, clients[leaver].Close())
		_ = clients[hider].SetAvailability(ctx, client.Availability{Withheld: true})
		await("during", func(n int, v view) bool {
			return n == leaver || n < units/2 && v.others == units/2-2 || n >= units/2 && !v.discovered
		})

		e2e.Run(t, "", nft, "flush chain ip link cut")
		await("after", func(n int, v view) bool {
			for other := range units {
				if visible := other != leaver && (other != hider || n == hider); (v.users[id(other)] == addr(other)) != visible {
					return n == leaver
				}
			}
			return n == leaver || v.discovered && v.others == units-2
		})
	})
}
