package sandbox

import (
	"math"
	"time"
)

// These imports add to a verdict that stands for a while.

func (in *Instance) askAgain(args []uint64) {
	if in.export != Priority && in.export != Subscribe {
		fail("ask_again was called outside %s and %s", Priority, Subscribe)
	}
	now := in.call.Now.UnixMilli()
	at := time.UnixMilli(min(max(int64(args[0]), now), now+maxTTL.Milliseconds())).UTC()
	if in.reply.AskAgain.IsZero() || at.Before(in.reply.AskAgain) {
		in.reply.AskAgain = at
	}
}

func (in *Instance) setFloorPriority(args []uint64) {
	in.only(Priority, "set_floor_priority")
	if uint32(args[0]) > math.MaxUint8 {
		fail("%d is not a floor priority: use 0 to 255", int32(args[0]))
	}
	in.reply.FloorPriority = new(uint8(args[0]))
}

func (in *Instance) setTalkLimit(args []uint64) {
	in.only(Priority, "set_talk_limit")
	if int64(args[0]) <= 0 {
		fail("a talk limit must be above 0")
	}
	in.reply.TalkLimit = ttl(args[0])
}
