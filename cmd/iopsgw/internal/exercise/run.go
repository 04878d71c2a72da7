package exercise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/iopsgw/cmd/iopsgw/internal/provision"
	"example.com/iopsgw/cmd/iopsgw/internal/radio"
	"example.com/iopsgw/gateway"
	"example.com/iopsgw/sdk/mc"
)

// Options say where an exercise runs, and who watches.
type Options struct {
	Server  netip.AddrPort // a gateway that is running; otherwise the exercise starts its own
	Address netip.Addr     // of the first handset, the others following it; chosen on loopback
	Link    *Link          // if set, in place of the file's

	OnStep func(Result) // if set, is told of each step as it ends
	Trace  io.Writer    // if set, gets every event
}

// run is one performance of an exercise.
type run struct {
	*Exercise
	Options
	link     *Link
	began    time.Time
	site     *site
	primary  netip.AddrPort
	handsets map[mc.UserID]*handset
	meter    *meter
	report   Report
	tracing  sync.Mutex
}

// Run performs the exercise, up to the first step that fails. An error means that it could not be performed.
func (x *Exercise) Run(ctx context.Context, o Options) (report Report, err error) {
	r := &run{Exercise: x, Options: o, link: cmp.Or(o.Link, &x.Link), began: time.Now(), handsets: map[mc.UserID]*handset{}, meter: newMeter()}
	r.report = Report{Version: version, Title: x.Title}
	if !r.link.perfect() {
		r.report.Link = r.link.String()
	}
	dir, err := os.MkdirTemp("", "iopsgw-exercise")
	if err != nil {
		return Report{}, err
	}
	defer func() {
		err = errors.Join(err, r.close(), os.RemoveAll(dir))
		report.Delays = r.meter.delays() // only now has all voice been played
	}()
	if err := r.open(ctx, dir); err != nil {
		return Report{}, err
	}
	r.report.Passed = r.perform(ctx, x.Steps)
	r.report.Seconds = time.Since(r.began).Seconds()
	return r.report, context.Cause(ctx)
}

func (r *run) open(ctx context.Context, dir string) (err error) {
	if r.site, err = newSite(r.Exercise, dir, func(e radio.Event) { r.trace("gateway", e) }); err != nil {
		return err
	}
	p := gateway.Provisioning{Server: r.Server.String(), Address: r.Address}
	if r.Server.IsValid() {
		for _, s := range allSteps(r.Steps) {
			if s.kind.site != nil && s.ExpectLog == nil && s.ExpectAlarm == "" {
				r.src.Faultf(s.key, "%s needs the exercise's own gateway, so it cannot run with --server", s.kind.key)
			}
		}
	} else {
		if err := r.site.start(); err != nil {
			return err
		}
		p.Server = r.site.sip.String()
		p.Address = cmp.Or(p.Address, netip.AddrFrom4([4]byte{127, 1 + rand.N[byte](254), rand.N[byte](255), 1}))
	}
	if r.primary, err = r.startPrimary(); err != nil {
		return err
	}
	keys := provision.Keys{}
	keys.Generate(r.site.config.EncryptedGroups())
	p.Keys = keys

	var on []mc.UserID
	for i, spec := range r.Handsets {
		p.Password = spec.Password
		r.addHandset(fmt.Sprintf("handsets[%d]", i), spec, p)
		if p.Address = p.Address.Next(); !spec.Off {
			on = append(on, spec.ID)
		}
	}
	if err := r.src.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, r.Within)
	defer cancel()
	for _, f := range r.each(on, func(h *handset) error { return h.switchOn(ctx) }) {
		err = errors.Join(err, fmt.Errorf("switching %s on: %s", f.Who, f.Happened[0]))
	}
	return err
}

func (r *run) close() (err error) {
	var ids []mc.UserID
	for id := range r.handsets {
		ids = append(ids, id)
	}
	for _, f := range r.each(ids, (*handset).close) {
		err = errors.Join(err, fmt.Errorf("switching %s off: %s", f.Who, f.Happened[0]))
	}
	if r.site != nil && r.site.primary != nil {
		err = errors.Join(err, r.site.primary.Close())
	}
	if r.site != nil && r.site.gateway != nil {
		err = errors.Join(err, r.site.stop())
	}
	return err
}

func (r *run) perform(ctx context.Context, steps []step) (passed bool) {
	for i := range steps {
		s := &steps[i]
		for range s.Repeat {
			if !r.perform(ctx, s.Steps) {
				return false
			}
		}
		if s.Repeat > 0 {
			continue
		}
		result := r.step(ctx, s)
		if ctx.Err() != nil {
			return false
		}
		if r.report.Steps = append(r.report.Steps, result); r.OnStep != nil {
			r.OnStep(result)
		}
		if result.Outcome == Failed {
			return false
		}
	}
	return true
}

func (r *run) step(ctx context.Context, s *step) Result {
	ctx, cancel := context.WithTimeout(ctx, s.timeout(r.Within))
	defer cancel()
	result := Result{Line: r.src.Line(s.key), Step: s.kind.describe(s), Outcome: Passed}
	switch {
	case s.kind.each != nil:
		result.Step = strings.Join(texts(s.As), ", ") + ": " + result.Step
		result.Failures = r.each(s.As, func(h *handset) error { return s.kind.each(ctx, s, h) })
	case r.Server.IsValid():
		result.Outcome = Skipped
	default:
		if err := s.kind.site(ctx, s, r.site); err != nil {
			result.Failures = []Failure{failureOf("gateway", err)}
		}
	}
	if len(result.Failures) > 0 {
		result.Outcome = Failed
	}
	result.Seconds = time.Since(r.began).Seconds()
	return result
}

// each runs f for several handsets at once.
func (r *run) each(ids []mc.UserID, f func(*handset) error) (failures []Failure) {
	errs := make([]error, len(ids))
	var running sync.WaitGroup
	for i, id := range ids {
		running.Go(func() { errs[i] = f(r.handsets[id]) })
	}
	running.Wait()
	for i, err := range errs {
		if err != nil {
			failures = append(failures, failureOf(string(ids[i]), err))
		}
	}
	return failures
}

func (r *run) trace(who string, e radio.Event) {
	if r.Trace != nil {
		r.tracing.Lock()
		defer r.tracing.Unlock()
		fmt.Fprintf(r.Trace, "%8.3fs  %s: %v\n", e.At.Sub(r.began).Seconds(), who, e)
	}
}

// losesCoverage reports whether any step takes a handset off the air.
func (x *Exercise) losesCoverage(id mc.UserID) bool {
	return slices.ContainsFunc(allSteps(x.Steps), func(s *step) bool { return s.Coverage != "" && slices.Contains(s.As, id) })
}
