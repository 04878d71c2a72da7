// The plugin long-talker takes priority from whoever talks for too long at a time.
package main

import (
	"time"

	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/config"
	"example.com/iopsgw/sdk/policy/priority"
)

var (
	after, talkLimit time.Duration
	floorPriority    int64 // of a user who has not talked for too long; 0 leaves it to the directory
)

func init() {
	policy.Describe("Whoever talks for too long at a time loses their priority, and can be interrupted.")
	config.Handle(configure)
	priority.Handle(rank)
}

func configure(c *config.Value) {
	if after = c.Get("after").Duration(20 * time.Second); after < time.Second {
		c.Get("after").Refuse("must be at least 1s")
	}
	if floorPriority = c.Get("floor_priority").Int(0); floorPriority < 0 || floorPriority > 254 {
		c.Get("floor_priority").Refuse("must be from 0 to 254")
	}
	talkLimit = c.Get("talk_limit").Duration(0)
}

func rank(r *priority.Request) priority.Verdict {
	v := priority.NoOpinion()
	if r.Trigger == priority.FloorRights {
		if v = v.WithTalkLimit(talkLimit); floorPriority > 0 {
			v = v.WithFloorPriority(uint8(floorPriority))
		}
	}
	switch {
	case r.TalkingSince.IsZero(), r.Builtin != policy.Routine: // an emergency or a peril takes as long as it takes
		return v
	case r.TalkTime() < after:
		return v.Until(r.TalkingSince.Add(after))
	case r.Trigger == priority.FloorRights:
		v.Reason = "talked for too long"
		return v.WithFloorPriority(0)
	}
	policy.Count("demotions", 1)
	return priority.Give(policy.Routine, "talked for too long")
}

func main() {}
