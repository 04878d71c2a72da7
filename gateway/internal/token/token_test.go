package token

import (
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
)

func TestAWrongClockAloneLocksNobodyOut(t *testing.T) {
	const day = 24 * time.Hour
	issued := time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)
	claims := &Claims{Claims: jwt.Claims{NotBefore: jwt.NewNumericDate(issued), Expiry: jwt.NewNumericDate(issued.Add(7 * day))}}
	for name, c := range map[string]struct {
		clock, latest, keys time.Time
		trusted, want       bool
	}{
		"in force":                            {clock: issued.Add(day), latest: issued, want: true},
		"expired":                             {clock: issued.Add(8 * day), latest: issued},
		"booted in 1970":                      {clock: time.Unix(0, 0), latest: issued, want: true},
		"jumped by years":                     {clock: issued.AddDate(9, 0, 0), latest: issued, keys: issued, want: true},
		"1970, and a later token was seen":    {clock: time.Unix(0, 0), latest: issued.Add(8 * day)},
		"years old, by keys that are new":     {clock: issued.AddDate(3, 0, 1), latest: issued, keys: issued.AddDate(3, 0, 0)},
		"keys written under a clock gone mad": {clock: issued.Add(day), latest: issued, keys: issued.AddDate(9, 0, 0), want: true},
		"a trusted clock":                     {clock: issued.Add(day), trusted: true, want: true},
		"a trusted clock, years on":           {clock: issued.AddDate(9, 0, 0), trusted: true},
		"a trusted clock, too early":          {clock: issued.Add(-day), trusted: true},
	} {
		if v := (Verifier{TrustClock: c.trusted, provisioned: c.keys}); v.Current(claims, c.clock, c.latest) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
}
