package gateway

import "example.com/iopsgw/gateway/internal/report"

// reporting is the gateway's own report of its isolation.
type reporting struct{ reporter *report.Reporter }

// openReport starts nothing unless there are receivers.
func (g *Gateway) openReport(c *Config) error {
	if len(c.file.Report.Receivers) == 0 {
		return nil
	}
	g.reporter = report.New(report.Options{Settings: c.file.Report, Server: g.sip.URI(), Format: g.host.Format, Store: g.store, Logger: g.log})
	g.site.Observe(g.reporter)
	g.parts = append(g.parts, g.reporter.Run)
	return nil
}
