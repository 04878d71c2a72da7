package exercise

import (
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
	"unicode"

	"example.com/iopsgw/internal/conf"
)

const (
	maxLinkDelay = 10 * time.Second
	maxFadeTime  = time.Hour
	linkExample  = "lte loss=5%"
)

// Link is a model of the radio link. Delay, jitter and loss are
// those between two handsets, so the hop to or from the gateway has half of each.
type Link struct {
	delay, jitter   time.Duration // a datagram takes the delay, plus or minus up to the jitter
	loss            float64       // per cent
	fade, fadeEvery time.Duration // a handset loses everything for the first, once in the second on average
	seed            uint64
}

var namedLinks = map[string]Link{
	"perfect": {},
	"lte":     {delay: 50 * time.Millisecond, jitter: 20 * time.Millisecond, loss: 1},
}

// UnmarshalText reads the name of a link, or settings, or a name and then settings.
func (l *Link) UnmarshalText(text []byte) error {
	words := strings.FieldsFunc(string(text), func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	if len(words) == 0 {
		return fmt.Errorf("describe the link, as in: %s", linkExample)
	}
	var named bool
	if *l, named = namedLinks[strings.ToLower(words[0])]; named {
		words = words[1:]
	}
	for _, word := range words {
		key, value, ok := strings.Cut(word, "=")
		if !ok {
			return fmt.Errorf("%.40q is not KEY=VALUE; only the first item may be a name, lte or perfect, as in: %s", word, linkExample)
		}
		if err := l.set(key, value); err != nil {
			return err
		}
	}
	switch {
	case l.jitter > l.delay:
		return fmt.Errorf("the jitter of %v must not be more than the delay of %v", l.jitter, l.delay)
	case (l.fade > 0) != (l.fadeEvery > 0) || l.fade > 0 && l.fade >= l.fadeEvery:
		return errors.New("give both fade and fade_every, with fade_every the longer, as in: fade=200ms fade_every=30s")
	}
	return nil
}

func (l *Link) set(key, value string) (err error) {
	duration := func(d *time.Duration, most time.Duration) error {
		if *d, err = time.ParseDuration(value); err != nil || *d < 0 || *d > most || 0 < *d && *d < time.Millisecond {
			return fmt.Errorf("%s: %.40q is neither 0 nor a time from 1ms to %v", key, value, most)
		}
		return nil
	}
	switch key {
	case "delay":
		return duration(&l.delay, maxLinkDelay)
	case "jitter":
		return duration(&l.jitter, maxLinkDelay)
	case "fade":
		return duration(&l.fade, maxFadeTime)
	case "fade_every":
		return duration(&l.fadeEvery, maxFadeTime)
	case "loss":
		number, percent := strings.CutSuffix(value, "%")
		if l.loss, err = strconv.ParseFloat(number, 64); err != nil || !percent && l.loss != 0 || math.IsNaN(l.loss) || l.loss < 0 || l.loss > 100 {
			return fmt.Errorf("loss: %.40q is not from 0%% to 100%%; write it as in loss=0.5%%", value)
		}
	case "seed":
		if l.seed, err = strconv.ParseUint(value, 10, 64); err != nil {
			return fmt.Errorf("seed: %.40q is not a whole number", value)
		}
	default:
		return fmt.Errorf("a link has no %.40q; %s", key, conf.Hint(key, []string{"delay", "jitter", "loss", "fade", "fade_every", "seed"}))
	}
	return nil
}

// String returns the link as UnmarshalText reads it.
func (l Link) String() string {
	text := fmt.Sprintf("delay=%v jitter=%v loss=%v%%", l.delay, l.jitter, l.loss)
	if l.fade > 0 {
		text += fmt.Sprintf(" fade=%v fade_every=%v", l.fade, l.fadeEvery)
	}
	return fmt.Sprint(text, " seed=", l.seed)
}

// MarshalText returns String.
func (l Link) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

func (l Link) perfect() bool { return l == Link{seed: l.seed} }

// hop is one direction of one kind of traffic, between a handset and the gateway.
type hop struct {
	Link
	datagrams *rand.Rand
	fades     *rand.Rand    // alike in all hops of a handset
	fadeEnd   time.Duration // of the present or the next fade
}

// hop returns a hop whose chances depend only on the seed and the two names.
func (l Link) hop(handset, traffic string) *hop {
	random := func(name string) *rand.Rand {
		hash := fnv.New64a()
		hash.Write([]byte(name))
		return rand.New(rand.NewPCG(l.seed, hash.Sum64()))
	}
	return &hop{Link: l, datagrams: random(handset + " " + traffic), fades: random(handset)}
}

// carry returns how long a datagram takes, or that it is lost. The time is from the start, and must not go back.
func (h *hop) carry(now time.Duration) (delay time.Duration, arrives bool) {
	for h.fade > 0 && h.fadeEnd <= now {
		h.fadeEnd += time.Duration(h.fades.ExpFloat64()*float64(h.fadeEvery-h.fade)) + h.fade
	}
	delay = (h.delay + time.Duration((2*h.datagrams.Float64()-1)*float64(h.jitter))) / 2
	arrives = h.datagrams.Float64() < math.Sqrt(1-h.loss/100)
	return delay, arrives && (h.fade == 0 || now < h.fadeEnd-h.fade)
}
