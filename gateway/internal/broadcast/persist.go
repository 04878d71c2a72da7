package broadcast

import (
	"maps"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// tables are where bearers and reports are kept. The records are a stored format.
// Mappings are not kept: a group's next packet goes by unicast, and maps it again.
type tables struct {
	storedBearers store.Table[string, bearerRecord] // by address
	storedReports store.Table[mc.UserID, reportsRecord]
	restored      map[mc.UserID]reportsRecord // until Start
}

type bearerRecord struct {
	TMGI tmgi.TMGI `json:"tmgi"`
}

type reportsRecord struct {
	Listening map[tmgi.TMGI]bool `json:"listening"`
}

func newTables(s *store.Store) tables {
	t := tables{storedBearers: store.NewTable[string, bearerRecord](s, "bearers"), storedReports: store.NewTable[mc.UserID, reportsRecord](s, "listening")}
	t.restored = maps.Collect(t.storedReports.All())
	return t
}

// restoreBearers has each bearer ask for the TMGI that it had, which the core may still hold for it.
func (m *Machine) restoreBearers() {
	for key, r := range m.storedBearers.All() {
		address, _ := netip.ParseAddrPort(key)
		switch b := m.find(func(b *bearer) bool { return b.Address == address }); {
		case b == nil && len(m.bearers) < core.MaxBearers:
			m.add(&bearer{Bearer: core.Bearer{TMGI: r.TMGI, Address: address}, dynamic: true})
		case b != nil && m.Config.Mode != core.Multicast: // which grants the configured TMGI, even if that has been edited
			b.TMGI = r.TMGI
		}
	}
}

func (m *Machine) restoreReports(now time.Time, u *user) {
	var listening distribution.BearerSet
	for id, listens := range m.restored[u.id].Listening {
		if b := m.named(id); b != nil {
			if u.told |= b.bit(); listens {
				listening, u.spells[b.slot] = listening|b.bit(), spell{id, now}
			}
		}
	}
	if m.setReports(u, u.told, listening); u.told != 0 {
		delete(m.restored, u.id)
	}
}

// dropAbsentUsers deletes the records that no restored user has taken up.
func (m *Machine) dropAbsentUsers() {
	for id := range m.restored {
		m.storedReports.Delete(id)
	}
	m.restored = nil
}

func (m *Machine) storeReports(u *user) {
	if u.reported == 0 {
		m.storedReports.Delete(u.id)
		return
	}
	r := reportsRecord{map[tmgi.TMGI]bool{}}
	for b := range m.eachBearer {
		if u.reported&b.bit() != 0 {
			r.Listening[b.TMGI] = u.listening&b.bit() != 0
		}
	}
	m.storedReports.Put(u.id, r)
}

// Released forgets the bearers that the core has granted since the start. Call it once the core has
// them all back. One from before a crash that was never taken up is left for the next start.
func (m *Machine) Released() {
	for b := range m.eachBearer {
		if b.Sender != nil {
			m.storedBearers.Delete(b.Address.String())
		}
	}
}
