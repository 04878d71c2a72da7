package content

import (
	"crypto/sha256"
	"net/netip"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// A ruling is kept for far longer than the 200 ms in which a handset repeats a message, unless room runs out.
const (
	memorySpan  = 30 * time.Second
	memoryBytes = 4 << 20 // for each worker, roughly
)

// messageKey covers every octet, so that other content under an old message ID is judged anew.
type messageKey struct {
	to  netip.Addr
	sum [sha256.Size]byte
}

// ruling is the one verdict that a message and its repeats get.
type ruling struct {
	dropped int // recipients who must not get it
	denied  bool
	amended []byte         // the whole packet, if it goes in place of the original
	allowed []mc.ServiceID // sorted
}

func (r ruling) size() int { return 256 + len(r.amended) + 16*len(r.allowed) }

// memory holds recent rulings, and forgets the oldest first.
type memory struct {
	rulings map[messageKey]ruling
	oldest  []kept
	bytes   int
}

type kept struct {
	key messageKey
	at  time.Time
}

func (m *memory) recall(now time.Time, key messageKey) (ruling, bool) {
	for len(m.oldest) > 0 && (now.Sub(m.oldest[0].at) > memorySpan || m.bytes > memoryBytes) {
		m.bytes -= m.rulings[m.oldest[0].key].size()
		delete(m.rulings, m.oldest[0].key)
		m.oldest = m.oldest[1:]
	}
	r, ok := m.rulings[key]
	return r, ok
}

func (m *memory) keep(now time.Time, key messageKey, r ruling) {
	if m.rulings == nil {
		m.rulings = map[messageKey]ruling{}
	}
	m.rulings[key], m.oldest = r, append(m.oldest, kept{key, now})
	m.bytes += r.size()
}
