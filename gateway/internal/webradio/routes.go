package webradio

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/webpage"
	"example.com/iopsgw/gateway/internal/webradio/bridge"
	"example.com/iopsgw/gateway/internal/webradio/page"
	"example.com/iopsgw/gateway/internal/webradio/rtc"
	"example.com/iopsgw/gateway/internal/webradio/signin"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

const maxBody = 32 << 10

// Handler serves the radio's scripts and calls, which are all under /radio/. The console uses them too, at its own address.
func (s *Server) Handler() http.Handler { return s.routes }

func (s *Server) newRoutes() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", page.Handler)
	mux.Handle("GET /radio/{file}", http.StripPrefix("/radio", page.Handler))
	mux.HandleFunc("GET "+authorityPath, s.authority)
	mux.HandleFunc("POST /radio/api/session", func(w http.ResponseWriter, r *http.Request) {
		answer, err := s.redeem(w, r)
		respond(w, answer, err)
	})
	mux.Handle("DELETE /radio/api/session", s.signedIn(s.signOut))
	mux.Handle("GET /radio/api/events", s.signedIn(s.events))
	mux.Handle("PUT /radio/api/controls", s.signedIn(s.controls))
	mux.Handle("DELETE /radio/api/controls", s.signedIn(s.switchOff))
	mux.Handle("POST /radio/api/sound", s.signedIn(s.sound))
	mux.Handle("POST /radio/api/commands", s.signedIn(s.command))
	return mux
}

// serveOwnPort takes plain HTTP only on loopback, where a browser allows the microphone without TLS.
// It also gives the authority's certificate that way, since a phone needs that before it trusts the rest.
func (s *Server) serveOwnPort(w http.ResponseWriter, r *http.Request) {
	webpage.SetHeaders(w.Header())
	if r.TLS == nil && !reached(r).IsLoopback() && r.URL.Path != authorityPath {
		http.Redirect(w, r, "https://"+r.Host+"/", http.StatusSeeOther)
		return
	}
	s.routes.ServeHTTP(w, r)
}

// reached returns the address of this machine that a request came to.
func reached(r *http.Request) netip.Addr {
	return localAddr(r.Context().Value(http.LocalAddrContextKey).(net.Addr))
}

func (s *Server) authority(w http.ResponseWriter, _ *http.Request) {
	root := s.certificates.root()
	if root == nil {
		http.Error(w, "This site uses a supplied certificate, so there is nothing to install.", http.StatusNotFound)
		return
	}
	w.Header().Set("Content-Type", "application/x-x509-ca-cert")
	_, _ = w.Write(root) // the phone has gone
}

func refuse(status int, message string) error { return &api.Error{Status: status, Message: message} }

// refusal gives an error its status. One that has none is a command that could not be carried out.
func refusal(err error) *api.Error {
	if known, ok := errors.AsType[*api.Error](err); ok {
		return known
	}
	if _, ended := errors.AsType[signin.Ended](err); ended {
		return &api.Error{Status: http.StatusUnauthorized, Message: err.Error()}
	}
	return &api.Error{Status: http.StatusUnprocessableEntity, Message: err.Error()}
}

func respond(w http.ResponseWriter, answer any, err error) {
	status := http.StatusOK
	switch {
	case errors.Is(err, errStreamed):
		return
	case err != nil:
		refused := refusal(err)
		status, answer = refused.Status, refused
	case answer == nil:
		w.WriteHeader(http.StatusNoContent)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(answer) // the page has gone
}

func decode(w http.ResponseWriter, r *http.Request, into any) error {
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody)).Decode(into); err != nil {
		return refuse(http.StatusBadRequest, "The body is not the JSON expected: "+err.Error())
	}
	return nil
}

// signedInAs is the answer to a code.
type signedInAs struct {
	User     mc.UserID `json:"user"`
	Replaces bool      `json:"replaces"` // another device
}

func (s *Server) redeem(w http.ResponseWriter, r *http.Request) (any, error) {
	var q struct {
		Code  string `json:"code"`
		Token string `json:"token"`
	}
	if err := decode(w, r, &q); err != nil {
		return nil, err
	}
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	session, fresh, err := s.signIn.Redeem(time.Now(), q.Code, q.Token)
	if err != nil {
		s.log.Warn("invitation refused", "peer", peer, "reason", err)
		return nil, err
	}
	answer := signedInAs{session.User, session.Replaces}
	// A device is one user's radio. If it was this user's already, it replaces nothing.
	if before, _ := s.signIn.Find(tokenOf(r)); before != nil && before != session {
		answer.Replaces = answer.Replaces && before.User != session.User
		s.signIn.SignOut(before)
	}
	if fresh {
		s.journal(api.Event{Time: time.Now(), Kind: api.BrowserSignedIn, User: session.User, Address: peer.Addr().Unmap()})
	}
	return answer, nil
}

func tokenOf(r *http.Request) string {
	return strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
}

// request is one from a device that is signed in. There are no cookies, so another site's page can borrow nothing.
type request struct {
	*http.Request
	w      http.ResponseWriter
	device *device
	page   pageID
}

var errRate = refuse(http.StatusTooManyRequests, "This device is asking too often.")

func (r request) limit() error {
	if !r.device.requests.Allow() {
		return errRate
	}
	return nil
}

func (s *Server) signedIn(serve func(request) (answer any, err error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var answer any
		session, err := s.signIn.Find(tokenOf(r))
		if err == nil {
			answer, err = serve(request{r, w, s.deviceOf(session), pageID(r.URL.Query().Get("page"))})
		}
		respond(w, answer, err)
	}
}

// admit reads a request's body, if into is given, and returns the page's bridge.
func (s *Server) admit(r request, into any) (*bridge.Bridge, error) {
	if err := r.limit(); err != nil {
		return nil, err
	}
	if into != nil {
		if err := decode(r.w, r.Request, into); err != nil {
			return nil, err
		}
	}
	query := r.URL.Query()
	began, _ := strconv.ParseInt(query.Get("began"), 10, 64) // a page need not say
	return s.bridgeFor(r.device, r.page, query.Has("take"), began)
}

func (s *Server) signOut(r request) (any, error) {
	s.signIn.SignOut(r.device.session)
	return nil, nil
}

func (*Server) switchOff(r request) (any, error) {
	d := r.device
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.page == r.page && d.bridge != nil {
		d.bridge.SwitchOff()
	}
	return nil, nil
}

func (s *Server) controls(r request) (any, error) {
	var controls bridge.Controls
	b, err := s.admit(r, &controls)
	if err == nil {
		b.Control(controls)
	}
	return nil, err
}

// description is an SDP offer or answer.
type description struct {
	SDP     string           `json:"sdp"`
	Channel bridge.ChannelID `json:"channel,omitzero"` // on which the page will talk first
}

func (s *Server) sound(r request) (any, error) {
	var offer description
	b, err := s.admit(r, &offer)
	if err != nil {
		return nil, err
	}
	if !r.device.offers.Allow() {
		return nil, errRate
	}
	ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
	defer cancel()
	peer, answer, err := s.port.Answer(ctx, rtc.Offer{SDP: offer.SDP, Local: reached(r.Request), Codec: b.Codec(offer.Channel), OnVoice: b.Speak})
	if err != nil {
		s.log.Warn("a browser's sound was not connected", "user", r.device.session.User, "reason", err)
		return nil, err
	}
	b.Connect(peer)
	return description{SDP: answer}, nil
}

// command takes an emergency from any of the device's pages, however full the site is and however often it has asked.
func (s *Server) command(r request) (any, error) {
	var c bridge.Command
	err := decode(r.w, r.Request, &c)
	if err != nil {
		return nil, err
	}
	var b *bridge.Bridge
	if d := r.device; c.Verb == bridge.Raise {
		d.mu.Lock()
		b, err = s.switchOn(d, true)
		d.mu.Unlock()
	} else {
		b, err = s.admit(r, nil)
	}
	if err != nil {
		return nil, err
	}
	if err = b.Do(c); err != nil && b.Life().Err() != nil {
		err = refuse(http.StatusServiceUnavailable, "The radio was just switched off.") // the page asks again
	}
	return nil, err
}
