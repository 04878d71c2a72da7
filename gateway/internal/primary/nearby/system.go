package nearby

import (
	"maps"
	"math"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/primary/geo"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Key names a system for as long as it stays active.
type Key string

// Cause is why a system is no longer active.
type Cause string

// The causes.
const (
	AgedOut      Cause = "aged-out"
	Reachable    Cause = "users-reachable"
	BackhaulBack Cause = "backhaul-back"
)

// System is what the reports about one IOPS MC system add up to. It is never changed, only replaced,
// so it can be read without a lock. Its JSON is a stored format.
type System struct {
	Key    Key             `json:"key"`
	PLMN   string          `json:"plmn"`
	Server string          `json:"server"`
	Places []body.Location `json:"places"` // the first reported, and the latest others
	Cells  []string        `json:"cells,omitempty"`
	Bands  []string        `json:"bands,omitempty"`
	Groups []mc.GroupID    `json:"groups,omitempty"`
	// There holds who was seen there and has not been heard from since, with the ID that they were seen under.
	There     map[mc.UserID]mc.ServiceID `json:"there,omitempty"`
	Reporters []mc.UserID                `json:"reporters"` // the first opened it

	// These times are shown, and compared with those of measurements. None is a deadline.
	FirstReport time.Time `json:"first_report"`
	LastReport  time.Time `json:"last_report"`
	EndedAt     time.Time `json:"ended_at,omitzero"`
	Ended       Cause     `json:"ended,omitzero"`
}

// Report is an authorised user's notification, less the users and groups that the directory does not know.
type Report struct {
	From         mc.UserID
	PLMN, Server string
	Location     body.Location
	Cells, Bands []string
	Groups       []mc.GroupID
	Users        map[mc.UserID]mc.ServiceID
}

// Location returns the latest measurement.
func (s *System) Location() body.Location {
	return slices.MaxFunc(s.Places, func(a, b body.Location) int { return a.Time.Compare(b.Time) })
}

// Distance returns the metres from p to the nearest place where the system was reported.
func (s *System) Distance(p geo.Point) float64 {
	nearest := math.Inf(1)
	for _, place := range s.Places {
		nearest = min(nearest, pointOf(place).Distance(p))
	}
	return nearest
}

func pointOf(l body.Location) geo.Point { return geo.At(l.Lat, l.Lon) }

// merged returns s with a report added.
func (s System) merged(now time.Time, r Report) *System {
	if s.Places = slices.Concat(s.Places, []body.Location{r.Location}); len(s.Places) > maxPlaces {
		s.Places = slices.Delete(s.Places, 1, 2)
	}
	s.Cells, s.Bands = union(s.Cells, r.Cells, body.MaxCells), union(s.Bands, r.Bands, body.MaxBands)
	s.Groups, s.Reporters = union(s.Groups, r.Groups, math.MaxInt), union(s.Reporters, []mc.UserID{r.From}, math.MaxInt)

	there := map[mc.UserID]mc.ServiceID{}
	maps.Copy(there, r.Users)
	maps.Copy(there, s.There)
	for _, user := range s.Reporters { // they have left, whatever a later reporter remembers
		delete(there, user)
	}
	s.There, s.LastReport = there, now.UTC()
	return &s
}

func union[T comparable](have, more []T, limit int) []T {
	have = slices.Clip(have)
	for _, item := range more {
		if len(have) < limit && !slices.Contains(have, item) {
			have = append(have, item)
		}
	}
	return have
}
