package gateway

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/mapper"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/sipnet"
)

// coreLinks is broadcast and unicast QoS. Each is nil without its config section.
type coreLinks struct {
	mapper   *mapper.Mapper
	qos      core.QoS
	sessions *site.Sessions // with qos

	observers []site.Observer      // of those that there are
	listeners signalling.Listeners // the mapper, if there is one
	log       *slog.Logger
}

func openCore(life *lifecycle, c *config.Config, plane *distribution.Plane, db *store.Store, log *slog.Logger) (links coreLinks, err error) {
	if links.log = log; c.Broadcast != nil {
		links.mapper, err = mapper.New(mapper.Options{
			Bearers: c.Broadcast.BroadcastConfig, Mapping: c.Broadcast.Mapping, DSCP: core.DSCP(c.Media.DSCP.ByClass()),
			Plane: plane, Source: bearerSource(c, plane.Addr()), Store: db, Logger: log,
		})
		if err != nil {
			return links, err
		}
		life.onClose(links.mapper.Close)
		links.observers, links.listeners = append(links.observers, links.mapper), links.mapper
	}
	if c.QoS != nil {
		if links.qos, err = core.NewQoS(*c.QoS, db, log); err != nil {
			return links, err
		}
		life.onClose(func() { core.Release(links.qos, log) })
		links.sessions = site.NewSessions(links.qos, *c.QoS, plane.Addr(), log)
		links.observers = append(links.observers, links.sessions)
	}
	return links, nil
}

// bearerSource returns what finds the gateway's media address, as handsets see it, in a bearer's
// IP version. It looks each time, because the address may come after the start.
func bearerSource(c *config.Config, media netip.AddrPort) func(bearer netip.Addr) netip.Addr {
	return func(bearer netip.Addr) netip.Addr {
		for _, network := range c.Media.UENetworks {
			if own := sipnet.Reachable(media, network.Addr().Next()).Addr(); own.Is4() == bearer.Is4() {
				return own
			}
		}
		if bearer.Is4() {
			return netip.IPv4Unspecified()
		}
		return netip.IPv6Unspecified()
	}
}

// run serves until ctx ends. Then both links release what they hold, side by side, since each may have to wait for the core.
func (l coreLinks) run(ctx context.Context, sip mapper.Announcer) {
	var running sync.WaitGroup
	defer running.Wait()
	if l.mapper != nil {
		running.Go(func() { l.mapper.Run(ctx, sip) })
	}
	if l.qos != nil {
		l.sessions.Run(ctx)
		core.Release(l.qos, l.log)
	}
	<-ctx.Done()
}

// qosWarnings returns what does not work with the core that the QoS link has found.
func (l coreLinks) qosWarnings(c *config.Config) []string {
	if l.qos == nil {
		return nil
	}
	all := append(l.qos.Warnings(), l.sessions.Warnings()...)
	if c.Media.Routed.Interface != "" && l.qos.IsOpen5GS() {
		all = append(all, "from version 2.7.7, Open5GS passes routed one-to-one packets straight to the other handset, "+
			"so the gateway cannot check them: use the tunnel, and remove media.routed")
	}
	return all
}

func (l coreLinks) broadcastWarnings() []string {
	if l.mapper == nil {
		return nil
	}
	return l.mapper.Warnings()
}

// status is for the operator. The links are that of broadcast and then that of QoS.
func (l coreLinks) status() api.Core {
	view := api.Core{Links: []api.Link{}, Bearers: []api.Bearer{}}
	if l.mapper != nil {
		link, bearers := l.mapper.Status()
		view.Links = append(view.Links, api.Link(link))
		for _, b := range bearers {
			bearer := api.Bearer{Address: b.Address, Up: b.Up, Reason: b.Reason, Listeners: b.Listeners, Groups: b.Groups}
			if !b.TMGI.IsZero() {
				bearer.TMGI = b.TMGI.String()
			}
			view.Bearers = append(view.Bearers, bearer)
		}
	}
	if l.qos != nil {
		view.Links = append(view.Links, api.Link(l.qos.Status()))
	}
	return view
}
