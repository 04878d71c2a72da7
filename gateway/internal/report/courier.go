package report

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"
)

const (
	// The wait after a failure doubles between these.
	firstBackoff = time.Second
	lastBackoff  = 5 * time.Minute

	deliveryTimeout = time.Minute
	maxRefusals     = 8 // in one round
)

// link is the way to one receiver.
type link interface {
	// probe returns nil for any answer at all.
	probe(ctx context.Context) error
	// deliver returns nil for a 2xx, and a refusal for any other answer.
	deliver(ctx context.Context, key string, c content) error
}

// refusal is a status of HTTP or SIP, and what came with it.
type refusal struct {
	status int
	cause  string
}

func (r refusal) Error() string { return fmt.Sprintf("the receiver answered %d %s", r.status, r.cause) }

// ofFormat reports whether another body might be taken. HTTP and SIP share these numbers, and 513 is SIP's.
func (r refusal) ofFormat() bool { return r.status == 413 || r.status == 415 || r.status == 513 }

type content struct {
	mediaType string
	data      []byte
}

type message struct {
	key       string
	standard  content
	formatted *content // if a plugin had an opinion
}

// courier takes the outbox to one receiver, so that one that is down delays no other.
type courier struct {
	name   string
	link   link
	wake   chan struct{}
	log    *slog.Logger
	silent bool // at the last probe
}

func (c *courier) hurry() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// probe reports whether the receiver answers. Its coming back cuts the back-off short.
func (c *courier) probe(ctx context.Context) bool {
	err := c.link.probe(ctx)
	if err == nil && c.silent {
		c.log.Info("receiver answers again")
		c.hurry()
	} else if err != nil && !c.silent && !errors.Is(ctx.Err(), context.Canceled) {
		c.log.Warn("receiver does not answer", "reason", err)
	}
	c.silent = err != nil
	return err == nil
}

func (c *courier) run(ctx context.Context, o *outbox, compose func(part) message) {
	for backoff := firstBackoff; ; {
		var retry <-chan time.Time
		if c.round(ctx, o, compose) {
			backoff = firstBackoff
		} else { // the jitter keeps the sites of one outage from coming back as one
			retry, backoff = time.After(backoff/2+rand.N(backoff/2)), min(2*backoff, lastBackoff)
		}
		select {
		case <-ctx.Done():
			return
		case <-c.wake:
		case <-retry:
		}
	}
}

// round tries what waits, oldest first, and reports whether all was taken. A part that is refused does not hold up the next.
func (c *courier) round(ctx context.Context, o *outbox, compose func(part) message) bool {
	refusals := 0
	for _, p := range o.waiting(c.name) {
		mediaType, err := c.deliver(ctx, compose(p))
		if err == nil {
			o.taken(p.Key, c.name)
			c.log.Info("report delivered", "key", p.Key, "type", mediaType)
			continue
		}
		if ctx.Err() != nil {
			return false
		}
		c.log.Warn("report not delivered; it will be tried again", "key", p.Key, "reason", err)
		if refusals++; refusals == maxRefusals || !errors.As(err, new(refusal)) {
			return false
		}
	}
	return refusals == 0
}

// deliver falls back on the standard format if the receiver cannot take the plugin's.
func (c *courier) deliver(ctx context.Context, m message) (mediaType string, err error) {
	ctx, cancel := context.WithTimeout(ctx, deliveryTimeout)
	defer cancel()
	if m.formatted != nil {
		err := c.link.deliver(ctx, m.key, *m.formatted)
		if r, refused := errors.AsType[refusal](err); !refused || !r.ofFormat() {
			return m.formatted.mediaType, err
		}
	}
	return m.standard.mediaType, c.link.deliver(ctx, m.key, m.standard)
}
