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

// answers is what is left of a non-INVITE server transaction on UDP: the response, for Timer J.
// The headers that it copies are not kept, since a retransmission brings them again.
type answers struct {
	mu     sync.Mutex
	byKey  map[transactionKey]*Response // nil while the request is being served
	oldest []begun
	bytes  int
}

var epoch = time.Now()

type begun struct {
	key transactionKey
	at  time.Duration // since epoch
}

func (a *answers) find(key transactionKey) (answer *Response, begun bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	answer, begun = a.byKey[key]
	return answer, begun
}

func (a *answers) begin(key transactionKey, now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for len(a.oldest) > 0 && (now.Sub(epoch)-a.oldest[0].at > timerJ || len(a.oldest) >= maxAnswers || a.bytes > maxAnswerBytes) {
		a.bytes -= a.byKey[a.oldest[0].key].size()
		delete(a.byKey, a.oldest[0].key)
		a.oldest = a.oldest[1:]
	}
	if a.byKey == nil {
		a.byKey = map[transactionKey]*Response{}
	}
	a.byKey[key] = nil
	a.oldest = append(a.oldest, begun{key, now.Sub(epoch)})
}

func (a *answers) finish(key transactionKey, answer *Response) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if earlier, ok := a.byKey[key]; ok {
		a.byKey[key] = answer
		a.bytes += answer.size() - earlier.size()
	}
}

// size is about how much memory a response holds.
func (res *Response) size() (bytes int) {
	if res == nil {
		return 0
	}
	for _, h := range res.Headers {
		bytes += 32 + len(h.Value)
	}
	return bytes + 80 + len(res.Body)
}
