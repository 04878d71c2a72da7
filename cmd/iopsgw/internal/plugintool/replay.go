package plugintool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/plugins"
)

const maxChanges = 1000 // different ones that are listed; the rest are counted

// A Candidate is a version to replay a log through.
type Candidate struct {
	Path string
	plugins.Bundle
}

// ReadCandidate reads the plugin's shadow, or else its own files. A module that is named takes the place of theirs.
func ReadCandidate(spec plugins.Spec, opts plugins.Options, module string) (c Candidate, err error) {
	read, path := plugins.ReadBundle, &spec.Path
	if spec.Shadow != "" {
		read, path = plugins.ReadShadow, &spec.Shadow
	}
	if c.Path = cmp.Or(module, *path); module != "" {
		if *path = module; !strings.HasPrefix(module, builtinPrefix) {
			if *path, err = filepath.Abs(module); err != nil {
				return c, err
			}
		}
	}
	c.Bundle, err = read(spec, opts)
	return c, err
}

// Replay runs one plugin's recorded requests through a candidate, in order and
// from an empty state, and lists the decisions that change. The candidate gets
// the plugin's limits. It returns the number of changes.
func Replay(ctx context.Context, out io.Writer, spec plugins.Spec, candidate Candidate, logs []string) (int, error) {
	if len(logs) == 0 {
		return 0, errors.New("there is no decision log yet: name one with --log")
	}
	module, err := plugins.Load(candidate.Module, plugins.Spec{Config: candidate.Config, Limits: repeatable(spec.Limits)})
	if err != nil {
		return 0, fmt.Errorf("%s: %w", candidate.Path, err)
	}
	defer module.Close()
	if err := module.SetData(candidate.Data); err != nil {
		return 0, err
	}

	r := replayer{plugin: spec.Name, module: module, index: map[change]int{}, skipped: map[string]int{}}
	for _, path := range logs {
		if err := r.read(ctx, path); err != nil {
			return 0, err
		}
	}
	r.print(out)
	if r.replayed == 0 {
		return 0, fmt.Errorf("the log holds no decision of %s that can be replayed", spec.Name)
	}
	fmt.Fprintf(out, "%s of %s replayed through %s: %d changed", count(r.replayed, "decision"), spec.Name, plain(candidate.Path), r.changed)
	if r.reworded > 0 {
		fmt.Fprintf(out, ", and %d more changed only their reason", r.reworded)
	}
	fmt.Fprintln(out)
	return r.changed, nil
}

type change struct{ request, before, after string }

type tally struct {
	change
	first time.Time
	times int
}

type replayer struct {
	plugin string
	module *plugins.Module

	replayed, changed, reworded, unlisted int

	tallies    []tally
	index      map[change]int // into tallies
	skipped    map[string]int // by cause
	unreadable error          // the first
}

func (r *replayer) read(ctx context.Context, path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	for record, err := range plugins.ReadLog(f) {
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			r.skipped["unreadable"]++
			r.unreadable = cmp.Or(r.unreadable, fmt.Errorf("%s: %w", path, err))
		case record.Plugin != r.plugin || record.Live != nil:
		case record.Truncated:
			r.skipped["too large to have been logged whole"]++
		case len(record.PayloadSizes) > 0:
			r.skipped["logged without payloads; set policy.decision_log.payloads to replay messages"]++
		default:
			r.replay(&record)
		}
	}
	return nil
}

func (r *replayer) replay(record *plugins.Record) {
	r.replayed++
	was := &record.Outcome
	now, _ := r.module.Call(record.Request)
	if was.Verdict == now.Verdict && was.ContentType == now.ContentType && slices.Equal(was.Dropped, now.Dropped) &&
		slices.Equal(payloadLines(was.Payloads), payloadLines(now.Payloads)) && was.Terms() == now.Terms() {
		if was.Reason != now.Reason {
			r.reworded++
		}
		return
	}
	r.changed++
	c := change{describeRequest(record.Request), describeOutcome(record.Request, was), describeOutcome(record.Request, &now)}
	switch i, seen := r.index[c]; {
	case seen:
		r.tallies[i].times++
	case len(r.tallies) == maxChanges:
		r.unlisted++
	default:
		r.index[c] = len(r.tallies)
		r.tallies = append(r.tallies, tally{c, *timesOf(record.Request)[0], 1})
	}
}

func (r *replayer) print(out io.Writer) {
	for _, t := range r.tallies {
		fmt.Fprintf(out, "%s  %s", t.first.UTC().Format(time.RFC3339), t.request)
		if t.times > 1 {
			fmt.Fprintf(out, ", %d times", t.times)
		}
		fmt.Fprintf(out, "\n    was  %s\n    now  %s\n", t.before, t.after)
	}
	if r.unlisted > 0 {
		fmt.Fprintln(out, "not listed:", count(r.unlisted, "more change"))
	}
	for _, cause := range slices.Sorted(maps.Keys(r.skipped)) {
		fmt.Fprintf(out, "skipped %s: %s\n", count(r.skipped[cause], "record"), cause)
	}
	if r.unreadable != nil {
		fmt.Fprintln(out, "the first unreadable one is in", plain(r.unreadable.Error()))
	}
}

func describeRequest(r plugins.Request) string {
	switch {
	case r.Priority != nil && r.Priority.Trigger == plugins.UserRequest:
		return who(r.Priority.User) + " requests priority"
	case r.Priority != nil && r.Priority.Trigger == plugins.FloorRights:
		return "floor rights of " + who(r.Priority.User)
	case r.Priority != nil:
		p := r.Priority
		return fmt.Sprintf("%s calls %s (%s)", who(p.User), whom(p.Peer, p.Group), p.CallType)
	case r.Subscribe != nil:
		return who(r.Subscribe.Subscriber) + " watches " + whom(r.Subscribe.User, r.Subscribe.Group)
	case r.Content != nil:
		var addressee plugins.User
		if len(r.Content.Recipients) > 0 {
			addressee = r.Content.Recipients[0]
		}
		return who(r.Content.Sender) + " writes to " + whom(addressee, r.Content.Group)
	}
	return fmt.Sprintf("notification (%s) for %s", r.Format.Kind, who(r.Format.Recipient))
}

func who(u plugins.User) string {
	name := plain(cmp.Or(string(u.ID), string(u.ServiceID), "anyone"))
	if u.Agency != "" {
		name += " (" + plain(string(u.Agency)) + ")"
	}
	return name
}

func whom(u plugins.User, g plugins.Group) string { return cmp.Or(plain(string(g.ID)), who(u)) }

func describeOutcome(r plugins.Request, o *plugins.Outcome) string {
	text := o.Verdict.String()
	if o.Reason != "" {
		text += " " + strconv.Quote(o.Reason)
	}
	if o.ContentType != "" {
		text += " as " + plain(o.ContentType)
	}
	if len(o.Dropped) > 0 {
		text += fmt.Sprintf(", not to %.200s", joined(droppedIDs(r, o)))
	}
	if len(o.Payloads) > 0 {
		text += fmt.Sprintf(", with %.200s", joined(payloadLines(o.Payloads)))
	}
	if terms := o.Terms(); terms != "" {
		text += ", " + terms
	}
	return text
}
