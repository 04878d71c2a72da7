package plugins

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"example.com/iopsgw/internal/due"
)

// FloorBounds say which floor rights a plugin may set. It may set neither unless its maximum is above zero.
// A value outside the bounds is moved to the nearer one.
type FloorBounds struct {
	MinPriority  uint8         `koanf:"min_priority"`
	MaxPriority  uint8         `koanf:"max_priority"`   // at most 254: the highest is for emergencies
	MinTalkLimit time.Duration `koanf:"min_talk_limit"` // 5s, or the maximum if that is less
	MaxTalkLimit time.Duration `koanf:"max_talk_limit"`
}

func (b FloorBounds) validate() error {
	switch {
	case b.MaxPriority == math.MaxUint8:
		return errors.New("floor.max_priority is at most 254, since 255 is for emergencies")
	case b.MinPriority > b.MaxPriority:
		return errors.New("floor.min_priority is above floor.max_priority")
	case b.MinTalkLimit > b.MaxTalkLimit:
		return errors.New("floor.min_talk_limit is above floor.max_talk_limit")
	case (b.MinTalkLimit != 0 || b.MaxTalkLimit != 0) && (b.minTalkLimit() < time.Second || b.MaxTalkLimit > time.Hour):
		return errors.New("floor.min_talk_limit and floor.max_talk_limit must be from 1s to 1h")
	}
	return nil
}

func (b FloorBounds) minTalkLimit() time.Duration {
	return cmp.Or(b.MinTalkLimit, min(5*time.Second, b.MaxTalkLimit))
}

func (p *plugin) setsFloor() bool { return p.spec.Floor != FloorBounds{} && p.has(PriorityHook) }

// SetsFloor reports whether any plugin may set floor rights. If none may, there is no need to call Floor.
func (h *Host) SetsFloor() bool {
	return slices.ContainsFunc(h.current.Load().plugins, (*plugin).setsFloor)
}

// Floor decides a user's floor priority and talk limit. It asks the priority hook, with the trigger FloorRights,
// of those of the user's plugins that have FloorBounds. The first to set each decides it. None is asked after one fails.
func (h *Host) Floor(r *PriorityRequest) (d FloorDecision) {
	l, q := h.begin()
	defer h.end(l, q)
	request := *r
	request.Trigger = FloorRights
	q.setPriority(request)
	for _, p := range l.plugins {
		if !p.setsFloor() || !p.spec.covers(r.User.Agency) {
			continue
		}
		outcome := h.ask(p, q)
		again := due.Earliest(d.AskAgain, q.askAgain(&outcome))
		if set := d.take(&outcome, p.spec.Floor); d.Plugin == "" && (set || outcome.Verdict == Failed) {
			d.Decision = p.decision(&outcome, NoOpinion)
		}
		if d.Verdict, d.AskAgain = NoOpinion, again; outcome.Verdict == Failed {
			d.Fallback = true
			break
		}
	}
	return d
}

// take fills in what is still unset, and reports whether there was any.
func (d *FloorDecision) take(o *Outcome, b FloorBounds) (set bool) {
	if !d.HasPriority && o.FloorPriority != nil && b.MaxPriority > 0 {
		d.Priority, d.HasPriority, set = min(max(*o.FloorPriority, b.MinPriority), b.MaxPriority), true, true
	}
	if d.TalkLimit == 0 && o.TalkLimit > 0 && b.MaxTalkLimit > 0 {
		d.TalkLimit, set = min(max(o.TalkLimit, b.minTalkLimit()), b.MaxTalkLimit), true
	}
	return set
}
