package spare

import (
	"fmt"

	"example.com/iopsgw/gateway/internal/emergency"
)

const stateVersion = 1

// State is what one machine tells the other: all that has changed after a cursor. The machines may be of different releases, so only add to it.
type State struct {
	Version     int                 `json:"version"`
	Cursor      string              `json:"cursor"` // for the next call
	Active      bool                `json:"active"`
	Config      string              `json:"config"`
	Bars        []Bar               `json:"bars,omitempty"`
	Emergencies []*emergency.Record `json:"emergencies,omitempty"`
	Handsets    []Handset           `json:"handsets,omitempty"`
}

// cursor counts the changes of one run that the other machine has been told.
type cursor struct{ bars, emergencies, handsets uint64 }

// State returns what has changed after a cursor. For an empty one, or one of an earlier run, that is everything.
func (p *Pair) State(after string) State {
	var from cursor
	format := p.run + "-%d-%d-%d"
	if _, err := fmt.Sscanf(after, format, &from.bars, &from.emergencies, &from.handsets); err != nil {
		from = cursor{}
	}
	s, to := State{Version: stateVersion}, from
	s.Bars, to.bars = p.bars.changedAfter(from.bars)
	for _, r := range p.o.Site.Emergencies.Records() {
		if r.Version > from.emergencies {
			s.Emergencies, to.emergencies = append(s.Emergencies, r), r.Version
		}
	}
	users, changes := p.o.Handsets.changedAfter(from.handsets)
	handsets := p.describe(users)

	p.mu.Lock()
	s.Active, s.Config = p.active, p.config
	p.mu.Unlock()
	if s.Active { // else they may have left only because this machine let them go
		s.Handsets, to.handsets = handsets, changes
	}
	s.Cursor = fmt.Sprintf(format, to.bars, to.emergencies, to.handsets)
	return s
}
