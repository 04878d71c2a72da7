package admin

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/sdk/mc"
)

func (s *Server) metrics() func(*call) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s.board}, outputCollector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return func(c *call) error {
		c.started = true
		handler.ServeHTTP(c.w, c.Request)
		return nil
	}
}

// collector reads the gateway's own counts at each scrape, so metrics cost the packet path nothing.
type collector struct{ *board.Board }

// Describe leaves the collector unchecked: which series there are depends on the config.
func (collector) Describe(chan<- *prometheus.Desc) {}

type samples chan<- prometheus.Metric

// add takes the labels as a name and a value in turn.
func (out samples) add(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	fixed := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		fixed[labels[i]] = labels[i+1]
	}
	if m, err := prometheus.NewConstMetric(prometheus.NewDesc("iopsgw_"+name, help, nil, fixed), kind, value); err == nil {
		out <- m // or else a label is not UTF-8
	}
}

func (out samples) gauge(name, help string, value int, labels ...string) {
	out.add(prometheus.GaugeValue, name, help, float64(value), labels)
}

func (out samples) counter(name, help string, value uint64, labels ...string) {
	out.add(prometheus.CounterValue, name+"_total", help, float64(value), labels)
}

func one(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out, s := samples(metrics), c.Status()
	out.gauge("build_info", "Always 1, with the release as a label.", 1, "version", s.Version)
	out.gauge("warnings", "Conditions that need the operator.", len(s.Warnings))
	out.gauge("discovery_period_seconds", "The discovery period in force.", s.PeriodSeconds)
	out.gauge("users", "Users in the directory.", s.Users.Total)
	out.gauge("users_priority", "Users in priority state.", s.Users.Priority)
	out.gauge("users_barred", "Users whom the operator has barred.", s.Users.Barred)
	for _, agency := range c.Census().Agencies {
		out.gauge("users_present", "Discovered users.", agency.Present, "agency", agency.ID)
	}
	out.gauge("subscriptions", "Subscriptions in force.", s.Subscriptions)
	out.gauge("emergencies", "Groups and pairs of users with an emergency, with or without a call.", s.Emergencies)
	out.gauge("alarms", "People who are in an emergency.", s.AlarmCount)
	out.gauge("alarms_unacknowledged", "People in an emergency whose latest press no operator has acknowledged.", s.Unacknowledged)
	byClass := map[mc.Class]int{}
	for _, call := range c.Calls() {
		byClass[call.Class]++
	}

	out.counter("packets_received", "Datagrams that reached the media socket.", s.Traffic.Received)
	out.counter("copies_broadcast", "Copies of packets sent on bearers.", s.Traffic.Broadcast)
	out.counter("copies_fast", "Unicast copies that took the fast path.", s.Traffic.Fast)
	out.counter("copies_cloned", "Unicast copies that the kernel cloned.", s.Traffic.Cloned)
	for class, n := range s.Traffic.Sent {
		out.counter("copies_sent", "Unicast copies of packets sent.", n, "class", class.String())
		out.gauge("calls", "Calls in progress.", byClass[class], "class", class.String())
	}
	for reason, n := range s.Traffic.Dropped {
		out.counter("packets_dropped", "Packets or copies dropped.", n, "reason", reason)
	}

	for _, l := range s.Core.Links {
		out.gauge("core_link_up", "Whether the link to the core is up.", one(l.Up), "interface", l.Interface)
		out.gauge("core_resources_wanted", "Bearers or sessions asked of the core.", l.Wanted, "interface", l.Interface)
		out.gauge("core_resources_held", "Bearers or sessions that the core has granted.", l.Held, "interface", l.Interface)
	}
	mapped := 0
	for _, b := range s.Core.Bearers {
		mapped += len(b.Groups)
	}
	out.gauge("groups_mapped", "Groups on a broadcast bearer.", mapped)
	if s.Report != nil {
		out.gauge("isolated", "Whether no receiver of reports answers.", one(!s.Report.IsolatedSince.IsZero()))
		for _, r := range s.Report.Receivers {
			out.gauge("report_receiver_up", "Whether the receiver answered the last probe.", one(r.Up), "receiver", r.Name)
			out.gauge("report_parts_waiting", "Parts of reports that the receiver has not taken.", r.Waiting, "receiver", r.Name)
		}
	}
	for _, p := range s.Plugins {
		out.plugin(&p)
	}
}
