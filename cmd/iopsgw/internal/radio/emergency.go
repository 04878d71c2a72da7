package radio

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"example.com/iopsgw/sdk/client"
)

// maxFixAge is how long the position from locate goes with an emergency. An older one would send help to the wrong place.
const maxFixAge = 10 * time.Minute

func parseEmergency(args []string, flags *flag.FlagSet) (action, error) {
	var at *client.Location
	flags.Func("location", "", func(text string) (err error) {
		at, err = parseLocation(text)
		return err
	})
	if len(args) == 0 {
		return nil, errUsage
	}
	if err := flags.Parse(args[1:]); err != nil || flags.NArg() > 0 {
		return nil, cmp.Or(err, errUsage)
	}
	return func(_ context.Context, r *Radio) error { return r.raise(args[0], at) }, nil
}

// raise is the emergency key. It waits for nothing: events tell how the emergency stands. No name is the first group.
func (r *Radio) raise(name string, at *client.Location) error {
	if fix := r.roamer.fix.Load(); at == nil && fix != nil && time.Since(fix.Time) < maxFixAge {
		at = &client.Location{Lat: fix.Lat, Lon: fix.Lon}
	}
	to := r.target(name)
	if name != "" {
		r.dial(to)
	}
	return r.client.RaiseEmergency(to, at)
}

func parseCancel(args []string, _ *flag.FlagSet) (action, error) {
	if len(args) != 1 && len(args) != 2 {
		return nil, errUsage
	}
	var words [2]string
	copy(words[:], args)
	return func(_ context.Context, r *Radio) error { return r.cancel(words[0], words[1]) }, nil
}

// cancel asks for the end of one user's emergency. With no user it is the user's own, or if they have none, everybody's.
func (r *Radio) cancel(name, whose string) error {
	to := r.target(name)
	if whose == "" {
		err := r.client.SetEmergency(to, false)
		if errors.Is(err, client.ErrNoCall) {
			return fmt.Errorf("there is no emergency with %s, and %w", r.of(to), client.ErrNoCall)
		}
		return err
	}
	user := r.target(whose).User
	if user == "" {
		return fmt.Errorf("%s is a group; name the user whose emergency it is", whose)
	}
	return r.client.CancelEmergency(to, user)
}

func (n names) emergency(e client.EmergencyChanged) []any {
	return []any{
		"user", n.user(e.User), "target", n.of(e.Target), "state", string(e.State), "cancelling", e.Cancelling,
		"age", int(max(e.At.Sub(e.Since), 0) / time.Second), "location", place(e.Location), "by", e.By, "reason", e.Reason,
	}
}

// The states of a link event.
const (
	linkUp      = "up"
	linkSilent  = "silent"
	linkDropped = "dropped"
)

func link(problem error) []any {
	switch {
	case problem == nil:
		return []any{"state", linkUp}
	case errors.Is(problem, client.ErrDropped):
		return []any{"state", linkDropped, "reason", problem.Error()}
	}
	return []any{"state", linkSilent, "reason", problem.Error()}
}

// checkFloorPriority warns, once for each value, that the site allows less than the handset's file claims.
func (r *Radio) checkFloorPriority(d client.Discovered) {
	own := r.client.Config().MCPTT.FloorPriority
	shortfall := own - min(own, d.FloorPriority)
	if !d.Confirms || shortfall == r.shortfall {
		return
	}
	if r.shortfall = shortfall; shortfall > 0 {
		r.say("warning", "reason", fmt.Sprintf("the site allows you floor priority %d, though this radio's file has %d", d.FloorPriority, own))
	}
}
