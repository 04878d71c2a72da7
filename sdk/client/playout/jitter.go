package playout

import (
	"slices"
	"time"
)

const (
	// A packet waits for as long as all but one in outliers of the recent ones were late, and a margin.
	outliers     = 50
	remembered   = 250 // packets: 5 s of talk
	margin       = 20 * time.Millisecond
	minWait      = 40 * time.Millisecond
	firstWait    = 60 * time.Millisecond // the least, until the link is known
	maxWait      = 300 * time.Millisecond
	comparedWith = 50 // packets, among which the fastest counts as not late
)

// jitter measures how unevenly one talker's packets arrive.
type jitter struct {
	arrivals []arrival       // the newest of this burst
	lateness []time.Duration // of the newest packets, of any burst
	needed   time.Duration
}

type arrival struct {
	place time.Duration
	at    time.Time
}

// restart forgets the timing of the last burst, but not what it showed of the link.
func (j *jitter) restart() { j.arrivals = nil }

func (j *jitter) add(place time.Duration, at time.Time) {
	// Only packets with earlier sound count here. Else a backlog, which is sent at once, would look like jitter.
	var late time.Duration
	for _, a := range j.arrivals {
		if a.place < place {
			late = max(late, at.Sub(a.at)-(place-a.place))
		}
	}
	j.arrivals = keepLast(comparedWith, j.arrivals, arrival{place, at})
	j.lateness = keepLast(remembered, j.lateness, late)

	var scratch [remembered]time.Duration
	sorted := append(scratch[:0], j.lateness...)
	slices.Sort(sorted)
	j.needed = sorted[len(sorted)-1-len(sorted)/outliers] + margin
}

// wait returns how long the fastest packets should be held, so that the slow ones are in time.
func (j *jitter) wait() time.Duration {
	if len(j.lateness) < comparedWith {
		return min(max(j.needed, firstWait), maxWait)
	}
	return min(max(j.needed, minWait), maxWait)
}

// earliest returns when a packet would have arrived, had it been as fast as the fastest recent one.
func (j *jitter) earliest(place time.Duration, arrived time.Time) time.Time {
	for _, a := range j.arrivals {
		if at := a.at.Add(place - a.place); at.Before(arrived) {
			arrived = at
		}
	}
	return arrived
}

func keepLast[T any](n int, list []T, item T) []T {
	if len(list) == n {
		list = slices.Delete(list, 0, 1)
	}
	return append(list, item)
}
