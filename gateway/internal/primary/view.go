package primary

import (
	"maps"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/primary/nearby"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// System is a system as the admin API shows it.
type System struct {
	Key         nearby.Key    `json:"key"`
	Active      bool          `json:"active"`
	PLMN        string        `json:"plmn"`
	Server      string        `json:"server"`
	Location    body.Location `json:"location"`
	Cells       []string      `json:"cells"`
	Bands       []string      `json:"bands"`
	Groups      []mc.GroupID  `json:"groups"`
	Unreachable []mc.UserID   `json:"unreachable"`
	Reporters   []mc.UserID   `json:"reporters"`
	Notified    int           `json:"notified"`
	Pending     int           `json:"pending"`
	FirstReport time.Time     `json:"first_report"`
	LastReport  time.Time     `json:"last_report"`
	EndedAt     time.Time     `json:"ended_at,omitzero"`
	Reason      nearby.Cause  `json:"reason,omitzero"`
}

func (s *Server) statuses() (all []nearby.Status) {
	s.locked(func(time.Time) { all = s.table.Systems() })
	return all
}

// Systems returns the systems that are active or have lately ended, oldest first.
func (s *Server) Systems() []System {
	views := []System{}
	for _, e := range s.statuses() {
		views = append(views, System{
			Key: e.Key, Active: e.Ended == "", PLMN: e.PLMN, Server: e.Server, Location: e.Location(),
			Cells: list(e.Cells), Bands: list(e.Bands), Groups: list(e.Groups), Unreachable: list(slices.Sorted(maps.Keys(e.There))),
			Reporters: e.Reporters, Notified: e.Notified, Pending: e.Pending,
			FirstReport: e.FirstReport, LastReport: e.LastReport, EndedAt: e.EndedAt, Reason: e.Ended,
		})
	}
	return views
}

// list makes JSON say [] and not null.
func list[T any](items []T) []T { return append([]T{}, items...) }
