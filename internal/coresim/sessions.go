package coresim

import (
	"net/netip"
	"regexp"
	"slices"

	"example.com/iopsgw/internal/sbi"
)

// sessionEvent is what can happen to a QoS session.
type sessionEvent int

const (
	sessionAborted sessionEvent = iota
	allocationFailed
	bearerLost
	bearerRecovered
)

type session struct {
	Session
	owner   string // the Origin-Host of an AF, or empty for N5
	notify  func(sessionEvent)
	request *sbi.AppSessionRequest // that made it, over N5
}

// update makes known what was asked.
func (s *Sim) update(known *session, asked Session) {
	asked.Updates = known.Updates + 1
	known.Session = s.applyRules(asked, known.Rules)
}

// filterRule is an IPFilterRule within the limits of TS 29.214 5.3.8: no deny, ranges, lists or options.
var filterRule = regexp.MustCompile(`^permit (in|out) (?:ip|\d{1,3}) from (\S+)(?: \d{1,5})? to (\S+)(?: \d{1,5})?$`)

// validFilter reports whether rule is allowed, and has ue at the handset's end.
func validFilter(rule string, ue netip.Addr) bool {
	parts := filterRule.FindStringSubmatch(rule)
	if parts == nil {
		return false
	}
	near, far := parts[2], parts[3]
	if parts[1] == "out" {
		near, far = far, near
	}
	_, err := netip.ParseAddr(far)
	address, _ := netip.ParseAddr(near)
	return address == ue && (far == "any" || err == nil)
}

func (s Session) validFilters() bool {
	return len(s.Filters) > 0 && !slices.ContainsFunc(s.Filters, func(rule string) bool { return !validFilter(rule, s.UE) })
}
