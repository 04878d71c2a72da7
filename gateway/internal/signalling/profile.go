package signalling

import (
	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

const (
	// profileRoom is the size of a page on UDP. It leaves room for the headers, a proxy's too, in a datagram that is not fragmented.
	profileRoom = sipnet.MaxUnfragmented - 550

	// maxToldOfProfiles bounds the handsets that are told of a change at once. The rest
	// learn of it at their next refresh, so that a large site's requests are spread over a period.
	maxToldOfProfiles = 1000
)

// Profiles are what one config tells the handsets. Both methods return the zero value for a user who is not served.
type Profiles interface {
	Of(mc.UserID) *body.Profile
	Version(mc.UserID) body.ProfileVersion
}

// ChangeProfiles puts new profiles in force, runs changeRules, and then tells the users whose profile is another.
// In that order, a user whose discovery the new rules end is told the new version with it.
func (c *Connectivity) ChangeProfiles(next Profiles, changeRules func()) {
	old := *c.profiles.Swap(&next)
	changeRules()
	var changed []*discovery.Presence
	told := map[mc.UserID]bool{}
	for _, p := range c.site.Present() {
		if user := p.User.ID; len(changed) < maxToldOfProfiles && p.Extended && !told[user] && old.Version(user) != next.Version(user) {
			changed, told[user] = append(changed, p), true
		}
	}
	c.site.Remind(changed)
}

func (c *Connectivity) profileVersion(user mc.UserID) body.ProfileVersion {
	return (*c.profiles.Load()).Version(user)
}

// query serves an OPTIONS, whose body says what is asked.
func (c *Connectivity) query(r *Request) (sipnet.Response, error) {
	if q := new(body.ProfileRequest); r.Decode(q) == nil {
		return c.profile(r, q)
	}
	return c.options(r)
}

func (c *Connectivity) profile(r *Request, q *body.ProfileRequest) (sipnet.Response, error) {
	profiles, room := *c.profiles.Load(), profileRoom
	if r.Peer.Transport != sipnet.UDP {
		room = maxStreamNotify
	}
	switch version := profiles.Version(r.User.ID); version {
	case "":
		return sipnet.Response{}, sipnet.Refuse(sip.StatusForbidden, "the user is not authorised for IOPS, or has no ID in any service")
	case q.Have:
		return OK(&body.Profile{Version: version, Unchanged: true}), nil
	}
	return OK(profiles.Of(r.User.ID).Page(q.From, room)), nil
}
