package board

import (
	"maps"
	"sync"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// generationSize is how many refusals are kept at the least. At the most it is twice that.
const generationSize = 8192

// A refusal is one that the plugins' decision log may not hold.
type refusal struct {
	user                     mc.UserID
	question, target, reason string
}

// refusals holds when each refusal last happened, so a handset that keeps trying pushes out no other's.
type refusals struct {
	mu           sync.Mutex
	older, newer map[refusal]time.Time
}

func (r *refusals) add(one refusal) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.newer == nil || len(r.newer) >= generationSize {
		r.older, r.newer = r.newer, map[refusal]time.Time{}
	}
	r.newer[one] = time.Now()
}

func (r *refusals) copyTo(all map[refusal]time.Time) {
	r.mu.Lock()
	older, newer := r.older, maps.Clone(r.newer) // older no longer changes
	r.mu.Unlock()
	maps.Copy(all, older)
	maps.Copy(all, newer)
}
