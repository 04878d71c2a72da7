package reconcile

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// lateTimeouts is how many time-outs a Late request stays open for.
const lateTimeouts = 10

var errNoAnswer = errors.New("no answer")

// Late is a request that creates something under a name of the core's choosing.
// To give up on it would leave that thing behind for good, and each retry would
// add another. So it stays open past its time-out, and the retry waits for it again.
type Late[T any] struct {
	answer chan lateAnswer[T]
}

type lateAnswer[T any] struct {
	value T
	err   error
}

// Pending reports whether a request was started whose outcome Wait has yet to return.
func (l *Late[T]) Pending() bool { return l.answer != nil }

// Start sends the request, unless one is pending. The request must end when its link closes.
func (l *Late[T]) Start(timeout time.Duration, request func(context.Context) (T, error)) {
	if l.Pending() {
		return
	}
	answer := make(chan lateAnswer[T], 1)
	l.answer = answer
	go func() {
		ctx, cancel := WithTimeout(context.Background(), lateTimeouts*timeout)
		defer cancel()
		value, err := request(ctx)
		answer <- lateAnswer[T]{value, err}
	}()
}

// Wait returns the outcome of the pending request, or an error if it is still pending when ctx ends.
func (l *Late[T]) Wait(ctx context.Context) (value T, err error) {
	select {
	case a := <-l.answer:
		l.answer = nil
		return a.value, a.err
	case <-ctx.Done():
		return value, context.Cause(ctx)
	}
}

// WithTimeout bounds a request. The context's cause is fit for an operator to read.
func WithTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, timeout, fmt.Errorf("%w in %v", errNoAnswer, timeout))
}
