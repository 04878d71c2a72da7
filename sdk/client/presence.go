package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/client/internal/connectivity"
	"example.com/iopsgw/sdk/mc"
)

// Subscription is the gateway's answer for one target.
type Subscription struct {
	Target   Target
	Accepted bool
	Reason   string // of a refusal
	// SameAs is the user's ID in the service, if Target is another of their names. Their Presence events have this ID.
	SameAs mc.ServiceID
}

// Ready waits until the user is discovered in each of their services.
// It returns early if the gateway refuses them: with ErrNotAuthorised, if for their credentials, IDs or address.
func (c *Client) Ready(ctx context.Context) error {
	err := c.signal(ctx, c.signalling.Ready)
	if r, ok := errors.AsType[*sipnet.Refusal](err); ok && (r.Status == sip.StatusUnauthorized || r.Status == sip.StatusForbidden) {
		return fmt.Errorf("%w: %w", ErrNotAuthorised, err)
	}
	if err != nil {
		return err
	}
	return c.signal(ctx, c.awaitBinding)
}

// Subscribe watches users and groups of a service (10.3), up to 1000 in all, and returns the answer
// for each, in order. Presence and GroupCount events follow until Unsubscribe.
// Calls and messages need no Subscribe: the Client subscribes to their peers by itself.
func (c *Client) Subscribe(ctx context.Context, service mc.Service, targets ...Target) (answers []Subscription, err error) {
	users, groups, err := split(targets)
	if err != nil {
		return nil, err
	}
	err = c.signal(ctx, func(ctx context.Context) error {
		outcomes, err := c.signalling.Subscribe(ctx, service, users, groups)
		if err != nil {
			return err
		}
		said := map[Target]connectivity.Outcome{}
		for i, user := range users {
			said[User(user)] = outcomes[i]
		}
		for i, group := range groups {
			said[Group(group)] = outcomes[len(users)+i]
		}
		for _, t := range targets {
			answer := Subscription{Target: t, Accepted: said[t].Accepted, Reason: said[t].Reason}
			if id := said[t].User; id != t.User {
				answer.SameAs = id
			}
			answers = append(answers, answer)
		}
		return nil
	})
	return answers, err
}

// Unsubscribe stops watching users and groups, except the recipients of held messages.
func (c *Client) Unsubscribe(ctx context.Context, service mc.Service, targets ...Target) error {
	users, groups, err := split(targets)
	if err != nil {
		return err
	}
	defer c.step(func(time.Time) {
		for _, user := range users {
			delete(c.engine.presence, peer{service, c.engine.named(service, User(user)).User})
		}
		c.engine.lookUpAwaited()
	})
	return c.signal(ctx, func(ctx context.Context) error { return c.signalling.Unsubscribe(ctx, service, users, groups) })
}

// SetPriority asks for priority state in each of the user's services (10.2.2.3), or gives it up,
// and reports whether they now have it in any. An emergency keeps it while it lasts, whatever is set here.
// After an error other than ErrNotAuthorised, the Client goes on trying.
func (c *Client) SetPriority(ctx context.Context, on bool) (granted bool, err error) {
	if on && !c.inForce().MayRequestPriority {
		return false, fmt.Errorf("%w to request priority state: may_request_priority is false", ErrNotAuthorised)
	}
	type answer struct {
		granted bool
		err     error
	}
	answered := make(chan answer, 1)
	if err := c.do(func(time.Time) error {
		c.signalling.asked = on
		c.workers.Go(func() { // it may have to wait its turn for longer than ctx lasts
			var a answer
			a.err = c.eachService(c.life, func(ctx context.Context, service mc.Service) error {
				has, err := c.publishPriority(ctx, service)
				a.granted = a.granted || has
				return err
			})
			answered <- a
		})
		return nil
	}); err != nil {
		return false, err
	}
	select {
	case a := <-answered:
		return a.granted, a.err
	case <-ctx.Done():
		return false, context.Cause(ctx)
	}
}

// SetAvailability changes who may be told the user's address, in each of their services.
func (c *Client) SetAvailability(ctx context.Context, a Availability) error {
	if err := c.inForce().checkAvailability(a); err != nil {
		return err
	}
	return c.eachService(ctx, func(ctx context.Context, service mc.Service) error {
		return c.signalling.SetAvailability(ctx, service, connectivity.Availability{Hidden: a.Withheld, Only: a.Only})
	})
}

func split(targets []Target) (users []mc.ServiceID, groups []mc.GroupID, err error) {
	for _, t := range targets {
		switch err := t.check(); {
		case err != nil:
			return nil, nil, err
		case t.Group != "":
			groups = append(groups, t.Group)
		default:
			users = append(users, t.User)
		}
	}
	return users, groups, nil
}
