package broadcast

import (
	"iter"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// Table keeps records across a restart. It must not wait.
type Table[K, V any] interface {
	Put(K, V)
	Delete(K)
	All() iter.Seq2[K, V]
}

// Tables are where bearers and reports are kept. The records are a stored format.
// Mappings are not kept: a group's next packet goes by unicast, and maps it again.
type Tables struct {
	Bearers Table[string, BearerRecord] // by address
	Reports Table[mc.UserID, ReportsRecord]
}

// BearerRecord is a bearer that the core has granted.
type BearerRecord struct {
	TMGI tmgi.TMGI `json:"tmgi"`
}

// ReportsRecord is what a user has said of each bearer.
type ReportsRecord struct {
	Listening map[tmgi.TMGI]bool `json:"listening"`
}

// restoreBearers has each bearer ask for the TMGI that it had, which the core may still hold for it.
func (m *Machine) restoreBearers() {
	for key, r := range m.Tables.Bearers.All() {
		address, _ := netip.ParseAddrPort(key)
		switch b := m.find(func(b *bearer) bool { return b.Address == address }); {
		case b == nil && len(m.bearers) < mbms.MaxBearers:
			m.add(&bearer{Bearer: mbms.Bearer{TMGI: r.TMGI, Address: address}, dynamic: true})
		case b != nil && !m.FixedTMGIs: // a fixed one may have been edited
			b.TMGI = r.TMGI
		}
	}
}

func (m *Machine) restoreReports(now time.Time, u *user) {
	var listening traffic.BearerSet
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
		m.Tables.Reports.Delete(id)
	}
	m.restored = nil
}

func (m *Machine) storeReports(u *user) {
	if u.reported == 0 {
		m.Tables.Reports.Delete(u.id)
		return
	}
	r := ReportsRecord{map[tmgi.TMGI]bool{}}
	for b := range m.eachBearer {
		if u.reported&b.bit() != 0 {
			r.Listening[b.TMGI] = u.listening&b.bit() != 0
		}
	}
	m.Tables.Reports.Put(u.id, r)
}

// Released forgets the bearers that the core has granted since the start. Call it once the core has
// them all back. One from before a crash that was never taken up is left for the next start.
func (m *Machine) Released() {
	for b := range m.eachBearer {
		if b.Sender != nil {
			m.Tables.Bearers.Delete(b.Address.String())
		}
	}
}
