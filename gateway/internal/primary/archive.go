package primary

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// maxArchived bounds the parts of site reports that are kept. The oldest go first.
const maxArchived = 512

// SiteReport is one part of a gateway's report, as it is stored and as the admin API shows it.
type SiteReport struct {
	Number      uint64           `json:"number"` // in the order of arrival
	Received    time.Time        `json:"received"`
	Sender      mc.UserID        `json:"sender"`
	Key         string           `json:"key"`
	Part        int              `json:"part"`
	Parts       int              `json:"parts"`
	PLMN        string           `json:"plmn,omitzero"`
	Server      string           `json:"server"`
	Location    *body.Location   `json:"location,omitzero"`
	From        time.Time        `json:"isolated_from"`
	Until       time.Time        `json:"isolated_until"`
	Groups      []mc.GroupID     `json:"groups"`
	Users       []mc.ServiceID   `json:"users"`
	Emergencies []body.Emergency `json:"emergencies"`
	Omitted     int              `json:"omitted,omitzero"`
}

func (r SiteReport) name() string { return r.Key + " " + string(r.Sender) }

// SiteReports returns the gateways' reports, oldest first.
func (s *Server) SiteReports() []SiteReport {
	s.archive.mu.Lock()
	defer s.archive.mu.Unlock()
	return list(s.archive.reports)
}

type archive struct {
	stored store.Table[string, SiteReport]

	mu      sync.Mutex
	reports []SiteReport
}

func newArchive(s *store.Store) *archive {
	a := &archive{stored: store.NewTable[string, SiteReport](s, "site-reports")}
	for _, r := range a.stored.All() {
		a.reports = append(a.reports, r)
	}
	slices.SortFunc(a.reports, func(x, y SiteReport) int { return cmp.Compare(x.Number, y.Number) })
	return a
}

// add reports whether the part is new.
func (a *archive) add(now time.Time, sender mc.UserID, b *body.SiteReport) (bool, error) {
	r := SiteReport{
		Number: 1, Received: now.UTC(), Sender: sender, Key: b.Key, Part: b.Part, Parts: b.Parts,
		PLMN: b.System.PLMN, Server: b.System.Server, Location: b.System.Location, From: b.From, Until: b.Until,
		Groups: body.IDs(b.Groups), Users: body.IDs(b.Users), Emergencies: list(b.Emergencies), Omitted: b.Omitted,
	}
	if _, err := json.Marshal(r); err != nil { // Go reads times that it will not write, and one would spoil the whole list
		return false, errors.New("a time is not one of RFC 3339, such as 2026-01-01T10:00:00Z")
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, have := range a.reports {
		if have.Key == r.Key && have.Sender == sender {
			return false, nil
		}
		r.Number = have.Number + 1
	}
	a.stored.Put(r.name(), r)
	if a.reports = append(a.reports, r); len(a.reports) > maxArchived {
		a.stored.Delete(a.reports[0].name())
		a.reports = slices.Delete(a.reports, 0, 1)
	}
	return true, nil
}
