package site_test

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Whatever handsets claim and however the directory changes, a group's packets go to exactly those who
// are discovered, listed it and are its members, once each; and an address leads to whoever holds it now.
func TestNoPacketReachesANonMember(t *testing.T) {
	const users, addresses = 4, 5
	groups := []mc.GroupID{dt.Fire, dt.EMS}
	type claim struct {
		address int
		listed  []mc.GroupID
	}
	plane, err := distribution.Listen(distribution.Options{Listen: netip.MustParseAddrPort("127.0.0.1:0"), Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer plane.Close()
	builtin, _ := plugins.New(nil, plugins.Options{})
	defer builtin.Close()

	rapid.Check(t, func(t *rapid.T) {
		rules := discovery.Rules{Directory: dt.New(users), Period: time.Hour, Networks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}
		s := site.New(site.Options{Rules: rules, Forwarding: &plane.Table, Policy: builtin, PolicyChanges: site.NewPolicyChanges(), Logger: slog.New(slog.DiscardHandler)})
		claims, user := map[int]claim{}, rapid.IntRange(0, users-1)
		someGroups := rapid.SliceOfN(rapid.SampledFrom(groups), 0, 3)
		defer func() {
			for n := range users {
				s.Leave(dt.User(n), discovery.Withdrawn)
			}
		}()
		holder := func(address int) int {
			for n, c := range claims {
				if c.address == address {
					return n
				}
			}
			return -1
		}

		t.Repeat(map[string]func(*rapid.T){
			"discover": func(t *rapid.T) {
				n, c := user.Draw(t, "user"), claim{rapid.IntRange(0, addresses-1).Draw(t, "address"), someGroups.Draw(t, "listed")}
				source := rapid.IntRange(0, addresses-1).Draw(t, "source")
				request := &discovery.Request{Identity: dt.Voice(n), Addr: dt.Addr(c.address), WantsPriority: rapid.Bool().Draw(t, "priority")}
				for _, id := range c.listed {
					request.Listed = append(request.Listed, discovery.ListedGroup{ID: id})
				}
				_, err := s.Publish(discovery.Publication{User: dt.User(n), Source: dt.Addr(source).Addr(), Request: request, Lifetime: time.Hour})
				before := holder(c.address)
				allowed := rules.Directory.User(dt.User(n)).MayUseIOPS && (before < 0 || before == n || source == c.address)
				if allowed != (err == nil) {
					t.Fatalf("got %v", err)
				} else if allowed {
					delete(claims, before)
					claims[n] = c
				}
			},
			"leave": func(t *rapid.T) {
				n := user.Draw(t, "user")
				delete(claims, n)
				s.Leave(dt.User(n), discovery.Withdrawn)
			},
			"reload": func(t *rapid.T) {
				rules.Directory = dt.New(users, func(all []directory.User, _ []directory.Group) {
					for n := range all {
						all[n].Groups, all[n].MayUseIOPS = someGroups.Draw(t, "groups"), rapid.IntRange(0, 4).Draw(t, "enabled") > 0
						if !all[n].MayUseIOPS {
							delete(claims, n)
						}
					}
				})
				s.SetRules(rules)
			},
			"": func(t *rapid.T) {
				for address := range addresses {
					m, n := plane.Table.Member(dt.Addr(address).Addr(), mc.MCPTT), holder(address)
					if (m != nil) != (n >= 0) || m != nil && m.ID != dt.Voice(n).ID {
						t.Fatalf("address %d leads to %+v, not to user %d", address, m, n)
					}
				}
				for _, id := range groups {
					var got, want []netip.AddrPort
					for _, m := range plane.Audience(traffic.Flow{Group: rules.Directory.Group(id)}) {
						got = append(got, m.Addr)
					}
					for n, c := range claims {
						if slices.Contains(c.listed, id) && slices.Contains(rules.Directory.User(dt.User(n)).Groups, id) {
							want = append(want, dt.Addr(c.address))
						}
					}
					slices.SortFunc(got, netip.AddrPort.Compare)
					if slices.SortFunc(want, netip.AddrPort.Compare); !slices.Equal(got, want) {
						t.Fatalf("%s goes to %v, not to %v", id, got, want)
					}
				}
			},
		})
	})
}
