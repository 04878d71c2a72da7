// Package report is the gateway's own summary of each isolation, which TS 23.180 does not ask for.
//
// The receivers are probed, and the site is isolated while none of them answers. What happens meanwhile
// is stored as it happens. When one answers again the summary goes into the outbox, and stays there until
// every receiver has taken it.
package report

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

const probeTimeout = 5 * time.Second

// Settings are the config's report section.
type Settings struct {
	Receivers []Receiver    `koanf:"receivers"`
	Probe     time.Duration `koanf:"probe" default:"10s"`
	Misses    int           `koanf:"misses" default:"3"`

	PLMN  string   `koanf:"plmn"`
	Lat   *float64 `koanf:"lat"`
	Lon   *float64 `koanf:"lon"`
	Alt   float64  `koanf:"alt"`
	Cells []string `koanf:"cells"`
	Bands []string `koanf:"bands"`
}

// System returns what a report says of the site.
func (s Settings) System(server mc.ServiceID) body.System {
	system := body.System{PLMN: s.PLMN, Server: string(server), Cells: body.Refs(s.Cells), Bands: body.Refs(s.Bands)}
	if s.Lat != nil && s.Lon != nil {
		system.Location = &body.Location{Lat: *s.Lat, Lon: *s.Lon, Alt: s.Alt}
	}
	return system
}

// Options are a reporter's parts.
type Options struct {
	Settings Settings
	Server   mc.ServiceID
	Format   func(*plugins.FormatRequest) plugins.FormatDecision
	Store    *store.Store
	Logger   *slog.Logger
}

// Reporter implements site.Observer.
type Reporter struct {
	Options
	outbox  *outbox
	senders []*sender

	mu       sync.Mutex // taken under the site's lock
	recorder *recorder
}

// New returns a reporter that goes on from what is stored. Without receivers it returns nil, which does nothing.
func New(o Options) *Reporter {
	if len(o.Settings.Receivers) == 0 {
		return nil
	}
	links := map[string]link{}
	for _, to := range o.Settings.Receivers {
		links[to.Name] = to.link(o.Logger)
	}
	return newReporter(o, links)
}

func newReporter(o Options, links map[string]link) *Reporter {
	r := &Reporter{Options: o, recorder: newRecorder(time.Now(), o.Store)}
	names := slices.Sorted(maps.Keys(links))
	for _, name := range names {
		r.senders = append(r.senders, newSender(name, links[name], o.Logger))
	}
	r.outbox = newOutbox(o.Store, names, o.Logger)
	// Power was lost between the two writes of connected. To go on would put a new isolation under a key that is used.
	if i := r.recorder.isolation; i != nil && r.outbox.endsWith(i.Key) {
		r.recorder.reset()
	}
	return r
}

// Presence implements site.Observer.
func (r *Reporter) Presence(_ time.Time, c discovery.Change) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recorder.presence(c)
}

// Call implements site.Observer.
func (*Reporter) Call(time.Time, calls.Change) {}

// Emergency implements site.EmergencyObserver.
func (r *Reporter) Emergency(now time.Time, c emergency.Change) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recorder.emergency(now, c)
}

// Status is for the operator. That of a nil Reporter is nil.
func (r *Reporter) Status() *api.Report {
	if r == nil {
		return nil
	}
	var status api.Report
	r.mu.Lock()
	defer r.mu.Unlock() // so that a summary is seen either as an isolation or in the outbox
	if r.recorder.isolated(r.Settings.Misses) {
		status.IsolatedSince = corrected(time.Now(), r.recorder.isolation.From)
	}
	for _, s := range r.senders {
		status.Receivers = append(status.Receivers, s.status(r.outbox.count(s.name)))
	}
	return &status
}

// Run probes and delivers until ctx ends.
func (r *Reporter) Run(ctx context.Context) {
	if r == nil {
		return
	}
	var running sync.WaitGroup
	defer running.Wait()
	for _, s := range r.senders {
		running.Go(func() { s.run(ctx, r.outbox, r.compose) })
	}
	for tick := time.Tick(r.Settings.Probe); ; {
		began := time.Now()
		answered := r.probe(ctx)
		if ctx.Err() != nil {
			return
		}
		if answered {
			r.connected()
		} else {
			r.missed(began)
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

// probe reports whether any receiver answers.
func (r *Reporter) probe(ctx context.Context) (answered bool) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	answers := make(chan bool)
	for _, s := range r.senders {
		go func() { answers <- s.probe(ctx) }()
	}
	for range r.senders {
		answered = <-answers || answered
	}
	return answered
}

func (r *Reporter) missed(began time.Time) {
	r.mu.Lock()
	counted := r.recorder.miss(began, r.Settings.Misses)
	r.mu.Unlock()
	if counted {
		r.Store.Sync()
		r.Logger.Warn("the site is isolated", "reason", "no receiver answers")
	}
}

func (r *Reporter) connected() {
	r.mu.Lock()
	summary, counts := r.recorder.summary(time.Now(), r.Settings.Misses)
	parts := 0
	if counts { // into the outbox first: a loss of power may then repeat it, but not lose it
		parts = r.outbox.add(summary)
	}
	r.recorder.reset()
	r.mu.Unlock()
	if !counts {
		return
	}
	r.Store.Sync()
	r.Logger.Info("the backhaul is back", "key", summary.Key, "parts", parts, "users", len(summary.Users), "emergencies", len(summary.Emergencies))
	for _, s := range r.senders {
		s.retryNow()
	}
}

// compose is called for each attempt, so a plugin that is swapped in formats what still waits.
func (r *Reporter) compose(p part) message {
	system := r.Settings.System(r.Server)
	request := &plugins.FormatRequest{
		Kind: plugins.SiteReport, ID: p.Key, PLMN: system.PLMN, Server: system.Server, Cells: r.Settings.Cells, Bands: r.Settings.Bands,
		Groups: p.Groups, Users: p.Users, IsolatedFrom: p.From, IsolatedUntil: p.Until,
	}
	if system.Location != nil {
		request.Location = plugins.Location(*system.Location)
	}
	for _, e := range p.Emergencies {
		period := plugins.EmergencyPeriod{User: e.User, Group: e.Group, Start: e.Start}
		if e.End != nil {
			period.End = *e.End
		}
		request.Emergencies = append(request.Emergencies, period)
	}
	m := message{key: p.Key, standard: content{body.ContentType, body.Marshal(&body.SiteReport{
		Key: p.Key, Part: p.Part, Parts: p.Parts, From: p.From, Until: p.Until, Omitted: p.Omitted,
		System: system, Groups: body.Refs(p.Groups), Users: body.Refs(p.Users), Emergencies: p.Emergencies,
	})}}
	if d := r.Format(request); d.Verdict == plugins.Formatted {
		m.formatted = &content{d.ContentType, d.Body}
	}
	return m
}
