package report

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/internal/api"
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
	name string
	link link
	wake chan struct{}
	log  *slog.Logger
	next uint64 // the number of the part with which the next round starts

	mu        sync.Mutex
	silence   error // why the last probe had no answer
	failure   error // why the last round left a part behind
	delivered time.Time
}

var errNotProbed = errors.New("the first probe is under way")

func newCourier(name string, l link, log *slog.Logger) *courier {
	return &courier{name: name, link: l, wake: make(chan struct{}, 1), log: log.With("receiver", name), silence: errNotProbed}
}

func (c *courier) status(waiting int) api.Receiver {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := api.Receiver{Name: c.name, Up: c.silence == nil, Waiting: waiting, Delivered: c.delivered.UTC()}
	if c.silence != nil {
		s.Reason = c.silence.Error()
	} else if c.failure != nil && waiting > 0 {
		s.Problem = c.failure.Error()
	}
	return s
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
	c.mu.Lock()
	wasSilent := c.silence != nil && !errors.Is(c.silence, errNotProbed)
	if c.silence = err; wasSilent {
		c.failure = nil // the silence explains it
	}
	c.mu.Unlock()
	if err == nil && wasSilent {
		c.log.Info("receiver answers again")
		c.hurry()
	} else if err != nil && !wasSilent && !errors.Is(ctx.Err(), context.Canceled) {
		c.log.Warn("receiver does not answer", "reason", err)
	}
	return err == nil
}

func (c *courier) run(ctx context.Context, o *outbox, compose func(part) message) {
	for backoff := firstBackoff; ; {
		var retry <-chan time.Time
		err := c.round(ctx, o, compose)
		c.mu.Lock()
		c.failure = err
		c.mu.Unlock()
		if err == nil {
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

// round tries what waits, oldest first, and returns the last failure. Parts that are refused do not
// hold up the others: a round that ends for too many of them is taken up by the next.
func (c *courier) round(ctx context.Context, o *outbox, compose func(part) message) (failure error) {
	parts := o.waiting(c.name)
	first := max(0, slices.IndexFunc(parts, func(p part) bool { return p.Number >= c.next }))
	c.next = 0
	refusals := 0
	for _, p := range slices.Concat(parts[first:], parts[:first]) {
		mediaType, err := c.deliver(ctx, compose(p))
		if err == nil {
			c.mu.Lock()
			c.delivered = time.Now()
			c.mu.Unlock()
			o.taken(p.Key, c.name)
			c.log.Info("report delivered", "key", p.Key, "type", mediaType)
			continue
		}
		if failure = err; ctx.Err() != nil {
			break
		}
		c.log.Warn("report not delivered; it will be tried again", "key", p.Key, "reason", err)
		if !errors.As(err, new(refusal)) {
			break
		}
		if refusals++; refusals == maxRefusals {
			c.next = p.Number + 1
			break
		}
	}
	return failure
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
