package webradio

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"rsc.io/qr"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/hostnet"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

const (
	defaultMinutes = 15
	maxMinutes     = 24 * 60
	maxInvited     = 500 // at once

	authorityPath = "/ca.crt"
)

// host returns the name or address by which phones reach the radio.
func (s *Server) host() string {
	c, listen := s.site.config.Load(), s.Addr().Addr()
	if c.Radio.Host != "" || !listen.IsUnspecified() {
		return cmp.Or(c.Radio.Host, listen.String())
	}
	// The best is an address in the handsets' own network.
	rank := func(addr netip.Addr) int {
		switch {
		case !addr.IsGlobalUnicast() || listen.Is4() && !addr.Is4():
			return 0
		case slices.ContainsFunc(c.Media.UENetworks, func(n netip.Prefix) bool { return n.Contains(addr) }):
			return 3
		case addr.Is4():
			return 2
		}
		return 1
	}
	all := append([]netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1})}, hostnet.Addresses()...)
	return slices.MaxFunc(all, func(a, b netip.Addr) int { return rank(a) - rank(b) }).String()
}

// Origin returns the radio's address for a phone.
func (s *Server) Origin() string {
	return "https://" + net.JoinHostPort(s.host(), strconv.Itoa(int(s.Addr().Port())))
}

// Invite makes invitations. Those of an agency who could not use one are left out.
func (s *Server) Invite(q api.Invite) (made api.Invitations, err error) {
	made = api.Invitations{Radio: s.Origin() + "/", Minutes: cmp.Or(q.Minutes, defaultMinutes)}
	if made.Minutes < 1 || made.Minutes > maxMinutes {
		return made, fmt.Errorf("an invitation lasts from 1 to %d minutes", maxMinutes)
	}
	users, err := s.invited(q)
	if err != nil {
		return made, err
	}
	if s.certificates.root() != nil {
		made.Authority = strings.Replace(s.Origin(), "https", "http", 1) + authorityPath // a phone does not trust HTTPS yet
	}
	for i, code := range s.signIn.Invite(time.Now(), time.Duration(made.Minutes)*time.Minute, users...) {
		// A browser sends no fragment, so a preview of the link does not use the code up, and no log holds it.
		invitation := api.Invitation{User: users[i].ID, URL: made.Radio + "#code=" + code, Code: code}
		if invitation.QR, err = drawQR(invitation.URL); err != nil {
			return made, err
		}
		made.Invitations = append(made.Invitations, invitation)
	}
	return made, nil
}

func (s *Server) invited(q api.Invite) (users []*directory.User, err error) {
	d := s.site.Directory()
	for _, id := range q.Users {
		u := d.User(id)
		if u == nil {
			return nil, fmt.Errorf("the roster has no user %.60q; %s", id, conf.Hint(id, userIDs(d)))
		}
		if err := s.mayUse(id, u); err != nil {
			return nil, err
		}
		if !slices.Contains(users, u) {
			users = append(users, u)
		}
	}
	for i := 0; q.Agency != nil && i < len(d.Users); i++ {
		if u := &d.Users[i]; u.Agency == *q.Agency && s.mayUse(u.ID, u) == nil && !slices.Contains(q.Users, u.ID) {
			users = append(users, u)
		}
	}
	switch {
	case len(users) == 0 && q.Agency != nil:
		return nil, fmt.Errorf("the agency %.60q has nobody who may use the radio", *q.Agency)
	case len(users) == 0:
		return nil, errors.New("name a user or an agency")
	case len(users) > maxInvited:
		return nil, fmt.Errorf("that is %d users, and at most %d are invited at once", len(users), maxInvited)
	}
	return users, nil
}

func userIDs(d *directory.Directory) (ids []mc.UserID) {
	for i := range d.Users {
		ids = append(ids, d.Users[i].ID)
	}
	return ids
}

func (s *Server) mayUse(id mc.UserID, u *directory.User) error {
	switch {
	case u == nil:
		return fmt.Errorf("the roster has no user %.60q", id)
	case s.sip.IsBarred(id):
		return fmt.Errorf("%s is barred; iopsgw unbar lets them in again", id)
	case !u.MayUseIOPS:
		return fmt.Errorf("%s may not use the site: may_use_iops is false", id)
	case len(u.Identities()) == 0:
		return fmt.Errorf("%s has no group and no service ID", id)
	}
	return nil
}

func drawQR(text string) (rows []string, err error) {
	code, err := qr.Encode(text, qr.M)
	if err != nil {
		return nil, err
	}
	for y := range code.Size {
		row := slices.Repeat([]byte{' '}, code.Size)
		for x := range row {
			if code.Black(x, y) {
				row[x] = '#'
			}
		}
		rows = append(rows, string(row))
	}
	return rows, nil
}

// Warnings returns what the operator should know of the radio.
func (s *Server) Warnings() (all []string) {
	host := s.host()
	if err := s.certificates.problem(host); err != nil {
		all = append(all, fmt.Sprintf("phones will show a warning for the radio's certificate at %s: %v", host, err))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.onAir >= maxOnAir {
		all = append(all, fmt.Sprintf("%d browser radios are switched on, which is the limit: any further radio can only raise an emergency", maxOnAir))
	}
	return all
}
