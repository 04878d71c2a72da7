package traffic

import (
	"time"

	"example.com/iopsgw/sdk/mc"
)

const (
	// burst is how far ahead of their rate a sender may get, as when a modem empties its queue after a fade.
	burst = 2 * time.Second
	// overhead is about what the tunnel and the link add to each packet, in bytes.
	overhead = 50
)

// Rates are what one sender may send in each class, in kbit/s. Zero is no limit.
type Rates [mc.Emergency + 1]uint32

// Budget is what one sender has spent: for each class, the time by which their rate will have paid for it. The zero value is unspent.
type Budget [mc.Emergency + 1]time.Time

// Spend reports whether a packet is within the sender's rate in its class. It is charged to the classes
// below too, so a higher class adds nothing to what a sender may send, and a lower one cannot use it up.
func (b *Budget) Spend(now time.Time, rates *Rates, class mc.Class, size int) bool {
	if b[class].Sub(now) >= burst {
		return false
	}
	for c, rate := range rates[:class+1] {
		if rate > 0 {
			cost := time.Duration(size+overhead) * 8 * time.Millisecond / time.Duration(rate)
			b[c] = now.Add(min(max(b[c].Sub(now), 0), burst) + cost)
		}
	}
	return true
}
