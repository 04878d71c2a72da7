package client

import (
	"context"
	"log/slog"
	"slices"
)

// log writes an event's metadata, if Config.Log asks for its kind (table A.5-1).
func (c *Config) log(event Event) {
	if len(c.Log) == 0 {
		return
	}
	write := func(kind Metadata, msg string, attrs ...any) {
		if slices.Contains(c.Log, kind) {
			c.Logger.Log(context.Background(), slog.LevelInfo, msg, append([]any{"user", c.ID}, attrs...)...)
		}
	}
	call := func(msg string, call Call, attrs ...any) {
		write(LogCalls, msg, append([]any{
			call.Target.attr(), "call", call.ID, "originator", call.Originator, "emergency", call.Emergency, "encrypted", call.Encrypted,
		}, attrs...)...)
	}
	switch e := event.(type) {
	case Discovered:
		write(LogPresence, "discovered", "service", e.Service, "priority", e.Priority)
	case Lost:
		write(LogPresence, "not discovered", "service", e.Service, "reason", e.Cause)
	case ProfileChanged:
		write(LogPresence, "profile changed", "joined", e.Joined, "left", e.Left)
	case Presence:
		write(LogPresence, "presence", "peer", e.User, "status", e.Status)
	case Reception:
		write(LogPresence, "broadcast reception", "tmgi", e.TMGI, "listening", e.Listening, "reason", e.Cause)
	case LinkChanged:
		write(LogPresence, "link", "reason", e.Problem)
	case EmergencyChanged:
		write(LogCalls, "emergency", e.Target.attr(), "raiser", e.User, "state", e.State, "by", e.By, "reason", e.Reason)
	case CallOffered:
		call("call offered", e.Call)
	case CallStarted:
		call("call started", e.Call)
	case CallChanged:
		call("call changed", e.Call, "participants", len(e.Participants))
	case CallEnded:
		call("call ended", e.Call, "reason", e.Reason)
	case FloorChanged:
		write(LogFloor, "floor", e.Target.attr(), "state", e.State, "talker", e.Talker, "reason", e.Cause)
	case MessageReceived:
		write(LogMessages, "message received", e.To.attr(), "message", e.ID, "from", e.From)
	case MessageReport:
		write(LogMessages, "message report", e.To.attr(), "message", e.ID, "status", e.Status, "from", e.From)
	}
}

func (t Target) attr() slog.Attr {
	if t.Group != "" {
		return slog.String("group", string(t.Group))
	}
	return slog.String("peer", string(t.User))
}
