// Package exercise runs a timeline of handsets against a gateway, checks what each of
// them sees, and measures the delays of TS 22.179. docs/operators/exercises.md describes its file.
package exercise

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/cmd/iopsgw/internal/radio"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

const (
	version     = 1
	maxHandsets = 250
	maxSteps    = 100_000 // with repeats counted
)

// Exercise is a checked file.
type Exercise struct {
	file
	src *conf.Source
}

type file struct {
	Version    int             `koanf:"version"`
	Title      string          `koanf:"title"`
	SiteFile   string          `koanf:"site_file"`
	Site       json.RawMessage `koanf:"site"`    // the whole config, or what is laid over SiteFile
	Primary    json.RawMessage `koanf:"primary"` // the settings of a primary system, if there is to be one
	Within     time.Duration   `koanf:"within" default:"15s"`
	Link       Link            `koanf:"link"`
	FollowSite bool            `koanf:"follow_site"` // or else each handset keeps its file, so that the gateway's refusals can be tried
	Handsets   []handsetSpec   `koanf:"handsets"`
	Steps      []step          `koanf:"steps"`
}

type handsetSpec struct {
	ID       mc.UserID       `koanf:"id"`
	Password string          `koanf:"password"`
	Off      bool            `koanf:"off"`  // until a step switches it on
	Away     bool            `koanf:"away"` // outside the site's coverage, and on the primary
	Apps     []string        `koanf:"apps"`
	Link     *Link           `koanf:"link"`   // in place of the exercise's
	Config   json.RawMessage `koanf:"config"` // laid over the provisioned file
}

// step has the key of exactly one of the kinds, and that kind's options.
type step struct {
	As []mc.UserID `koanf:"as"`

	Do        *radio.Command  `koanf:"do"`
	Expect    []radio.Pattern `koanf:"expect"`
	ExpectNo  []radio.Pattern `koanf:"expect_no"`
	Heard     mc.UserID       `koanf:"heard"`
	Power     string          `koanf:"power"`
	Coverage  string          `koanf:"coverage"`
	ExpectLog []radio.Pattern `koanf:"expect_log"`
	Plugin    string          `koanf:"plugin"`
	Reload    json.RawMessage `koanf:"reload"`
	Gateway   string          `koanf:"gateway"`
	Repeat    int             `koanf:"repeat"`

	Acknowledge mc.UserID `koanf:"acknowledge"`
	Clear       mc.UserID `koanf:"clear"`
	Bar         mc.UserID `koanf:"bar"`
	Unbar       mc.UserID `koanf:"unbar"`
	Remove      mc.UserID `koanf:"remove"`
	ExpectAlarm mc.UserID `koanf:"expect_alarm"`

	Reason  string        `koanf:"reason"`
	State   string        `koanf:"state"`
	Refused string        `koanf:"refused"`
	Within  time.Duration `koanf:"within"`
	For     time.Duration `koanf:"for"`
	From    string        `koanf:"from"`
	Steps   []step        `koanf:"steps"`

	key  string // its place in the file, such as steps[3]
	kind *kind
}

// Load reads an exercise, and reports every fault with its line.
func Load(path string) (*Exercise, error) {
	x := &Exercise{}
	var err error
	if x.src, err = conf.Load(path, &x.file); err != nil {
		return nil, err
	}
	if x.Version != version {
		x.src.Faultf("version", `start the file with "version: %d"`, version)
	}
	if x.SiteFile == "" && x.Site == nil {
		x.src.Faultf("site_file", "name the site's config with site_file, or write its sections under site")
	}
	if x.Within <= 0 {
		x.src.Faultf("within", "must be above zero")
	}
	if len(x.Handsets) == 0 || len(x.Handsets) > maxHandsets {
		x.src.Faultf("handsets", "list 1 to %d handsets, each as {id: USER}", maxHandsets)
	}
	for i, id := range x.ids() {
		if slices.Index(x.ids(), id) < i {
			x.src.Faultf(fmt.Sprintf("handsets[%d].id", i), "%.80q is listed twice", id)
		}
	}
	for i, h := range x.Handsets {
		if h.Away && x.Primary == nil {
			x.src.Faultf(fmt.Sprintf("handsets[%d].away", i), "the exercise has no primary; add primary: {}")
		}
	}
	if x.checkSteps("steps", x.Steps) > maxSteps {
		x.src.Faultf("steps", "more than %d steps, with repeats counted", maxSteps)
	}
	return x, x.src.Err()
}

func (x *Exercise) ids() (ids []mc.UserID) {
	for _, h := range x.Handsets {
		ids = append(ids, h.ID)
	}
	return ids
}

// checkSteps returns how many steps will run, or some number above maxSteps.
func (x *Exercise) checkSteps(key string, steps []step) (count int) {
	if len(steps) == 0 {
		x.src.Faultf(key, "at least one step is required")
	}
	for i := range steps {
		s := &steps[i]
		s.key = fmt.Sprintf("%s[%d]", key, i)
		if count++; x.checkStep(s) && s.Repeat > 0 {
			count += min(s.Repeat, maxSteps) * min(x.checkSteps(s.key+".steps", s.Steps), maxSteps)
		}
		count = min(count, maxSteps+1)
	}
	return count
}

func (x *Exercise) checkStep(s *step) bool {
	var given, known []string
	for pair := range slices.Chunk(conf.Node(s).Content, 2) {
		given = append(given, pair[0].Value)
	}
	for i, k := range kinds {
		if known = append(known, k.key); s.kind == nil && slices.Contains(given, k.key) {
			s.kind = &kinds[i]
		}
	}
	if s.kind == nil {
		x.src.Faultf(s.key, "a step needs one of: %s", strings.Join(known, ", "))
		return false
	}
	for _, key := range given {
		if key != s.kind.key && !slices.Contains(s.kind.options, key) {
			x.src.Faultf(s.key+"."+key, "does not go with %s; start another step with a dash", s.kind.key)
		}
	}
	if slices.Contains(s.kind.options, "as") && len(s.As) == 0 {
		x.src.Faultf(s.key, "say which handsets do this, for example as: engine1")
	}
	for i, id := range s.As {
		if err := x.checkHandset(id); err != nil {
			x.src.Faultf(s.key+".as", "%w", err)
		} else if slices.Index(s.As, id) < i {
			x.src.Faultf(s.key+".as", "%s is listed twice", id)
		}
	}
	if s.Within < 0 || s.For < 0 {
		x.src.Faultf(s.key, "a time cannot be negative")
	}
	if s.kind.check != nil {
		if err := s.kind.check(x, s); err != nil {
			x.src.Faultf(s.key+"."+s.kind.key, "%w", err)
		}
	}
	return true
}

func (x *Exercise) checkHandset(id mc.UserID) error {
	if !slices.Contains(x.ids(), id) {
		return fmt.Errorf("%.80q is not under handsets; %s", id, conf.Hint(id, x.ids()))
	}
	return nil
}

// allSteps lists each step once, those within repeats too.
func allSteps(steps []step) (all []*step) {
	for i := range steps {
		all = append(append(all, &steps[i]), allSteps(steps[i].Steps)...)
	}
	return all
}
