package primary

import (
	"log/slog"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/primary/nearby"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// persister implements nearby.Persister: it stores each change, and logs when a system begins and ends.
type persister struct {
	systems   store.Table[nearby.Key, *nearby.System]
	notified  store.Table[string, struct{}] // by the system's key, a space, and the user
	locations store.Table[mc.UserID, body.Location]
	log       *slog.Logger
}

func newPersister(s *store.Store, log *slog.Logger) persister {
	return persister{
		store.NewTable[nearby.Key, *nearby.System](s, "systems"), store.NewTable[string, struct{}](s, "told"),
		store.NewTable[mc.UserID, body.Location](s, "locations"), log,
	}
}

func (p persister) System(old, next *nearby.System) {
	switch {
	case next == nil:
		p.systems.Delete(old.Key)
		return
	case old == nil:
		p.log.Warn("IOPS system active", "key", next.Key, "plmn", next.PLMN, "server", next.Server, "lat", next.Places[0].Lat, "lon", next.Places[0].Lon)
	case old.Ended != next.Ended:
		p.log.Info("IOPS system no longer active", "key", next.Key, "reason", next.Ended)
	}
	p.systems.Put(next.Key, next)
}

func (p persister) Notified(d nearby.Delivery, notified bool) {
	if name := string(d.System) + " " + string(d.User); notified {
		p.notified.Put(name, struct{}{})
	} else {
		p.notified.Delete(name)
	}
}

func (p persister) Location(user mc.UserID, l *body.Location) {
	if l == nil {
		p.locations.Delete(user)
	} else { // no more than is needed, so that a user who stands still costs no write
		p.locations.Put(user, body.Location{Lat: l.Lat, Lon: l.Lon})
	}
}

func (p persister) restore(t *nearby.Table, registered func(mc.UserID) bool) {
	var systems []*nearby.System
	for _, s := range p.systems.All() {
		systems = append(systems, s)
	}
	var notified []nearby.Delivery
	for name := range p.notified.All() {
		key, user, _ := strings.Cut(name, " ")
		notified = append(notified, nearby.Delivery{System: nearby.Key(key), User: mc.UserID(user)})
	}
	locations := map[mc.UserID]body.Location{}
	for user, l := range p.locations.All() {
		if registered(user) {
			locations[user] = l
		} else {
			p.locations.Delete(user)
		}
	}
	t.Restore(time.Now(), systems, notified, locations)
}
