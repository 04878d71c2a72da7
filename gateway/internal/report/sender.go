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

// sender delivers the outbox to one receiver. Each receiver has its own, so one that is down delays no other.
type sender struct {
	name string
	link link
	wake chan struct{}
	log  *slog.Logger
	next uint64 // the number of the part with which the next round starts

	mu        sync.Mutex
	probeErr  error // why the last probe had no answer
	failure   error // why the last round left a part behind
	delivered time.Time
}

var errNotProbed = errors.New("the first probe is under way")

func newSender(name string, l link, log *slog.Logger) *sender {
	return &sender{name: name, link: l, wake: make(chan struct{}, 1), log: log.With("receiver", name), probeErr: errNotProbed}
}

func (s *sender) status(waiting int) api.Receiver {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := api.Receiver{Name: s.name, Up: s.probeErr == nil, Waiting: waiting, Delivered: s.delivered.UTC()}
	if s.probeErr != nil {
		status.Reason = s.probeErr.Error()
	} else if s.failure != nil && waiting > 0 {
		status.Problem = s.failure.Error()
	}
	return status
}

func (s *sender) retryNow() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// probe reports whether the receiver answers. When a receiver comes back, delivery is retried at once.
func (s *sender) probe(ctx context.Context) bool {
	err := s.link.probe(ctx)
	s.mu.Lock()
	wasDown := s.probeErr != nil && !errors.Is(s.probeErr, errNotProbed)
	if s.probeErr = err; wasDown {
		s.failure = nil // the receiver was down, which explains the failure
	}
	s.mu.Unlock()
	if err == nil && wasDown {
		s.log.Info("receiver answers again")
		s.retryNow()
	} else if err != nil && !wasDown && !errors.Is(ctx.Err(), context.Canceled) {
		s.log.Warn("receiver does not answer", "reason", err)
	}
	return err == nil
}

func (s *sender) run(ctx context.Context, o *outbox, compose func(part) message) {
	for backoff := firstBackoff; ; {
		var retry <-chan time.Time
		err := s.round(ctx, o, compose)
		s.mu.Lock()
		s.failure = err
		s.mu.Unlock()
		if err == nil {
			backoff = firstBackoff
		} else { // the jitter keeps the sites of one outage from all retrying at the same moment
			retry, backoff = time.After(backoff/2+rand.N(backoff/2)), min(2*backoff, lastBackoff)
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-retry:
		}
	}
}

// round tries what waits, oldest first, and returns the last failure. Parts that are refused do not
// hold up the others: a round that ends for too many of them is taken up by the next.
func (s *sender) round(ctx context.Context, o *outbox, compose func(part) message) (failure error) {
	parts := o.waiting(s.name)
	first := max(0, slices.IndexFunc(parts, func(p part) bool { return p.Number >= s.next }))
	s.next = 0
	refusals := 0
	for _, p := range slices.Concat(parts[first:], parts[:first]) {
		mediaType, err := s.deliver(ctx, compose(p))
		if err == nil {
			s.mu.Lock()
			s.delivered = time.Now()
			s.mu.Unlock()
			o.markDelivered(p.Key, s.name)
			s.log.Info("report delivered", "key", p.Key, "type", mediaType)
			continue
		}
		if failure = err; ctx.Err() != nil {
			break
		}
		s.log.Warn("report not delivered; it will be tried again", "key", p.Key, "reason", err)
		if !errors.As(err, new(refusal)) {
			break
		}
		if refusals++; refusals == maxRefusals {
			s.next = p.Number + 1
			break
		}
	}
	return failure
}

// deliver falls back on the standard format if the receiver cannot take the plugin's.
func (s *sender) deliver(ctx context.Context, m message) (mediaType string, err error) {
	ctx, cancel := context.WithTimeout(ctx, deliveryTimeout)
	defer cancel()
	if m.formatted != nil {
		err := s.link.deliver(ctx, m.key, *m.formatted)
		if r, refused := errors.AsType[refusal](err); !refused || !r.ofFormat() {
			return m.formatted.mediaType, err
		}
	}
	return m.standard.mediaType, s.link.deliver(ctx, m.key, m.standard)
}
