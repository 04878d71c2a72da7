package signalling

import (
	"crypto/rand"
	"sync"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// hosted are the users whose handset runs inside the gateway, each with a password that never leaves the process.
// The site may hold only digests of a user's own password, or none.
type hosted struct{ passwords sync.Map }

// Host makes a password for a user's handset inside the gateway. It works until end is called.
//
// A user has one device at a time, and two would take the registration from each other for ever. So until
// then the user's own credentials are refused, except to raise or cancel an emergency. If another
// device was registered, it is told so, and replaced is true.
func (s *Server) Host(user mc.UserID) (password string, replaced bool, end func()) {
	password = rand.Text()
	s.digest.hosted.passwords.Store(user, password)
	if b, bound := s.registrar.binding(user); bound {
		replaced = !b.restored // or else it may be this same handset, from before a crash
		s.registrar.remove(user, discovery.Replaced)
	}
	return password, replaced, func() { s.digest.hosted.passwords.CompareAndDelete(user, password) }
}

// digest returns what the credentials of a user's hosted handset are made from, if there is one.
func (h *hosted) digest(user mc.UserID, realm string, algorithm Algorithm) (digest directory.Secret, ok bool) {
	password, ok := h.passwords.Load(user)
	if ok {
		digest = directory.Secret(algorithm.hash(string(user), realm, password.(string)))
	}
	return digest, ok
}

// admit takes a request that has the user's own credentials.
func (h *hosted) admit(user *directory.User, r *sipnet.Request) (*directory.User, *sipnet.Refusal) {
	if _, hosted := h.passwords.Load(user.ID); hosted && r.Method != sip.MESSAGE {
		return nil, sipnet.Refuse(sip.StatusForbidden, "this user's radio in a browser is switched on, and replaces this one")
	}
	return user, nil
}
