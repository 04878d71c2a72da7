package site

import (
	"context"
	"log/slog"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/plugins"
)

// changeLog tells the operator's log of arrivals, departures, priority, emergencies and calls.
type changeLog struct {
	log   *slog.Logger
	calls map[calls.Key]calls.Call // as last logged
}

func newChangeLog(log *slog.Logger) *changeLog { return &changeLog{log, map[calls.Key]calls.Call{}} }

func (l *changeLog) presence(c discovery.Change) {
	switch p := c.New; {
	case p == nil:
		l.log.Info("not discovered", "user", c.Old.User.ID, "service", c.Old.Service, "reason", c.Cause)
	case c.Old == nil || c.Old.Addr != p.Addr:
		l.log.Info("discovered", "user", p.User.ID, "service", p.Service, "address", p.Addr, "groups", len(p.Groups))
	case c.Old.Class != p.Class:
		l.log.Info("priority state changed", "user", p.User.ID, "service", p.Service, "class", p.Class)
	case c.Old.Floor != p.Floor:
		l.log.Info("floor rights changed", "user", p.User.ID, "floor_priority", p.FloorPriority(), "talk_limit", p.Floor.TalkLimit.String())
	}
}

func (l *changeLog) emergency(c emergency.Change) {
	r := c.New
	if !c.Raised() && !c.Acknowledged() && !c.Ended() {
		return
	}
	log := l.log.With("user", r.User, "group", r.Group)
	if r.Group == "" {
		log = l.log.With("user", r.User, "peer", r.Peer)
	}
	switch {
	case c.Raised():
		log.Warn("emergency raised")
	case c.Ended():
		log.Warn("emergency cleared", "by", r.Cleared.By(), "reason", r.Cleared.Reason)
	default:
		log.Info("emergency acknowledged", "by", r.Acknowledged.By())
	}
}

func (l *changeLog) call(c calls.Change) {
	log := l.log.With("group", c.Group)
	if c.Group == "" {
		log = l.log.With("parties", c.A+" "+c.B)
	}
	before, known := l.calls[c.Key]
	l.calls[c.Key] = c.Call

	level := slog.LevelInfo
	if c.Type.Emergency() {
		level = slog.LevelWarn
	}
	switch callType := plugins.CallType(c.Type); {
	case c.Ended:
		delete(l.calls, c.Key)
		log.Info("call ended")
	case !known || before.ID != c.ID:
		log.Log(context.Background(), level, "call started", "type", callType, "user", c.Originator, "class", c.Class)
	case before.Type != c.Type:
		log.Log(context.Background(), level, "call changed", "type", callType, "user", c.Changer, "class", c.Class)
	default:
		log.Debug("talker changed", "user", c.Talker, "class", c.Class)
	}
}
