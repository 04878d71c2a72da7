package radio

import (
	"context"
	"errors"
	"flag"
	"fmt"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

func (r *Radio) byService(names []string) map[mc.Service][]client.Target {
	targets := map[mc.Service][]client.Target{}
	for _, name := range names {
		t := r.target(name)
		targets[r.serviceOf(t)] = append(targets[r.serviceOf(t)], t)
	}
	return targets
}

func (r *Radio) watch(ctx context.Context, names []string) (faults error) {
	for service, targets := range r.byService(names) {
		answers, err := r.client.Subscribe(ctx, service, targets...)
		faults = errors.Join(faults, err)
		for _, a := range answers {
			if !a.Accepted {
				faults = errors.Join(faults, fmt.Errorf("the gateway refuses to tell of %s: %s", r.of(a.Target), a.Reason))
			}
		}
	}
	return faults
}

func (r *Radio) unwatch(ctx context.Context, names []string) (faults error) {
	for service, targets := range r.byService(names) {
		faults = errors.Join(faults, r.client.Unsubscribe(ctx, service, targets...))
	}
	return faults
}

func parsePriority(args []string, _ *flag.FlagSet) (action, error) {
	if len(args) != 1 || args[0] != "on" && args[0] != "off" {
		return nil, errUsage
	}
	on := args[0] == "on"
	return func(ctx context.Context, r *Radio) error {
		granted, err := r.client.SetPriority(ctx, on)
		if err == nil && on && !granted {
			return errors.New("the gateway refused priority state")
		}
		return err
	}, nil
}

func (r *Radio) setAvailability(ctx context.Context, names []string) error {
	a := client.Availability{Withheld: len(names) == 1 && names[0] == "none"}
	if !a.Withheld && (len(names) > 1 || names[0] != "all") {
		for _, name := range names {
			user := r.target(name).User
			if user == "" {
				return fmt.Errorf("%s is a group; name users", name)
			}
			a.Only = append(a.Only, user)
		}
	}
	return r.client.SetAvailability(ctx, a)
}
