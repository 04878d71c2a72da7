package plugins

import (
	"slices"
	"sync"

	"example.com/iopsgw/plugins/internal/sandbox"
	"example.com/iopsgw/plugins/internal/wire"
)

// generationSize is the size at which a generation is full: some 6,000 plain decisions.
const generationSize = 2 << 20

// A decisionLog holds the latest decisions in two generations. When the newer is
// full the older is overwritten, whether or not it has reached the disk.
type decisionLog struct {
	payloads bool
	full     chan struct{} // a generation has filled up

	mu           sync.Mutex
	older, newer generation
}

type generation struct {
	start   position
	count   uint64
	entries wire.Codec
}

// A position in the log counts all that came before it.
type position struct{ entries, bytes uint64 }

func (g *generation) end() position {
	return position{g.start.entries + g.count, g.start.bytes + uint64(len(g.entries.Bytes))}
}

func newDecisionLog(payloads bool) *decisionLog {
	return &decisionLog{payloads: payloads, full: make(chan struct{}, 1)}
}

// add records an outcome. For a shadow's, live is that of the running module.
func (l *decisionLog) add(plugin, hash string, q *question, outcome, live *Outcome) {
	e := entry{plugin: plugin, hash: hash, hook: q.hook, request: q.request.Bytes, outcome: *outcome}
	if live != nil {
		e.shadow, e.live = true, *live
	}
	if len(e.request) > sandbox.MaxRequest {
		e.request, e.truncated = nil, true
	}
	if q.hook == ContentHook {
		e.addRecipients(q.recipients)
		if !l.payloads {
			e.redact()
		}
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.newer.entries.Bytes) >= generationSize {
		l.older, l.newer = l.newer, generation{start: l.newer.end(), entries: wire.Codec{Bytes: l.older.entries.Bytes[:0]}}
		select {
		case l.full <- struct{}{}:
		default:
		}
	}
	if l.newer.entries.Bytes == nil {
		l.newer.entries.Bytes = make([]byte, 0, generationSize+64<<10) // with room for the entry that fills it
	}
	e.code(&l.newer.entries)
	l.newer.count++
}

// since returns a copy of the entries from a position on, the position after them,
// and how many have been overwritten.
func (l *decisionLog) since(from position) (encoded []byte, next position, lost uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if from.entries < l.older.start.entries {
		lost, from = l.older.start.entries-from.entries, l.older.start
	}
	rest := func(g *generation) []byte {
		return g.entries.Bytes[min(max(from.bytes, g.start.bytes), g.end().bytes)-g.start.bytes:]
	}
	return slices.Concat(rest(&l.older), rest(&l.newer)), l.newer.end(), lost
}

// Recent returns up to n of the latest records of the decision log, oldest first.
func (h *Host) Recent(n int) []Record {
	encoded, _, _ := h.log.since(position{})
	all := slices.Collect(records(encoded))
	return slices.Clone(all[len(all)-min(max(n, 0), len(all)):])
}
