// Package signin keeps the invitations to the browser radio, and the sessions that they become.
// A user has at most one of each. Only hashes of their secrets are kept.
package signin

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/sdk/mc"
)

const (
	// A code has 60 bits, so it cannot be guessed, and nobody need be locked out for wrong ones.
	codeLength = 12
	alphabet   = "0123456789ABCDEFGHJKMNPQRSTVWXYZ" // Crockford's base 32

	leastToken = 32 // characters
)

// Ended is why a session is over, in words for its user.
type Ended string

func (e Ended) Error() string { return string(e) }

// The reasons that do not come from the operator.
const (
	Replaced  Ended = "Another device has signed in as you, and replaces this one."
	SignedOut Ended = "This device is signed out."
	Unknown   Ended = "The site does not know this device. Ask for a new invitation."
)

var revocations = map[discovery.Cause]Ended{
	discovery.Barred:      "The operator has barred you from this site. If the bar is lifted, ask for a new invitation.",
	discovery.Evicted:     "The operator has removed this device. Ask for a new invitation.",
	discovery.Removed:     "You are no longer on this site's roster.",
	discovery.NewPassword: "Your password has been changed. Ask for a new invitation.",
}

// Why an invitation is not redeemed, in words for its user.
var (
	ErrCode  = errors.New("this code is wrong, has been used, or has run out")
	ErrToken = errors.New("the device's token is too short")
)

type hash string

func hashOf(secret string) hash {
	sum := sha256.Sum256([]byte(secret))
	return hash(hex.EncodeToString(sum[:]))
}

// The records are a stored format. Credentials is the user's fingerprint, so a new password ends them even while the gateway is off.
type (
	invitationRecord struct {
		Code        hash      `json:"code"`
		Credentials string    `json:"credentials"`
		Made        time.Time `json:"made"`
		Seconds     int       `json:"seconds"`
	}
	sessionRecord struct {
		Token       hash   `json:"token"`
		Credentials string `json:"credentials"`
	}
)

type invitation struct {
	code        hash
	credentials string
	expires     time.Time
}

// Session is one device's right to be a user's radio.
type Session struct {
	User mc.UserID
	// Replaces says that the user had a session on another device.
	Replaces bool

	record sessionRecord
	life   context.Context
	end    context.CancelCauseFunc
}

// Life returns a context that ends with the session. Its cause is an Ended.
func (s *Session) Life() context.Context { return s.life }

// Table is safe for concurrent use. What a method has changed is on the disk when it returns.
type Table struct {
	db                *store.Store
	storedInvitations store.Table[mc.UserID, invitationRecord]
	storedSessions    store.Table[mc.UserID, sessionRecord]

	mu          sync.Mutex
	invitations map[mc.UserID]invitation
	invited     map[hash]mc.UserID
	sessions    map[mc.UserID]*Session
	ended       map[mc.UserID]*Session // the last, so that a device which was away can be told why
	byToken     map[hash]*Session      // of both kinds
}

// Open brings back what was stored, as far as the directory still allows it. The store may be nil.
func Open(now time.Time, db *store.Store, d *directory.Directory) *Table {
	t := &Table{
		db:                db,
		storedInvitations: store.NewTable[mc.UserID, invitationRecord](db, "radio-invitations"),
		storedSessions:    store.NewTable[mc.UserID, sessionRecord](db, "radio-sessions"),
		invitations:       map[mc.UserID]invitation{}, invited: map[hash]mc.UserID{},
		sessions: map[mc.UserID]*Session{}, ended: map[mc.UserID]*Session{}, byToken: map[hash]*Session{},
	}
	for user, r := range t.storedInvitations.All() {
		// If the clock has gone back, an invitation gets its whole time again, and no more.
		left := time.Duration(r.Seconds)*time.Second - max(0, now.Sub(r.Made))
		t.invitations[user], t.invited[r.Code] = invitation{r.Code, r.Credentials, now.Add(left)}, user
		if u := d.User(user); left <= 0 || u == nil || u.Fingerprint() != r.Credentials {
			t.dropInvitation(user)
		}
	}
	for user, r := range t.storedSessions.All() {
		t.begin(user, r)
		if u := d.User(user); u == nil {
			t.endSession(user, revocations[discovery.Removed])
		} else if u.Fingerprint() != r.Credentials {
			t.endSession(user, revocations[discovery.NewPassword])
		}
	}
	return t
}

// Invite returns a code for each user, in place of any that they had.
func (t *Table) Invite(now time.Time, lifetime time.Duration, users ...*directory.User) (codes []string) {
	defer t.db.Sync()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, u := range users {
		code := make([]byte, codeLength)
		rand.Read(code)
		for i := range code {
			code[i] = alphabet[int(code[i])%len(alphabet)]
		}
		i := invitation{hashOf(string(code)), u.Fingerprint(), now.Add(lifetime)}
		t.dropInvitation(u.ID)
		t.invitations[u.ID], t.invited[i.code] = i, u.ID
		t.storedInvitations.Put(u.ID, invitationRecord{i.code, i.credentials, now.UTC(), int(lifetime / time.Second)})
		codes = append(codes, string(code[:4])+"-"+string(code[4:8])+"-"+string(code[8:]))
	}
	return codes
}

// plain undoes what people and phones' keyboards do to a code.
func plain(code string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == 'O':
			return '0'
		case r == 'I' || r == 'L':
			return '1'
		case '0' <= r && r <= '9' || 'A' <= r && r <= 'Z':
			return r
		}
		return -1
	}, strings.ToUpper(code))
}

// Redeem turns an invitation into a session, and ends the one that the user had.
//
// The device chooses the token. So if the answer is lost, it can ask again, and then fresh is false.
func (t *Table) Redeem(now time.Time, code, token string) (s *Session, fresh bool, err error) {
	if len(token) < leastToken {
		return nil, false, ErrToken
	}
	if s, fresh, err = t.redeem(now, hashOf(plain(code)), hashOf(token)); err == nil {
		t.db.Sync()
	}
	return s, fresh, err
}

func (t *Table) redeem(now time.Time, code, token hash) (s *Session, fresh bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.byToken[token]; s != nil {
		return s, false, context.Cause(s.life)
	}
	user, known := t.invited[code]
	i := t.invitations[user]
	if !known || !now.Before(i.expires) {
		return nil, false, ErrCode
	}
	t.dropInvitation(user)
	replaces := t.endSession(user, Replaced)
	s = t.begin(user, sessionRecord{token, i.credentials})
	s.Replaces = replaces
	t.storedSessions.Put(user, s.record)
	return s, true, nil
}

// Find returns the session that has a token. Its error is an Ended.
func (t *Table) Find(token string) (*Session, error) {
	key := hashOf(token)
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.byToken[key]
	if s == nil {
		return nil, Unknown
	}
	return s, context.Cause(s.life)
}

// SignOut ends a session at its device's wish.
func (t *Table) SignOut(s *Session) {
	defer t.db.Sync()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sessions[s.User] == s {
		t.endSession(s.User, SignedOut)
	}
}

// Revoke ends a user's session and invitation. Unlike the other methods, it does not wait for the disk.
func (t *Table) Revoke(user mc.UserID, cause discovery.Cause) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dropInvitation(user)
	t.endSession(user, revocations[cause])
}

func (t *Table) begin(user mc.UserID, r sessionRecord) *Session {
	s := &Session{User: user, record: r}
	s.life, s.end = context.WithCancelCause(context.Background())
	t.sessions[user], t.byToken[r.Token] = s, s
	return s
}

func (t *Table) endSession(user mc.UserID, why Ended) (had bool) {
	s := t.sessions[user]
	if s == nil {
		return false
	}
	if before := t.ended[user]; before != nil {
		delete(t.byToken, before.record.Token)
	}
	s.end(why)
	t.ended[user] = s
	delete(t.sessions, user)
	t.storedSessions.Delete(user)
	return true
}

func (t *Table) dropInvitation(user mc.UserID) {
	if i, ok := t.invitations[user]; ok {
		delete(t.invited, i.code)
		delete(t.invitations, user)
		t.storedInvitations.Delete(user)
	}
}
