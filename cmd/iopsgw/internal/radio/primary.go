package radio

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/cmd/iopsgw/internal/provision"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/client/primary"
)

// Roaming is how a radio moves between the site and the primary system (TS 23.180 10.7).
type Roaming struct {
	Primary netip.AddrPort // which takes the same account as the site; none: the radio knows only the site
	Away    bool           // start on the primary, and do not wait for the site
	Memory  string         // a file that keeps the last site while the radio is off
}

// roamer is on the primary whenever the radio is off the site.
type roamer struct {
	Roaming
	memory *primary.Memory

	switching sync.Mutex
	primary   *primary.Client // nil while on the site

	fix atomic.Pointer[primary.Fix] // the latest; the emergency key reads it, and must wait for no move
}

var errNoPrimary = errors.New("the radio knows of no primary system; name one with --primary")

func newRoamer(cfg client.Config, o Roaming) (*roamer, error) {
	if !o.Primary.IsValid() && (o.Away || o.Memory != "") {
		return nil, errNoPrimary
	}
	if o.Primary.IsValid() && cfg.Transport == "tls" {
		return nil, errors.New("the radio cannot reach the primary over TLS, as transport asks")
	}
	m := &roamer{Roaming: o, memory: primary.NewMemory(cfg)}
	if o.Memory == "" {
		return m, nil
	}
	saved, err := os.ReadFile(o.Memory)
	if err == nil {
		err = json.Unmarshal(saved, m.memory)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w", o.Memory, err)
	}
	return m, nil
}

func (m *roamer) save() error {
	if m.Memory == "" {
		return nil
	}
	saved, err := json.Marshal(m.memory)
	if err != nil {
		return err
	}
	return provision.WriteSecret(m.Memory, saved)
}

// follow takes the library's events, and moves when the site is found or lost.
func (r *Radio) follow(e client.Event) {
	m := r.roamer
	was := m.memory.OnSite()
	if m.memory.Observe(e); m.Primary.IsValid() && m.memory.OnSite() != was {
		r.roaming.Go(func() { // leaving the primary can take a second, which voice must not wait for
			_, err := r.roam()
			r.fail(err)
		})
	}
}

// roam joins or leaves the primary, as the memory says. It returns the client there, or nil.
func (r *Radio) roam() (*primary.Client, error) {
	var err error
	m := r.roamer
	m.switching.Lock()
	defer m.switching.Unlock()
	switch away := !m.memory.OnSite() && r.ctx.Err() == nil; {
	case away && m.primary == nil:
		c, err := primary.Start(r.primaryConfig())
		if err != nil {
			return nil, err
		}
		m.primary = c
		if fix := m.fix.Load(); fix != nil {
			r.roaming.Go(func() { _ = c.Locate(r.ctx, *fix) }) // it goes on trying
		}
	case !away && m.primary != nil:
		err, m.primary = m.primary.Close(), nil
	}
	return m.primary, errors.Join(err, m.save())
}

func (r *Radio) primaryConfig() primary.Config {
	now := r.client.Config() // a radio that has never been on the site can only guess its ID
	return primary.Config{
		Server: r.roamer.Primary, TCP: r.cfg.Transport == "tcp", Realm: r.cfg.Realm, ID: r.cfg.ID, Password: r.cfg.Password,
		ServiceID: cmp.Or(now.MCPTTID, now.MCDataID, r.target(string(now.ID)).User), Memory: r.roamer.memory, Formats: []string{"*/*"},
		OnReport: func(s primary.System, err error) {
			if r.fail(r.roamer.save()); err != nil {
				r.fail(fmt.Errorf("the site was not reported to the primary: %w", err))
			} else {
				r.say("site-reported", r.system(s)...)
			}
		},
		OnNotification: func(n primary.Notification) {
			pairs := []any{"type", n.ContentType}
			if n.System == nil {
				pairs = append(pairs, "text", string(n.Body))
			} else if pairs = append(pairs, r.system(*n.System)...); n.Omitted > 0 {
				pairs = append(pairs, "omitted", n.Omitted)
			}
			r.say("site-nearby", pairs...)
		},
	}
}

var systemFields = []string{"server", "plmn", "location", "cells", "bands", "groups", "users"}

func (n names) system(s primary.System) []any {
	var groups, users []string
	for _, id := range s.Groups {
		groups = append(groups, n.of(client.Group(id)))
	}
	for _, id := range s.Users {
		users = append(users, n.user(id))
	}
	return []any{
		"server", s.Server, "plmn", s.PLMN, "location", place(&client.Location{Lat: s.Location.Lat, Lon: s.Location.Lon}),
		"cells", strings.Join(s.Cells, ","), "bands", strings.Join(s.Bands, ","), "groups", strings.Join(groups, ","), "users", strings.Join(users, ","),
	}
}

// leave goes over to the primary without waiting for the site to be missed.
func (r *Radio) leave(ctx context.Context) error {
	if !r.roamer.Primary.IsValid() {
		return errNoPrimary
	}
	r.roamer.memory.Leave()
	return r.join(ctx)
}

// join waits until the user is registered with the primary, unless they are on the site.
func (r *Radio) join(ctx context.Context) error {
	c, err := r.roam()
	if err != nil || c == nil {
		return err
	}
	if err := c.Ready(ctx); err != nil && !r.roamer.memory.OnSite() {
		return err
	}
	return nil
}

func parseLeave(args []string, _ *flag.FlagSet) (action, error) {
	if len(args) > 0 {
		return nil, errUsage
	}
	return func(ctx context.Context, r *Radio) error { return r.leave(ctx) }, nil
}

func parseLocate(args []string, flags *flag.FlagSet) (action, error) {
	var fix primary.Fix
	flags.Float64Var(&fix.Alt, "alt", 0, "")
	flags.Float64Var(&fix.Accuracy, "accuracy", 0, "")
	if len(args) == 0 {
		return nil, errUsage
	}
	if err := flags.Parse(args[1:]); err != nil || flags.NArg() > 0 {
		return nil, cmp.Or(err, errUsage)
	}
	l, err := parseLocation(args[0])
	if err != nil {
		return nil, err
	}
	fix.Lat, fix.Lon = l.Lat, l.Lon
	return func(ctx context.Context, r *Radio) error { return r.locate(ctx, fix) }, nil
}

func (r *Radio) locate(ctx context.Context, fix primary.Fix) error {
	m := r.roamer
	fix.Time = time.Now()
	if err := m.memory.Locate(fix); err != nil {
		return err
	}
	m.fix.Store(&fix)
	m.switching.Lock()
	c := m.primary
	m.switching.Unlock()
	if c == nil {
		return nil
	}
	return c.Locate(ctx, fix)
}

func parseCell(args []string, _ *flag.FlagSet) (action, error) {
	if len(args) == 0 || len(args) > 3 {
		return nil, errUsage
	}
	var words [3]string
	copy(words[:], args)
	return func(_ context.Context, r *Radio) error { return r.roamer.memory.Camp(words[0], words[1], words[2]) }, nil
}
