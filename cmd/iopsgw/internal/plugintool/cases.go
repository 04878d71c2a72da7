package plugintool

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"time"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

const maxRepeat = 1_000_000

// Every case starts at this time, unless its file or its request has one.
var epoch = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

type caseFile struct {
	Version int               `koanf:"version" default:"1"`
	Config  json.RawMessage   `koanf:"config"`
	Data    map[string]string `koanf:"data"` // CSV, by the name of its table
	Start   time.Time         `koanf:"start"`
	Limits  plugins.Limits    `koanf:"limits"`
	Cases   []testCase        `koanf:"cases"`
}

// A testCase starts from an empty state. It is one step, several, or a config that is to be refused.
type testCase struct {
	Name    string          `koanf:"name"`
	Config  json.RawMessage `koanf:"config"`
	Refused string          `koanf:"refused"`
	Steps   []step          `koanf:"steps"`
	Only    step            `koanf:",squash"`
}

type step struct {
	After   time.Duration     `koanf:"after"`
	At      time.Time         `koanf:"at"`
	Again   bool              `koanf:"again"` // the request before, at the time that its verdict asked for
	Repeat  int               `koanf:"repeat"`
	Data    map[string]string `koanf:"data"` // replaces these tables, from this step on
	Request plugins.Request   `koanf:",squash"`
	Expect  expectation       `koanf:"expect"`
}

// An expectation checks only what it names.
type expectation struct {
	Verdict       *plugins.Verdict  `koanf:"verdict"`
	Reason        *string           `koanf:"reason"`
	Payloads      []plugins.Payload `koanf:"payloads"`
	Dropped       []mc.UserID       `koanf:"dropped"`
	ContentType   *string           `koanf:"content_type"`
	Body          *plugins.Bytes    `koanf:"body"`
	BodyContains  []string          `koanf:"body_contains"`
	Logs          []string          `koanf:"logs"`
	Counts        map[string]uint64 `koanf:"counts"`
	AskAgain      *lapse            `koanf:"ask_again"`
	FloorPriority *string           `koanf:"floor_priority"` // a number, or none
	TalkLimit     *time.Duration    `koanf:"talk_limit"`
	MaxFuel       int64             `koanf:"max_fuel"`
}

// A lapse is when a verdict asks to be asked again: never, at a time, or so long after its request.
type lapse struct {
	at    time.Time
	after *time.Duration
}

func (l *lapse) UnmarshalText(text []byte) error {
	if after, err := time.ParseDuration(string(text)); err == nil {
		l.after = &after
	} else if string(text) != "never" && l.at.UnmarshalText(text) != nil {
		return fmt.Errorf("%.40q is not never, a duration such as 20s, or a time such as 2026-01-01T08:00:00Z", text)
	}
	return nil
}

func (l *lapse) from(now time.Time) time.Time {
	if l.after != nil {
		return now.Add(*l.after)
	}
	return l.at
}

// loadCases returns a file in which every case has its config, and its steps in Steps.
// A step at which the data changes has all the tables.
func loadCases(path string) (*caseFile, error) {
	var f caseFile
	src, err := conf.Load(path, &f)
	if err != nil {
		return nil, err
	}
	if f.Version != 1 {
		src.Faultf("version", "this program reads version 1")
	}
	f.Start = cmp.Or(f.Start, epoch)
	if len(f.Cases) == 0 {
		src.Faultf("cases", "there are none")
	}
	for i := range f.Cases {
		c := &f.Cases[i]
		c.Name = cmp.Or(c.Name, "case "+strconv.Itoa(i+1))
		if c.Config == nil {
			c.Config = f.Config
		}
		data := overlay(f.Data, c.Only.Data)
		c.Only.Data = nil // it is the case's, whether or not that has steps
		c.prepare(src, fmt.Sprintf("cases[%d]", i))
		for j := range c.Steps {
			if s := &c.Steps[j]; j == 0 || s.Data != nil {
				data = overlay(data, s.Data)
				s.Data = data
			}
		}
	}
	return &f, src.Err()
}

func overlay(tables, with map[string]string) map[string]string {
	all := map[string]string{}
	maps.Copy(all, tables)
	maps.Copy(all, with)
	return all
}

func (c *testCase) prepare(src *conf.Source, key string) {
	single := !reflect.ValueOf(c.Only).IsZero()
	switch {
	case c.Refused != "" && (single || len(c.Steps) > 0):
		src.Faultf(key, "a case with refused cannot also have a request: make this two cases")
	case single && len(c.Steps) > 0:
		src.Faultf(key, "this case has steps, so put each request and its expect inside a step")
	case len(c.Steps) > 0:
		for i := range c.Steps {
			c.Steps[i].prepare(src, fmt.Sprintf("%s.steps[%d]", key, i), i > 0)
		}
	case c.Refused == "":
		c.Only.prepare(src, key, false)
		c.Steps = []step{c.Only}
	}
}

func (s *step) prepare(src *conf.Source, key string, follows bool) {
	if s.Expect.Verdict == nil {
		src.Faultf(key, "expect needs a verdict")
	}
	if s.Repeat = cmp.Or(s.Repeat, 1); s.Repeat < 0 || s.Repeat > maxRepeat {
		src.Faultf(key+".repeat", "must be from 1 to %d", maxRepeat)
	}
	if s.After < 0 {
		src.Faultf(key+".after", "must not be negative")
	}
	times := timesOf(s.Request)
	switch {
	case s.Again && (!follows || len(times) > 0 || s.After != 0 || !s.At.IsZero()):
		src.Faultf(key+".again", "repeats the previous request at the time that the plugin asked for, so it needs a step before it, and no request or time of its own")
	case s.Again:
	case len(times) != 1:
		src.Faultf(key, "needs exactly one request: priority, subscribe, content or format")
	case !times[0].IsZero() && (s.After != 0 || !s.At.IsZero()):
		src.Faultf(key+".after", "the request has a time of its own; keep one of the two")
	case s.After != 0 && !s.At.IsZero():
		src.Faultf(key+".after", "a step cannot have both after and at")
	default:
		s.At = cmp.Or(s.At, *times[0])
	}
	if r := s.Request.Subscribe; r != nil && r.User.ID+mc.UserID(r.User.Agency) != "" && r.Group.ID != "" {
		src.Faultf(key+".subscribe", "the target is a user or a group, not both")
	}
	if r := s.Request.Content; r != nil {
		size := 0
		for _, p := range r.Payloads {
			size += len(p.Data)
		}
		r.Size = cmp.Or(r.Size, size)
		defaultToText(r.Payloads)
		defaultToText(s.Expect.Payloads)
	}
}

func defaultToText(payloads []plugins.Payload) {
	for i := range payloads {
		payloads[i].Type = cmp.Or(payloads[i].Type, plugins.TextPayload)
	}
}

// timesOf returns the time of each request that is set.
func timesOf(r plugins.Request) (times []*time.Time) {
	if r.Priority != nil {
		times = append(times, &r.Priority.Time)
	}
	if r.Subscribe != nil {
		times = append(times, &r.Subscribe.Time)
	}
	if r.Content != nil {
		times = append(times, &r.Content.Time)
	}
	if r.Format != nil {
		times = append(times, &r.Format.Time)
	}
	return times
}

// droppedIDs names the recipients that an outcome drops, sorted.
func droppedIDs(r plugins.Request, o *plugins.Outcome) (ids []mc.UserID) {
	for _, i := range o.Dropped {
		if r.Content != nil && i >= 0 && i < len(r.Content.Recipients) {
			ids = append(ids, r.Content.Recipients[i].ID)
		}
	}
	slices.Sort(ids)
	return ids
}

// A clock gives each step of a case its time.
type clock struct {
	now      time.Time
	last     plugins.Request
	askAgain time.Time // of the last verdict
}

// advance moves to a step's time, and completes its request.
func (c *clock) advance(s *step) error {
	switch {
	case !s.Again:
		c.now, c.last = cmp.Or(s.At, c.now.Add(s.After)), s.Request
	case c.askAgain.IsZero():
		return errors.New("again needs a verdict with a time to ask again, and the previous step gave none")
	case c.last.Priority != nil:
		c.now, c.last.Priority.Review = c.askAgain, true
	default:
		c.now, c.last.Subscribe.Review = c.askAgain, true
	}
	s.Request, *timesOf(c.last)[0] = c.last, c.now
	return nil
}
