package site

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/traffic"
)

// maxTroubleWarnings is how many users are named. The rest are counted.
const maxTroubleWarnings = 5

// Sighted takes the packet path's news of where a handset's datagrams come from.
func (s *Site) Sighted(news traffic.Sighting) {
	s.locked(func(time.Time) { s.present.Sighted(news) })
}

// Warnings names the users who are discovered, but whose packets do not work.
func (s *Site) Warnings() (all []string) {
	var troubled []*discovery.Presence
	s.locked(func(time.Time) { troubled = slices.Collect(s.present.Troubled()) })
	slices.SortFunc(troubled, func(a, b *discovery.Presence) int { return cmp.Compare(a.User.ID, b.User.ID) })
	troubled = slices.CompactFunc(troubled, func(a, b *discovery.Presence) bool { return a.User.ID == b.User.ID })
	for i, p := range troubled {
		if i == maxTroubleWarnings {
			return append(all, fmt.Sprintf("the packets of %d more users do not get through; the log names them", len(troubled)-i))
		}
		all = append(all, fmt.Sprintf("the packets of %s do not get through: %s", p.User.ID, p.Trouble()))
	}
	return all
}

func (l *changeLog) nat(c discovery.Change) {
	p, old := c.New, cmp.Or(c.Old, &discovery.Presence{})
	if p == nil {
		return
	}
	if p.Outer != old.Outer && p.Outer.IsValid() {
		l.log.Info("reached through a NAT", "user", p.User.ID, "service", p.Service, "address", p.Addr, "local", p.Local, "peer", p.Outer)
	}
	switch trouble := p.Trouble(); {
	case trouble == old.Trouble():
	case trouble == "":
		l.log.Info("packets get through again", "user", p.User.ID, "service", p.Service)
	default:
		l.log.Warn("packets do not get through", "user", p.User.ID, "service", p.Service, "reason", trouble)
	}
}
