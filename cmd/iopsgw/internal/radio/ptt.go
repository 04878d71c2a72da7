package radio

import "time"

const (
	// repeatGap is longer than the time between a held key's repeats.
	repeatGap = 200 * time.Millisecond
	// repeatDelay is longer than the time before its first repeat.
	repeatDelay = 700 * time.Millisecond
)

// ptt emulates a push-to-talk key, since a terminal never reports a key's release. The first keystroke presses.
// Any further keystroke releases, repeatGap later, unless another follows by then. So the user may
// tap to talk and tap to stop, or hold the key, whose repeats then keep it down.
type ptt struct {
	down        bool
	pressed     time.Time
	upAt        time.Time // zero: it stays down
	ignoreUntil time.Time // until then, keystrokes are repeats from a burst that is over
}

// keystroke reports whether to press.
func (p *ptt) keystroke(now time.Time) (press bool) {
	switch {
	case p.down:
		p.upAt = now.Add(repeatGap)
	case now.Before(p.ignoreUntil):
		p.ignoreUntil = now.Add(repeatGap)
	default:
		*p = ptt{down: true, pressed: now}
		return true
	}
	return false
}

// due reports whether to release.
func (p *ptt) due(now time.Time) (release bool) {
	if release = p.down && !p.upAt.IsZero() && !now.Before(p.upAt); release {
		*p = ptt{}
	}
	return release
}

// over notes that the burst has ended by itself. A key that is still held must not start another.
func (p *ptt) over(now time.Time) {
	if !p.down {
		return
	}
	ignoreUntil := now.Add(repeatGap)
	if first := p.pressed.Add(repeatDelay); p.upAt.IsZero() && first.After(ignoreUntil) {
		ignoreUntil = first
	}
	*p = ptt{ignoreUntil: ignoreUntil}
}
