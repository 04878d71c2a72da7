package gateway

import (
	"context"

	"example.com/iopsgw/gateway/internal/broadcast"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/site"
)

// coreLinks is broadcast and unicast QoS. Each is nil without its config section.
type coreLinks struct {
	mapper *mapper
	qos    core.QoS
}

func (g *Gateway) openCore(c *Config) (err error) {
	if c.file.Broadcast != nil {
		if err = g.openBroadcast(c.file); err != nil {
			return err
		}
	}
	if c.file.QoS == nil {
		return nil
	}
	if g.qos, err = core.NewQoS(*c.file.QoS, g.store, g.log); err != nil {
		return err
	}
	g.site.Observe(site.NewSessions(g.qos, g.plane.Addr(), g.log))
	g.parts = append(g.parts, func(ctx context.Context) {
		<-ctx.Done()
		g.release(ctx, g.qos)
	})
	return nil
}

// release gives everything back to the core, and reports whether it could. The link bounds the wait.
func (g *Gateway) release(ctx context.Context, link core.Link) bool {
	err := link.Close(context.WithoutCancel(ctx))
	if err != nil {
		g.log.Warn("not everything was released in the core", "reason", err)
	}
	return err == nil
}

// coreStatus is for the operator. The links are that of broadcast and then that of QoS, where configured.
func (g *Gateway) coreStatus() (links []core.Status, bearers []broadcast.Status) {
	if g.mapper != nil {
		links, bearers = append(links, g.mapper.bearers.Status()), g.mapper.status()
	}
	if g.qos != nil {
		links = append(links, g.qos.Status())
	}
	return links, bearers
}
