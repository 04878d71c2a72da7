package radio

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/iopsgw/internal/conf"
)

// Command is one line of the radio's language, checked as far as it can be without a radio.
type Command struct {
	text       string
	run        action
	background bool
}

type action func(ctx context.Context, r *Radio) error

// verb is a command's first word. Its parse is given the words after it, and the flags to declare.
type verb struct {
	name, usage string
	parse       func(args []string, flags *flag.FlagSet) (action, error)
}

var errUsage = errors.New("wrong arguments")

var verbs = []verb{
	{"call", "TARGET [--emergency] [--listen] [--confirm] [--manual] [--location LAT,LON] [--key GROUP]", parseCall},
	{"answer", "TARGET", onTarget((*Radio).answer)},
	{"hangup", "TARGET", onTarget((*Radio).hangup)},
	{"emergency", "TARGET [--location LAT,LON]", parseEmergency},
	{"cancel", "TARGET [USER]", parseCancel},
	{"press", "TARGET", onTarget((*Radio).press)},
	{"release", "", noArguments((*Radio).release)},
	{"talk", "TARGET FILE.wav|DURATION", parseTalk},
	{"patch", "TARGET", onTarget((*Radio).patch)},
	{"unpatch", "", noArguments((*Radio).unpatch)},
	{"position", "TARGET", onTarget((*Radio).position)},
	{"send", "TARGET " + messageUsage, parseSend},
	{"reply", messageUsage, parseReply},
	{"read", "", noArguments((*Radio).read)},
	{"watch", "TARGET...", onTargets((*Radio).watch)},
	{"unwatch", "TARGET...", onTargets((*Radio).unwatch)},
	{"priority", "on|off", parsePriority},
	{"availability", "all|none|USER...", onTargets((*Radio).setAvailability)},
	{"locate", "LAT,LON [--alt METRES] [--accuracy METRES]", parseLocate},
	{"cell", "PLMN [CELL [BAND]]", parseCell},
	{"leave", "", parseLeave},
}

// UnmarshalText reads a command. One that ends in " &" is not waited for.
func (c *Command) UnmarshalText(text []byte) error {
	*c = Command{text: strings.TrimSpace(string(text))}
	line, background := strings.CutSuffix(c.text, " &")
	words, err := split(line)
	if err != nil {
		return err
	}
	if len(words) == 0 {
		return errors.New("the command is empty")
	}
	i := slices.IndexFunc(verbs, func(v verb) bool { return v.name == words[0] })
	if i < 0 {
		var known []string
		for _, v := range verbs {
			known = append(known, v.name)
		}
		return fmt.Errorf("unknown command %.40q; %s", words[0], conf.Hint(words[0], known))
	}
	flags := flag.NewFlagSet(words[0], flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	if c.run, err = verbs[i].parse(words[1:], flags); err != nil {
		return fmt.Errorf("%w; use: %s", err, strings.TrimSpace(words[0]+" "+verbs[i].usage))
	}
	c.background = background
	return nil
}

func (c Command) String() string { return c.text }

// Do carries out a command. One in the background reports its failure as an error event.
func (r *Radio) Do(ctx context.Context, c Command) error {
	if !c.background {
		return c.run(ctx, r)
	}
	r.working.Go(func() { r.fail(c.run(r.ctx, r)) })
	return nil
}

func noArguments(run func(*Radio) error) func([]string, *flag.FlagSet) (action, error) {
	return func(args []string, _ *flag.FlagSet) (action, error) {
		if len(args) > 0 {
			return nil, errUsage
		}
		return func(_ context.Context, r *Radio) error { return run(r) }, nil
	}
}

func onTarget(run func(*Radio, context.Context, string) error) func([]string, *flag.FlagSet) (action, error) {
	return func(args []string, _ *flag.FlagSet) (action, error) {
		if len(args) != 1 {
			return nil, errUsage
		}
		return func(ctx context.Context, r *Radio) error { return run(r, ctx, args[0]) }, nil
	}
}

func onTargets(run func(*Radio, context.Context, []string) error) func([]string, *flag.FlagSet) (action, error) {
	return func(args []string, _ *flag.FlagSet) (action, error) {
		if len(args) == 0 {
			return nil, errUsage
		}
		return func(ctx context.Context, r *Radio) error { return run(r, ctx, args) }, nil
	}
}
