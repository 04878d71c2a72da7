package connectivity

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/wire/body"
)

const (
	// profileRetry is the wait after a request for the profile has failed. The handset goes on with the one that it has.
	profileRetry = 3 * time.Second

	// Bounds on a profile that is being read.
	maxProfileGroups   = 256
	maxProfileSettings = 4096
)

// ErrNoProfiles means that a handset which depends on the site for its IDs has a gateway that cannot tell them.
var ErrNoProfiles = errors.New("the gateway is of a release that does not tell handsets their IDs and groups; give this handset a full file")

// Follow makes a handset take its profile from the site.
type Follow struct {
	// Apply is given each new profile, and returns the user in each service. It must neither wait nor call the client.
	Apply func(*body.Profile) ([]Profile, error)
	// Have is the version that Config.Profiles come from, if they come from the site.
	Have body.ProfileVersion
	// Guessed says that Config.Profiles are only a guess, so that there is no discovery before the site has answered.
	Guessed bool
}

// following is how the profile stands.
type following struct {
	Follow
	stale   bool // the site may have another
	retry   time.Time
	partial *body.Profile // the pages so far, which outlast a fade; it belongs to whoever has the turn
}

// next returns when a request for the profile is due, or idle if none will be.
func (f *following) next(idle time.Time) time.Time {
	if f.stale {
		return f.retry
	}
	return idle
}

// announced takes the version that the gateway names, and reports whether it is news.
func (f *following) announced(version body.ProfileVersion) bool {
	news := f.Apply != nil && version != "" && version != f.Have
	f.stale = f.stale || news
	return news
}

// keepFollowing reads the profile if it may have changed. Only a handset that has none is held up by a failure.
func (c *Client) keepFollowing(ctx context.Context) error {
	var isDue bool
	f := &c.following
	c.locked(func() {
		if isDue = f.stale && !f.retry.After(time.Now()); isDue {
			f.stale = false // before the request, or word of a change during it would be lost
		}
	})
	if !isDue {
		return nil
	}
	profile, err := c.readProfile(ctx)
	c.locked(func() {
		if err == nil && !profile.Unchanged {
			err = c.applyProfile(profile)
		}
		unknown := status(err) == sip.StatusBadRequest // to the first release
		switch {
		case err == nil:
		case f.Guessed && unknown:
			f.stale, err = true, ErrNoProfiles
		case f.Guessed, errors.Is(err, errMoved), ctx.Err() != nil:
			f.stale = true
		default:
			f.stale, f.retry, err = f.stale || !unknown && profile == nil, time.Now().Add(profileRetry), nil
		}
	})
	if err != nil {
		return fmt.Errorf("asking for the profile: %w", err)
	}
	return nil
}

func (c *Client) readProfile(ctx context.Context) (*body.Profile, error) {
	for f := &c.following; ; {
		request, page := &body.ProfileRequest{Have: f.Have}, new(body.Profile)
		if f.partial != nil {
			request.From = f.partial.Next
		}
		if _, err := c.exchange(ctx, newSeries(), c.request(sip.OPTIONS, request), page); err != nil {
			return nil, err
		}
		whole := f.partial
		switch f.partial = nil; {
		case whole == nil || page.Unchanged:
			whole = page
		case whole.Version != page.Version: // a reload came between two pages
			continue
		default:
			whole.Append(page)
		}
		switch whole.Next = page.Next; {
		case len(whole.Groups) > maxProfileGroups || len(whole.Settings) > maxProfileSettings:
			return nil, fmt.Errorf("it has more than %d groups or %d settings", maxProfileGroups, maxProfileSettings)
		case page.Next == 0:
			return whole, nil
		case page.Next <= request.From || len(page.Settings)+len(page.Groups) == 0:
			return nil, errors.New("its pages do not advance")
		}
		f.partial = whole
	}
}

// applyProfile makes the services those of a profile. One whose ID, groups and availability stay the same is not disturbed.
func (c *Client) applyProfile(profile *body.Profile) error {
	f := &c.following
	wanted, err := f.Apply(profile)
	if err == nil || !f.Guessed { // one that cannot be used is not asked for again
		f.Have = profile.Version
	}
	if err != nil {
		return err
	}
	f.Guessed = false
	var services []*service
	for _, p := range wanted {
		s := c.service(p.Service)
		if s == nil {
			s = &service{Profile: p}
		}
		if s.ID != p.ID {
			c.lose(s, "the site has given the user another ID")
			s.supported, s.watch.dialog = false, nil
		}
		if s.chosen {
			p.Availability = s.Availability
		}
		if !p.equal(s.Profile) { // without a tag, the gateway takes it for an arrival and says everything again
			s.Profile, s.tag, s.watch.refresh = p, "", time.Time{}
			s.edits++
		}
		services = append(services, s)
	}
	for _, s := range c.services {
		if !slices.Contains(services, s) {
			c.lose(s, "the user no longer has an ID in this service")
		}
	}
	c.services = services
	return nil
}

func (c *Client) lose(s *service, why string) {
	if s.discovered != nil {
		s.discovered = nil
		c.emit(Lost{Service: s.Service, Cause: errors.New(why)})
	}
}

func (p Profile) equal(o Profile) bool {
	return p.ID == o.ID && slices.Equal(p.Groups, o.Groups) &&
		p.Availability.Hidden == o.Availability.Hidden && slices.Equal(p.Availability.Only, o.Availability.Only)
}
