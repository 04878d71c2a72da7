package coresim

import (
	"encoding/binary"
	"net/http"
	"net/netip"
	"slices"

	"example.com/iopsgw/internal/sbi"
)

// Rule is what the Open5GS profile would give its SMF for a session.
type Rule struct{ QCI, ARP uint8 }

// open5GSRules is every subscriber's policy, by qosReference, as docs/operators/open5gs.md sets it up. Plain audio gets QCI 1.
var open5GSRules = map[string]Rule{"": {1, 8}, "iops-routine": {1, 8}, "iops-high": {66, 4}, "iops-emergency": {65, 1}}

// applyRules returns asked as the profile grants it, after a session that had those rules.
// Open5GS reads no priority, and an update never removes a rule.
func (s *Sim) applyRules(asked Session, before []Rule) Session {
	if s.opts.Profile == Open5GS {
		asked.Priority, asked.Rules = 0, before
		if rule := open5GSRules[asked.reference]; !slices.Contains(before, rule) {
			asked.Rules = append(slices.Clone(before), rule)
		}
	}
	return asked
}

// refuseAsOpen5GS returns the refusals that only Open5GS's PCF makes.
func (s *Sim) refuseAsOpen5GS(asked Session) *sbi.Problem {
	switch _, known := open5GSRules[asked.reference]; {
	case s.opts.Profile != Open5GS:
	case !givenOut(asked.UE):
		return &sbi.Problem{Status: http.StatusNotFound, Title: "Not found", Detail: sbi.AppSessions}
	case !known:
		return &sbi.Problem{Status: http.StatusForbidden, Title: "Unknown qosReference"}
	}
	return nil
}

// givenOut reports whether the address could be the core's own choice. Its IPv6 interface IDs are small numbers.
func givenOut(ue netip.Addr) bool {
	b := ue.As16()
	return ue.Is4() || binary.BigEndian.Uint32(b[8:]) == 0
}

// nameServer adds the Server header by which Open5GS is known.
func (s *Sim) nameServer(next http.Handler) http.Handler {
	if s.opts.Profile != Open5GS {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Server", "Open5GS v2.8.0 (simulated)")
		next.ServeHTTP(w, r)
	})
}
