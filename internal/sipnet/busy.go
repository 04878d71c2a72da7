package sipnet

import (
	"math/rand/v2"
	"strconv"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/due"
)

// A 503 spreads the retries out, or they would all come back together.
const (
	minSpread = 5 * time.Second
	maxSpread = 30 * time.Second
	// spreadEach is about how long a small machine takes over one user's arrival.
	spreadEach = 500 * time.Microsecond
	// calmAfter is how long no REGISTER must have been turned away for an overload to be over.
	calmAfter = time.Second
)

// Busy returns a 503 that asks for a wait of a few seconds.
func Busy(cause string) *Refusal { return busy(cause, minSpread) }

func busy(cause string, spread time.Duration) *Refusal {
	refusal := &Refusal{Status: sip.StatusServiceUnavailable, Cause: cause}
	return refusal.With("Retry-After", strconv.Itoa(1+rand.IntN(int(spread/time.Second))))
}

// Overloaded returns the 503 for a request that there is no time for. The more REGISTERs have been turned away, the
// longer the next is asked to wait, or a crowd's retries would take all of the time. Users who are in already come back soon.
func (r *Request) Overloaded() *Refusal {
	const cause = "the gateway is overloaded"
	if r.Method != sip.REGISTER {
		return Busy(cause)
	}
	return busy(cause, r.endpoint.crowd.add(time.Now()))
}

// crowd is those who have been told to come back.
type crowd struct {
	mu          sync.Mutex
	served      time.Time // when they all could have been
	first, last time.Time // when one was turned away in this overload
}

// add counts one more, and returns the time over which they are to be spread. That is at least as
// long as the overload has lasted, since this machine may be slower than spreadEach says.
func (c *crowd) add(now time.Time) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	spread := min(due.Latest(c.served, now).Sub(now)+spreadEach, maxSpread)
	c.served = now.Add(spread)
	if now.Sub(c.last) > calmAfter {
		c.first = now
	}
	c.last = now
	return max(spread, min(now.Sub(c.first), maxSpread), minSpread)
}
