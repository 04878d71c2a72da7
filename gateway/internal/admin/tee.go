package admin

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// Tee is a log handler through which the server learns of refusals, reloads and plugin swaps,
// whatever the log's level. So the parts of the gateway need know nothing of the console.
type Tee struct {
	next   slog.Handler
	attrs  []slog.Attr
	server *atomic.Pointer[Server]
}

// NewTee returns a handler that writes to next. Listen finds it behind its logger.
func NewTee(next slog.Handler) *Tee { return &Tee{next: next, server: new(atomic.Pointer[Server])} }

// Enabled implements slog.Handler.
func (t *Tee) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo || t.next.Enabled(ctx, level)
}

// WithAttrs implements slog.Handler.
func (t *Tee) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &Tee{t.next.WithAttrs(attrs), slices.Concat(t.attrs, attrs), t.server}
}

// WithGroup implements slog.Handler.
func (t *Tee) WithGroup(name string) slog.Handler {
	return &Tee{t.next.WithGroup(name), t.attrs, t.server}
}

// Handle implements slog.Handler.
func (t *Tee) Handle(ctx context.Context, r slog.Record) error {
	if s := t.server.Load(); s != nil {
		s.overhear(&r, t.attrs)
	}
	if !t.next.Enabled(ctx, r.Level) {
		return nil
	}
	return t.next.Handle(ctx, r)
}

// overhear may be called under any lock of the gateway, so it only takes notes.
func (s *Server) overhear(r *slog.Record, attrs []slog.Attr) {
	field := func(key string) (value string) {
		take := func(a slog.Attr) bool {
			if a.Key == key {
				value = a.Value.String()
			}
			return true
		}
		for _, a := range attrs {
			take(a)
		}
		r.Attrs(take)
		return value
	}
	record := func(kind api.Kind, hash string) {
		detail := field("reason")
		if field("shadow") != "" {
			detail = strings.TrimSuffix("as a shadow: "+detail, ": ")
		}
		s.journal.Add(api.Event{Time: r.Time, Kind: kind, Plugin: field("plugin"), Hash: hash, Detail: clip(detail)})
	}
	switch r.Message {
	case "authentication failed":
		s.board.Refused(mc.UserID(field("user")), "authentication", "", field("reason"))
	case "request refused":
		s.board.Refused(mc.UserID(field("user")), strings.ToLower(field("method")), "", field("reason"))
	case "packets dropped":
		peer, _ := netip.ParseAddrPort(field("peer"))
		if user, reason := s.board.UserAt(peer), field("reason"); user != "" && !slices.Contains(blameless, reason) {
			s.board.Refused(user, "packet", "", reason)
		}
	case "config reloaded":
		record(api.ConfigReloaded, "")
	case "reload refused; the running config stays":
		record(api.ConfigRefused, "")
	case "plugin loaded":
		record(api.PluginLoaded, field("hash"))
	case "plugin file refused":
		record(api.PluginRefused, field("refused_hash"))
	}
}

// blameless are the drops that are no refusal of their peer, or that the decision log explains.
var blameless = []string{
	distribution.QueueFull.String(), distribution.SendFailed.String(),
	distribution.IngressFull.String(), distribution.Stale.String(), distribution.NoNeighbour.String(),
	distribution.ContentBacklog.String(), distribution.ContentDenied.String(),
}

// clip bounds the text in an event.
func clip(text string) string {
	const most = 2000
	if len(text) > most {
		return strings.ToValidUTF8(text[:most], "") + "..."
	}
	return text
}
