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

// keeper implements nearby.Keeper: it stores each change, and logs when a system begins and ends.
type keeper struct {
	systems   store.Table[nearby.Key, *nearby.System]
	told      store.Table[string, struct{}] // by the system's key, a space, and the user
	locations store.Table[mc.UserID, body.Location]
	log       *slog.Logger
}

func newKeeper(s *store.Store, log *slog.Logger) keeper {
	return keeper{
		store.NewTable[nearby.Key, *nearby.System](s, "systems"), store.NewTable[string, struct{}](s, "told"),
		store.NewTable[mc.UserID, body.Location](s, "locations"), log,
	}
}

func (k keeper) System(old, next *nearby.System) {
	switch {
	case next == nil:
		k.systems.Delete(old.Key)
		return
	case old == nil:
		k.log.Warn("IOPS system active", "key", next.Key, "plmn", next.PLMN, "server", next.Server, "lat", next.Places[0].Lat, "lon", next.Places[0].Lon)
	case old.Ended != next.Ended:
		k.log.Info("IOPS system no longer active", "key", next.Key, "reason", next.Ended)
	}
	k.systems.Put(next.Key, next)
}

func (k keeper) Told(d nearby.Delivery, told bool) {
	if name := string(d.System) + " " + string(d.User); told {
		k.told.Put(name, struct{}{})
	} else {
		k.told.Delete(name)
	}
}

func (k keeper) Location(user mc.UserID, l *body.Location) {
	if l == nil {
		k.locations.Delete(user)
	} else { // no more than is needed, so that a user who stands still costs no write
		k.locations.Put(user, body.Location{Lat: l.Lat, Lon: l.Lon})
	}
}

func (k keeper) restore(t *nearby.Table, registered func(mc.UserID) bool) {
	var systems []*nearby.System
	for _, s := range k.systems.All() {
		systems = append(systems, s)
	}
	var told []nearby.Delivery
	for name := range k.told.All() {
		key, user, _ := strings.Cut(name, " ")
		told = append(told, nearby.Delivery{System: nearby.Key(key), User: mc.UserID(user)})
	}
	locations := map[mc.UserID]body.Location{}
	for user, l := range k.locations.All() {
		if registered(user) {
			locations[user] = l
		} else {
			k.locations.Delete(user)
		}
	}
	t.Restore(time.Now(), systems, told, locations)
}
