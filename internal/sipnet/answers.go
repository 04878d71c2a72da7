package sipnet

import (
	"sync"
	"time"
)

const timerJ = 32 * time.Second // RFC 3261 17.2.2

// Past either bound the oldest answers are forgotten early.
const (
	maxAnswers     = 1 << 17
	maxAnswerBytes = 48 << 20
)

// answers is what is left of a non-INVITE server transaction on UDP: the response's bytes, for Timer J.
type answers struct {
	mu     sync.Mutex
	byKey  map[transactionKey][]byte // nil while the request is being served
	oldest []begun
	bytes  int
}

type begun struct {
	key transactionKey
	at  time.Time
}

func (a *answers) find(key transactionKey) (answer []byte, begun bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	answer, begun = a.byKey[key]
	return answer, begun
}

func (a *answers) begin(key transactionKey, now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for len(a.oldest) > 0 && (now.Sub(a.oldest[0].at) > timerJ || len(a.oldest) >= maxAnswers || a.bytes > maxAnswerBytes) {
		a.bytes -= cap(a.byKey[a.oldest[0].key])
		delete(a.byKey, a.oldest[0].key)
		a.oldest = a.oldest[1:]
	}
	if a.byKey == nil {
		a.byKey = map[transactionKey][]byte{}
	}
	a.byKey[key] = nil
	a.oldest = append(a.oldest, begun{key, now})
}

func (a *answers) finish(key transactionKey, answer []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if _, ok := a.byKey[key]; ok {
		a.byKey[key] = answer
		a.bytes += cap(answer)
	}
}
