package webradio

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/time/rate"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/webradio/bridge"
	"example.com/iopsgw/gateway/internal/webradio/signin"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxOnAir = 500

	// Of one device. To raise an emergency is never limited.
	requestsEachSecond, requestBurst = 20, 60
	offersEachSecond, offerBurst     = 1, 10
)

// pageID is a page's name for itself. One browser may have the radio open in two tabs.
type pageID string

var (
	errOtherPage = refuse(http.StatusConflict, "The radio has been switched on in another tab, which replaces this one.")
	errStopping  = refuse(http.StatusServiceUnavailable, "The gateway is stopping.")
	errFull      = refuse(http.StatusServiceUnavailable, fmt.Sprintf("The site has room for %d radios in browsers, and all are in use. The emergency key works.", maxOnAir))
)

// device is what the gateway holds for a session, whether or not its radio is switched on.
type device struct {
	session          *signin.Session
	requests, offers *rate.Limiter
	texts            bridge.Texts

	// turn is held while a handset starts. A user's devices share it, and what it guards.
	*turn

	// Under turn.mu.
	bridge    *bridge.Bridge // the latest
	page      pageID
	began     int64 // when page was switched on
	endStream context.CancelCauseFunc
}

type turn struct {
	mu   sync.Mutex
	left chan struct{} // closed once the user's last handset has left the site
}

func (s *Server) deviceOf(session *signin.Session) *device {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.devices[session.User]
	if old != nil && old.session == session {
		return old
	}
	d := &device{
		session: session, turn: new(turn),
		requests: rate.NewLimiter(requestsEachSecond, requestBurst), offers: rate.NewLimiter(offersEachSecond, offerBurst),
	}
	if old != nil {
		d.turn = old.turn
	}
	if session.Life().Err() == nil { // or else a later session may have the place already
		s.devices[session.User] = d
	}
	return d
}

// switchOn returns the device's bridge, which it starts if need be. The caller holds d.mu.
func (s *Server) switchOn(d *device, emergency bool) (*bridge.Bridge, error) {
	if d.bridge != nil && d.bridge.Life().Err() == nil {
		return d.bridge, nil
	}
	if err := context.Cause(d.session.Life()); err != nil {
		return nil, err
	}
	if d.left != nil {
		<-d.left
	}
	user := d.session.User
	u := s.site.Directory().User(user)
	if err := s.mayUse(user, u); err != nil {
		return nil, refuse(http.StatusForbidden, err.Error())
	}
	if err := s.takePlace(emergency); err != nil {
		return nil, err
	}

	password, replaced, endHosting := s.sip.Host(user)
	life, end := context.WithCancelCause(d.session.Life())
	stopWatching := context.AfterFunc(s.life, func() { end(errStopping) })
	left := make(chan struct{})
	leave := func() {
		stopWatching()
		end(nil)
		endHosting()
		d.texts.Rest()
		s.leavePlace()
		close(left)
	}
	b, err := bridge.Start(life, s.handsetOf(u, password), s.site, &d.texts)
	if err != nil {
		leave()
		s.log.Warn("a browser's handset did not start", "user", user, "reason", err)
		return nil, refuse(http.StatusServiceUnavailable, "The radio cannot start: "+err.Error())
	}
	if replaced {
		b.Notify("This radio replaces your other one, which has been told. The other one works again when you switch this one off.")
	}
	d.bridge, d.left = b, left
	go func() {
		b.Run()
		leave()
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.bridge == b {
			d.bridge = nil // so that its memory is freed
		}
	}()
	return b, nil
}

func (s *Server) takePlace(emergency bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.life.Err() != nil:
		return errStopping
	case s.onAir >= maxOnAir && !emergency:
		return errFull
	}
	s.onAir++
	s.bridges.Add(1)
	return nil
}

func (s *Server) leavePlace() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.onAir--
	s.bridges.Done()
}

// handsetOf returns the config of a user's handset. It has the gateway's own address, and so is given an alias.
func (s *Server) handsetOf(u *directory.User, password string) client.Config {
	c := s.site.config.Load()
	h, server := c.HandsetOf(u), s.sip.Addr()
	if server.Addr().IsUnspecified() {
		loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
		if server.Addr().Is6() && len(h.Groups) > 0 && h.Groups[0].Address.Is6() {
			loopback = netip.IPv6Loopback()
		}
		server = netip.AddrPortFrom(loopback, server.Port())
	}
	h.Server, h.Transport, h.Address, h.Password = server.String(), "udp", server.Addr(), password
	h.Broadcast.Disabled, h.Logger, h.Log = true, s.log, nil
	h.Groups = slices.DeleteFunc(h.Groups, func(g client.GroupConfig) bool { return g.Address.Is4() != server.Addr().Is4() })
	for i, g := range h.Groups {
		if key, held := c.Radio.Keys[g.ID]; held && c.Directory.Group(g.ID).Handset.Encrypted {
			h.Groups[i].Key, h.Groups[i].EncryptedOnly = &key, true
		}
	}
	return h
}

// bridgeFor returns the bridge, if the page is the one that has the radio. With take, it becomes that one,
// unless that one began later by the device's clock: TCP may deliver the request of a page that was closed during a fade.
func (s *Server) bridgeFor(d *device, page pageID, take bool, began int64) (*bridge.Bridge, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if page == "" || len(page) > 64 {
		return nil, refuse(http.StatusBadRequest, "The request needs a page of up to 64 characters.")
	}
	late := began < d.began && d.bridge != nil && d.bridge.Life().Err() == nil
	if d.page != page && d.page != "" && (!take || late) {
		return nil, errOtherPage
	}
	b, err := s.switchOn(d, false)
	if err == nil && d.page != page {
		if d.endStream != nil {
			d.endStream(errOtherPage)
		}
		d.page, d.began = page, began
		b.Attach()
	}
	return b, err
}

var errNotOnAir = errors.New("has no radio switched on in a browser")

// AllCall has a user's browser radio send a text to everybody present.
func (s *Server) AllCall(from mc.UserID, q api.AllCallRequest) error {
	var b *bridge.Bridge
	if d := s.deviceOfUser(from); d != nil {
		d.mu.Lock()
		b = d.bridge
		d.mu.Unlock()
	}
	if b == nil || b.Life().Err() != nil {
		return fmt.Errorf("%.60q %w", from, errNotOnAir)
	}
	return b.AllCall(q.Text, q.Again)
}

// LastAllCall returns how a user's last all-call stands, if they have made one.
func (s *Server) LastAllCall(from mc.UserID) (api.AllCall, bool) {
	if d := s.deviceOfUser(from); d != nil {
		return d.texts.AllCall()
	}
	return api.AllCall{}, false
}

func (s *Server) deviceOfUser(user mc.UserID) *device {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.devices[user]
}
