package exercise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/cmd/iopsgw/internal/radio"
)

const (
	quiet      = 500 * time.Millisecond // how long expect_no listens, unless told
	maxContext = 12                     // events shown beside a failure
)

// kind is a kind of step. To add one, give step a field for its key and list it in kinds.
type kind struct {
	key      string
	options  []string // the other keys that it may have
	check    func(*Exercise, *step) error
	describe func(*step) string
	// One of these carries it out, by the step's deadline.
	each func(context.Context, *step, *handset) error // for all of its handsets at once
	site func(context.Context, *step, *site) error    // on the gateway, which must be the exercise's own
}

var kinds = append([]kind{
	{
		key: "do", options: []string{"as", "refused", "within"}, each: do,
		describe: func(s *step) string {
			if s.Refused != "" {
				return fmt.Sprintf("%v, which is refused", s.Do)
			}
			return s.Do.String()
		},
	},
	{
		key: "expect", options: []string{"as", "within"}, check: checkPatterns,
		describe: func(s *step) string { return "expect " + list(s.Expect) },
		each:     func(ctx context.Context, s *step, h *handset) error { return expect(ctx, &h.journal, s.Expect) },
	},
	{
		key: "expect_no", options: []string{"as", "for"}, check: checkPatterns, each: expectNo,
		describe: func(s *step) string { return "expect no " + list(s.ExpectNo) },
	},
	{
		key: "heard", options: []string{"as", "within"},
		check:    func(x *Exercise, s *step) error { return x.checkHandset(s.Heard) },
		describe: func(s *step) string { return "heard all of " + string(s.Heard) },
		each:     func(ctx context.Context, s *step, h *handset) error { return h.meter.heard(ctx, h.ID, s.Heard) },
	},
	{
		key: "power", options: []string{"as", "within"},
		check:    func(_ *Exercise, s *step) error { return oneOf(s.Power, "on", "off") },
		describe: func(s *step) string { return "power " + s.Power },
		each: func(ctx context.Context, s *step, h *handset) error {
			if s.Power == "on" {
				return h.switchOn(ctx)
			}
			return h.switchOff()
		},
	},
	{
		key: "coverage", options: []string{"as"},
		check:    func(_ *Exercise, s *step) error { return oneOf(s.Coverage, "lost", "back") },
		describe: func(s *step) string { return "coverage " + s.Coverage },
		each: func(_ context.Context, s *step, h *handset) error {
			h.proxy.lost.Store(s.Coverage == "lost")
			return nil
		},
	},
	{
		key: "expect_log", options: []string{"within"}, check: checkPatterns,
		describe: func(s *step) string { return "the gateway logs " + list(s.ExpectLog) },
		site:     func(ctx context.Context, s *step, site *site) error { return expect(ctx, &site.log, s.ExpectLog) },
	},
	{
		key: "plugin", options: []string{"from", "within"},
		check: func(x *Exercise, s *step) error {
			_, err := readModule(x.src, s.From)
			return err
		},
		describe: func(s *step) string { return "plugin " + s.Plugin + " becomes " + s.From },
		site:     func(ctx context.Context, s *step, site *site) error { return site.swap(ctx, s.Plugin, s.From) },
	},
	{
		key:      "reload",
		describe: func(s *step) string { return "reload with " + string(s.Reload) },
		site:     func(_ context.Context, s *step, site *site) error { return site.reload(s.key+".reload", s.Reload) },
	},
	{
		key:      "gateway",
		check:    func(_ *Exercise, s *step) error { return oneOf(s.Gateway, "stop", "start", "restart") },
		describe: func(s *step) string { return s.Gateway + " the gateway" },
		site: func(_ context.Context, s *step, site *site) (err error) {
			if s.Gateway != "start" {
				err = site.stop()
			}
			if s.Gateway != "stop" && err == nil {
				err = site.start()
			}
			return err
		},
	},
	{
		key: "repeat", options: []string{"steps"}, // the run unrolls it
		check: func(_ *Exercise, s *step) error {
			if s.Repeat < 0 {
				return errors.New("must be above zero")
			}
			return nil
		},
	},
}, operatorKinds...)

func oneOf(value string, known ...string) error {
	if !slices.Contains(known, value) {
		return fmt.Errorf("%.40q is not one of: %s", value, strings.Join(known, ", "))
	}
	return nil
}

func checkPatterns(_ *Exercise, s *step) (err error) {
	patterns := slices.Concat(s.Expect, s.ExpectNo)
	if len(patterns)+len(s.ExpectLog) == 0 {
		return errors.New("name an event")
	}
	for _, p := range patterns {
		err = cmp.Or(err, p.Check())
	}
	return err
}

func texts[T any](items []T) (texts []string) {
	for _, item := range items {
		texts = append(texts, fmt.Sprint(item))
	}
	return texts
}

func list[T any](items []T) string { return strings.Join(texts(items), "; ") }

func do(ctx context.Context, s *step, h *handset) error {
	if h.radio == nil {
		return errors.New("the handset is off")
	}
	err := h.radio.Do(ctx, *s.Do)
	switch {
	case s.Refused == "":
		return err
	case err == nil:
		return &Failure{Expected: "refused: " + s.Refused, Happened: []string{"it was carried out"}}
	case !strings.Contains(err.Error(), s.Refused):
		return &Failure{Expected: "refused: " + s.Refused, Happened: []string{"refused: " + err.Error()}}
	}
	return nil
}

func expect(ctx context.Context, j *radio.Journal, patterns []radio.Pattern) error {
	missing := j.Wait(ctx, patterns...)
	if missing == nil {
		return nil
	}
	happened := texts(j.Pending())
	if earlier := len(happened) - maxContext; earlier > 0 {
		happened = append([]string{fmt.Sprintf("(%d earlier events)", earlier)}, happened[earlier:]...)
	} else if len(happened) == 0 {
		happened = []string{"nothing since the last expectation"}
	}
	return &Failure{Expected: list(missing), Happened: happened}
}

// expectNo listens until the deadline, and judges all that has come since the handset's last expectation.
func expectNo(ctx context.Context, s *step, h *handset) error {
	<-ctx.Done()
	for _, e := range h.journal.Pending() {
		if i := slices.IndexFunc(s.ExpectNo, func(p radio.Pattern) bool { return p.Matches(e) }); i >= 0 {
			return &Failure{Expected: "no " + s.ExpectNo[i].String(), Happened: []string{e.String()}}
		}
	}
	return nil
}

// timeout is how long a step may take.
func (s *step) timeout(usual time.Duration) time.Duration {
	if s.ExpectNo != nil {
		return cmp.Or(s.For, quiet)
	}
	return cmp.Or(s.Within, usual)
}
