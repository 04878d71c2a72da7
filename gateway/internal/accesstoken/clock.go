package accesstoken

import (
	"errors"
	"time"

	"example.com/iopsgw/sdk/mc"
)

const (
	leeway = time.Minute
	// A clock that is further than this beyond all evidence of the time has jumped.
	plausibleLead = 365 * 24 * time.Hour
)

var (
	errExpired = errors.New("the token has expired")
	errEarly   = errors.New("the token is not valid yet")
)

// Evidence is what genuine tokens say of the time. One user's are not enough, since an issuer's clock can be wrong too.
type Evidence struct {
	// Agreed is the latest time that the tokens of two users were issued at or after.
	Agreed time.Time

	latestUser mc.UserID // whose token is the latest of all
	latest     time.Time
}

// Add takes a token's time of issue, and reports whether that moved Agreed.
func (e *Evidence) Add(user mc.UserID, issued time.Time) (moved bool) {
	agreed := issued
	if user == e.latestUser {
		agreed = time.Time{}
	}
	if issued.After(e.latest) {
		if user != e.latestUser {
			agreed = e.latest
		}
		e.latestUser, e.latest = user, issued
	}
	if moved = agreed.After(e.Agreed); moved {
		e.Agreed = agreed
	}
	return moved
}

// CheckTime says why a token is not in force, given the machine's clock and the time that tokens agree on.
//
// A site may boot in 1970 or years ahead, which must lock nobody out. So the clock counts only while
// it is plausible by the token's own issue, by the agreed time or by the age of the key files.
func (v *Verifier) CheckTime(c *Claims, clock, agreed time.Time) error {
	near := func(evidence time.Time) bool {
		return !clock.Add(leeway).Before(evidence) && clock.Sub(evidence) < plausibleLead
	}
	expiry := c.Expiry.Time().Add(leeway)
	if v.TrustClock && clock.Add(leeway).Before(c.NotBefore.Time()) {
		return errEarly // otherwise a clock that is behind cannot be told from a token that is early
	}
	now := agreed
	if v.TrustClock || near(c.IssuedAt.Time()) || near(agreed) || near(v.provisioned) && clock.After(agreed) {
		now = clock
	}
	if !now.Before(expiry) {
		return errExpired
	}
	return nil
}
