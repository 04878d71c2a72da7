package bridge

import "time"

// beatGrid gathers the beats of all radios into ten moments of each second. To wake costs more than a beat does.
const beatGrid = 100 * time.Millisecond

var firstBeat = time.Now()

// UntilBeat returns how long it is to a radio's next beat: a second, or a little less.
func UntilBeat() time.Duration {
	since := time.Since(firstBeat)
	return (since + time.Second).Truncate(beatGrid) - since
}
