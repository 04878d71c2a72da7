package primary

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	memoryVersion = 1
	recently      = time.Hour   // a system that was left longer ago is not reported
	freshFix      = time.Minute // an older one is not where the handset arrived
)

// Memory is what a handset remembers of the IOPS system that it was last on. It is safe for
// concurrent use. Marshal it as JSON to keep it while the handset is off.
type Memory struct {
	mu       sync.Mutex
	blank    System // what is known before anything is seen
	own      []mc.ServiceID
	fix      Fix // the latest
	services map[mc.Service]bool
	system   *System
	arrived  time.Time
	left     time.Time // zero while the handset is there
}

// NewMemory returns an empty memory for a handset. The server URI comes from its realm, and the PLMN from its PDN.
func NewMemory(cfg client.Config) *Memory {
	return &Memory{
		blank: System{PLMN: cmp.Or(cfg.PDN.VisitedPLMN, cfg.PDN.HomePLMN), Server: "sip:" + body.ServerUser + "@" + cfg.Realm},
		own:   []mc.ServiceID{"", cfg.MCPTTID, cfg.MCDataID}, services: map[mc.Service]bool{},
	}
}

func (m *Memory) there() bool { return m.system != nil && m.left.IsZero() }

// OnSite reports whether the handset is on an IOPS system now.
func (m *Memory) OnSite() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.there()
}

// Observe takes each of the library's events. A stay begins with Discovered, and ends once every service is Lost.
func (m *Memory) Observe(event client.Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e, ok := event.(client.ProfileChanged); ok {
		m.own = []mc.ServiceID{"", e.MCPTTID, e.MCDataID}
	}
	if e, ok := event.(client.Discovered); ok {
		if !m.there() {
			m.system, m.arrived, m.left = new(m.blank), e.At, time.Time{}
			m.place()
		}
		m.services[e.Service] = true
	}
	if !m.there() {
		return
	}
	switch e := event.(type) {
	case client.Lost:
		if delete(m.services, e.Service); len(m.services) == 0 {
			m.left = e.At
		}
	case client.Presence:
		if e.Status == client.Present {
			m.saw(client.User(e.User))
		} else {
			m.system.Users = without(m.system.Users, e.User)
		}
	case client.GroupCount:
		if e.Others > 0 {
			m.saw(client.Group(e.Group))
		} else {
			m.system.Groups = without(m.system.Groups, e.Group)
		}
	case client.CallStarted:
		m.saw(e.Target, client.User(e.Originator))
	case client.FloorChanged:
		m.saw(client.User(e.Talker))
	case client.MessageReceived:
		m.saw(e.To, client.User(e.From))
	}
}

func (m *Memory) saw(targets ...client.Target) {
	for _, t := range targets {
		if t.Group != "" {
			m.system.Groups = with(m.system.Groups, body.MaxGroups, t.Group)
		} else if !slices.Contains(m.own, t.User) {
			m.system.Users = with(m.system.Users, body.MaxUsers, t.User)
		}
	}
}

// with returns a new list that ends with the items. The oldest make way.
func with[T ~string](list []T, limit int, items ...T) []T {
	for _, item := range items {
		if len(item) <= mc.MaxIDLength { // a peer may say anything, and must not spoil the report
			list = append(without(list, item), item)
		}
	}
	return list[max(0, len(list)-limit):]
}

func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(have T) bool { return have == item })
}

// Locate takes the handset's position. The first of a stay is the one that is reported, unless
// it was measured more than a minute before the stay began, as a receiver's last known one may be.
func (m *Memory) Locate(fix Fix) error {
	fix, err := fix.completed()
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fix = fix
	m.place()
	return nil
}

// place gives a stay the latest fix, unless it has one, or that was measured somewhere on the way.
func (m *Memory) place() {
	if m.there() && m.system.Location.Time.IsZero() && m.arrived.Sub(m.fix.Time) <= freshFix {
		m.system.Location = m.fix
	}
}

// Camp takes what the modem says of the IOPS cell that it is on. Any part may be empty. The cells
// and bands of one stay add up; the next stay starts from the last ones given.
func (m *Memory) Camp(plmn, cell, band string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	next := System{PLMN: cmp.Or(plmn, m.blank.PLMN), Server: m.blank.Server, Cells: without([]string{cell}, ""), Bands: without([]string{band}, "")}
	if err := new(next.wire()).Check(); err != nil {
		return err
	}
	if m.blank = next; m.there() {
		s := m.system
		s.PLMN, s.Cells, s.Bands = next.PLMN, with(s.Cells, body.MaxCells, next.Cells...), with(s.Bands, body.MaxBands, next.Bands...)
	}
	return nil
}

// Leave ends the stay, for an application that knows of that before the library does.
func (m *Memory) Leave() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if clear(m.services); m.there() {
		m.left = time.Now()
	}
}

// unreported returns the system that was left recently and has not been reported, and a function that forgets it.
func (m *Memory) unreported() (s System, forget func(), ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	system := m.system
	if system == nil || m.there() || time.Since(m.left) > recently {
		return s, nil, false
	}
	return *system, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.system == system {
			m.system = nil
		}
	}, true
}

type savedMemory struct {
	Version int       `json:"version"`
	System  *System   `json:"system,omitzero"`
	Left    time.Time `json:"left,omitzero"`
}

// MarshalJSON saves the memory. A stay that goes on is saved as ending now.
func (m *Memory) MarshalJSON() ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	saved := savedMemory{memoryVersion, m.system, m.left}
	if m.there() {
		saved.Left = time.Now()
	}
	return json.Marshal(saved)
}

// UnmarshalJSON gives a memory from NewMemory what was saved.
func (m *Memory) UnmarshalJSON(data []byte) error {
	var saved savedMemory
	if err := json.Unmarshal(data, &saved); err != nil {
		return err
	}
	if saved.Version != memoryVersion {
		return fmt.Errorf("the memory is of version %d, and this release reads version %d", saved.Version, memoryVersion)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.system, m.left = saved.System, saved.Left; m.left.IsZero() {
		m.system = nil
	}
	return nil
}
