package report

import (
	"cmp"
	"fmt"
	"html"
	"log/slog"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

const (
	// partSize bounds the lists of one part, in bytes of XML. So a part fits a SIP message, and a format plugin's budget.
	partSize = 16 << 10
	maxParts = 2048 // in the outbox; the oldest go first
)

// part is a whole summary, or a part of one that stands by itself. It is a stored format.
type part struct {
	Key         string           `json:"key"`
	Number      uint64           `json:"number"` // its place in the outbox
	Part        int              `json:"part"`
	Parts       int              `json:"parts"`
	From        time.Time        `json:"from"`
	Until       time.Time        `json:"until"`
	Omitted     int              `json:"omitted,omitzero"`
	Groups      []mc.GroupID     `json:"groups,omitempty"`
	Users       []mc.ServiceID   `json:"users,omitempty"`
	Emergencies []body.Emergency `json:"emergencies,omitempty"`
	TakenBy     []string         `json:"taken_by,omitempty"`
}

func partKey(summary string, part, parts int) string {
	return fmt.Sprintf("%s-%d-%d", summary, part, parts)
}

// split puts the emergencies first.
func split(whole part) []part {
	parts, size := []part{{Omitted: whole.Omitted}}, 0
	roomFor := func(markup int, text string) *part {
		need := markup + len(html.EscapeString(text))
		if size += need; size > partSize {
			parts, size = append(parts, part{}), need
		}
		return &parts[len(parts)-1]
	}
	for _, e := range whole.Emergencies {
		p := roomFor(110, string(e.User)+string(e.Group))
		p.Emergencies = append(p.Emergencies, e)
	}
	for _, id := range whole.Groups {
		p := roomFor(len(`<group id=""></group>`), string(id))
		p.Groups = append(p.Groups, id)
	}
	for _, id := range whole.Users {
		p := roomFor(len(`<user id=""></user>`), string(id))
		p.Users = append(p.Users, id)
	}
	for i := range parts {
		p := &parts[i]
		p.Key, p.Part, p.Parts, p.From, p.Until = partKey(whole.Key, i+1, len(parts)), i+1, len(parts), whole.From, whole.Until
	}
	return parts
}

// outbox holds each part until all the receivers have taken it.
type outbox struct {
	store     *store.Store
	stored    store.Table[string, part]
	receivers []string
	log       *slog.Logger

	mu    sync.Mutex
	parts []part // oldest first
}

func newOutbox(s *store.Store, receivers []string, log *slog.Logger) *outbox {
	o := &outbox{store: s, stored: store.NewTable[string, part](s, "outbox"), receivers: receivers, log: log}
	for key, p := range o.stored.All() {
		if o.done(p) { // the receiver that it waited for is no longer configured
			o.stored.Delete(key)
		} else {
			o.parts = append(o.parts, p)
		}
	}
	slices.SortFunc(o.parts, func(a, b part) int { return cmp.Compare(a.Number, b.Number) })
	return o
}

func (o *outbox) done(p part) bool {
	return !slices.ContainsFunc(o.receivers, func(name string) bool { return !slices.Contains(p.TakenBy, name) })
}

func (o *outbox) find(key string) int {
	return slices.IndexFunc(o.parts, func(p part) bool { return p.Key == key })
}

// endsWith reports whether the newest part is the last one of a summary.
func (o *outbox) endsWith(summary string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.parts) == 0 {
		return false
	}
	p := o.parts[len(o.parts)-1]
	return p.Key == partKey(summary, p.Parts, p.Parts)
}

// add returns the number of parts.
func (o *outbox) add(summary part) int {
	parts := split(summary)
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range parts {
		if o.find(p.Key) >= 0 {
			continue
		}
		if len(o.parts) > 0 {
			p.Number = o.parts[len(o.parts)-1].Number + 1
		}
		o.parts = append(o.parts, p)
		o.stored.Put(p.Key, p)
	}
	for len(o.parts) > maxParts {
		o.log.Error("report dropped", "key", o.parts[0].Key, "reason", "the outbox is full")
		o.stored.Delete(o.parts[0].Key)
		o.parts = slices.Delete(o.parts, 0, 1)
	}
	return len(parts)
}

// waiting returns what a receiver has not taken, once that is on disk: a key must never stand for two contents.
func (o *outbox) waiting(receiver string) []part {
	o.mu.Lock()
	parts := slices.DeleteFunc(slices.Clone(o.parts), func(p part) bool { return slices.Contains(p.TakenBy, receiver) })
	o.mu.Unlock()
	o.store.Sync()
	return parts
}

// count returns how many parts a receiver has not taken. It does not wait for the disk.
func (o *outbox) count(receiver string) (n int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := range o.parts {
		if !slices.Contains(o.parts[i].TakenBy, receiver) {
			n++
		}
	}
	return n
}

func (o *outbox) markDelivered(key, receiver string) {
	defer o.store.Sync()
	o.mu.Lock()
	defer o.mu.Unlock()
	i := o.find(key)
	if i < 0 {
		return
	}
	p := &o.parts[i]
	if p.TakenBy = append(slices.Clip(p.TakenBy), receiver); o.done(*p) {
		o.stored.Delete(key)
		o.parts = slices.Delete(o.parts, i, i+1)
	} else {
		o.stored.Put(key, *p)
	}
}
