package radio

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"strconv"
	"strings"

	"example.com/iopsgw/sdk/client"
)

func parseCall(args []string, flags *flag.FlagSet) (action, error) {
	var opts client.CallOptions
	flags.BoolVar(&opts.Emergency, "emergency", false, "")
	flags.BoolVar(&opts.Listen, "listen", false, "")
	flags.BoolVar(&opts.Confirm, "confirm", false, "")
	flags.BoolVar(&opts.Manual, "manual", false, "")
	flags.Func("location", "", func(text string) (err error) {
		opts.Location, err = parseLocation(text)
		return err
	})
	keyOf := flags.String("key", "", "")
	if len(args) == 0 {
		return nil, errUsage
	}
	if err := flags.Parse(args[1:]); err != nil || flags.NArg() > 0 {
		return nil, cmp.Or(err, errUsage)
	}
	return func(ctx context.Context, r *Radio) error {
		opts := opts
		if opts.EncryptWith = r.target(*keyOf).Group; *keyOf != "" && opts.EncryptWith == "" {
			return fmt.Errorf("%.80q is not one of the user's groups", *keyOf)
		}
		return r.call(ctx, r.target(args[0]), opts)
	}, nil
}

func parseLocation(text string) (*client.Location, error) {
	first, second, _ := strings.Cut(text, ",")
	lat, latErr := strconv.ParseFloat(first, 64)
	lon, lonErr := strconv.ParseFloat(second, 64)
	if latErr != nil || lonErr != nil {
		return nil, errors.New("give degrees, such as 48.8584,2.2945")
	}
	l := client.Location{Lat: lat, Lon: lon}
	_, err := l.Payload()
	return &l, err
}

func (r *Radio) call(ctx context.Context, to client.Target, opts client.CallOptions) error {
	r.dial(to)
	_, err := r.client.Call(ctx, to, opts)
	return err
}

// dial tells that a call is about to be set up or joined, unless the user is in it.
func (r *Radio) dial(to client.Target) {
	if _, in := r.callWith(to); !in {
		r.say("calling", "target", r.of(to))
	}
}

func (r *Radio) answer(_ context.Context, name string) error { return r.client.Answer(r.target(name)) }

func (r *Radio) hangup(_ context.Context, name string) error { return r.client.Hangup(r.target(name)) }

func (r *Radio) position(_ context.Context, name string) error {
	return r.client.AskQueuePosition(r.target(name))
}
