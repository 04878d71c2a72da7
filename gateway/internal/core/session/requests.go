package session

import (
	"context"
	"crypto/rand"
	"fmt"

	"example.com/iopsgw/gateway/internal/core/reconcile"
)

// coreSession is one Rx or N5 session, from before it is asked for.
type coreSession struct {
	tracker *Tracker
	id      string // hard to guess, since whoever knows it can report the session lost

	creation reconcile.Late[Ref]
	ref      Ref
	flow     Flow // as last created or updated
	open     bool
}

func newCoreSession(t *Tracker) *coreSession { return &coreSession{tracker: t, id: rand.Text()} }

// apply creates the session, or updates it even if nothing has changed.
func (c *coreSession) apply(ctx context.Context, want Flow) error {
	if !c.open {
		if err := c.create(ctx, want); err != nil {
			return fmt.Errorf("creating the session: %w", err)
		}
		if c.flow == want {
			return nil
		}
	}
	return c.update(ctx, want)
}

func (c *coreSession) create(ctx context.Context, want Flow) error {
	if !c.creation.Pending() {
		c.flow = want
		c.creation.Start(c.tracker.opts.Timeout, func(ctx context.Context) (Ref, error) {
			ref, err := c.tracker.Create(ctx, c.id, want)
			if ref.Name != "" {
				c.tracker.addRecord(c.id, ref)
			}
			return ref, err
		})
	}
	return c.collect(ctx)
}

func (c *coreSession) collect(ctx context.Context) error {
	ctx, cancel := reconcile.WithTimeout(ctx, c.tracker.opts.Timeout)
	defer cancel()
	ref, err := c.creation.Wait(ctx)
	if ref.Name != "" {
		c.ref = ref
	}
	c.open = err == nil
	return err
}

func (c *coreSession) update(ctx context.Context, want Flow) error {
	ctx, cancel := reconcile.WithTimeout(ctx, c.tracker.opts.Timeout)
	defer cancel()
	ref, err := c.tracker.Update(ctx, c.ref, want)
	if err != nil {
		return fmt.Errorf("updating the session: %w", err)
	}
	c.ref, c.flow = ref, want
	c.tracker.addRecord(c.id, ref)
	return nil
}

// end frees whatever the core may hold.
func (c *coreSession) end(ctx context.Context) error {
	if c.creation.Pending() {
		if err := c.collect(ctx); c.creation.Pending() {
			return err
		}
	}
	if c.ref.Name == "" {
		return nil
	}
	ctx, cancel := reconcile.WithTimeout(ctx, c.tracker.opts.Timeout)
	defer cancel()
	if err := c.tracker.Delete(ctx, c.ref); err != nil {
		return fmt.Errorf("ending the session: %w", err)
	}
	return nil
}
