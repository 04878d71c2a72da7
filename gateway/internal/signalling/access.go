package signalling

import (
	"crypto/sha256"
	"crypto/tls"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/accesstoken"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// Access is what decides who is let in. A reload replaces it whole.
type Access struct {
	Directory   *directory.Directory
	Certificate *tls.Certificate      // required if the server listens for TLS
	Tokens      *accesstoken.Verifier // nil: no bearer tokens
}

// authenticate returns the user who sent a request: by bearer token, or else by digest.
func (s *Server) authenticate(now time.Time, r *sipnet.Request) (*directory.User, *sipnet.Refusal) {
	access := s.access.Load()
	takesTokens := access.Tokens != nil && r.Peer.Transport == sipnet.TLS
	scheme, credentials, _ := strings.Cut(sipnet.HeaderValue(r, "Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		user, refusal := s.digest.authenticate(now, r, access.Directory)
		if takesTokens && refusal != nil && refusal.Status == sip.StatusUnauthorized {
			refusal = refusal.With("WWW-Authenticate", s.bearerChallenge(access))
		}
		return user, refusal
	}
	if !takesTokens {
		return nil, sipnet.Refuse(sip.StatusForbidden, "a bearer token is taken only over TLS, by a gateway that has keys for it")
	}
	// A token names nobody until it is verified. It cannot be guessed but is costly to check, so each connection has an allowance.
	var user *directory.User
	var cause string
	name := s.registrar.userAt(r.Peer)
	ok, busy := s.guesses.try(now, attempt{from: r.Peer, exists: true, handset: origin{peer: r.Peer}, registered: name != ""}, func() bool {
		if user, cause = s.tokens.user(now, access, strings.TrimSpace(credentials)); user == nil {
			s.authenticationFailed(r.Peer, name, cause)
		}
		return user != nil
	})
	if busy != nil {
		return nil, busy
	} else if !ok {
		return nil, sipnet.Refuse(sip.StatusUnauthorized, "%s", cause).With("WWW-Authenticate", s.bearerChallenge(access)+`, error="invalid_token"`)
	}
	return s.digest.hosted.admit(user, r)
}

func (s *Server) authenticationFailed(from sipnet.Peer, name mc.UserID, cause string) {
	shown := mc.UserID(sipnet.Printable(string(name)))
	s.log.Warn("authentication failed", "peer", from, "user", shown, "reason", cause)
	s.refused(Refusal{User: shown, Stranger: s.access.Load().Directory.User(name) == nil, Question: "authentication", Reason: cause})
}

func (s *Server) bearerChallenge(access *Access) string {
	challenge := `Bearer realm="` + s.realm + `"`
	if issuer := access.Tokens.Issuer; strings.HasPrefix(issuer, "https://") && !strings.ContainsAny(issuer, "\"\\\r\n") {
		challenge += `, authz_server="` + issuer + `"`
	}
	return challenge
}

// maxCachedTokens bounds the tokens whose signatures need not be checked again. When it is reached, all are forgotten.
const maxCachedTokens = 1 << 15

// tokenCache also keeps what the tokens so far say of the time.
type tokenCache struct {
	stored store.Table[string, time.Time]

	mu       sync.Mutex
	verifier *accesstoken.Verifier // by which the claims were verified
	claims   map[[sha256.Size]byte]*accesstoken.Claims
	evidence accesstoken.Evidence
}

func newTokenCache(s *store.Store) *tokenCache {
	c := &tokenCache{stored: store.NewTable[string, time.Time](s, "clock")}
	for _, agreed := range c.stored.All() {
		c.evidence.Agreed = agreed
	}
	return c
}

// user returns whom a token is for, or else why it is refused.
func (c *tokenCache) user(now time.Time, access *Access, text string) (user *directory.User, cause string) {
	sum := sha256.Sum256([]byte(text))
	c.mu.Lock()
	claims, verifier := c.claims[sum], c.verifier
	c.mu.Unlock()
	if claims == nil || verifier != access.Tokens {
		var err error
		if claims, err = access.Tokens.Verify(text); err != nil {
			return nil, err.Error()
		}
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.verifier != access.Tokens || len(c.claims) >= maxCachedTokens {
		c.verifier, c.claims = access.Tokens, map[[sha256.Size]byte]*accesstoken.Claims{}
	}
	c.claims[sum] = claims
	if user = claims.User(access.Directory); user == nil {
		return nil, causeBadCredentials
	}
	if c.evidence.Add(user.ID, claims.IssuedAt.Time()) {
		c.stored.Put("latest-token", c.evidence.Agreed.UTC())
	}
	if err := access.Tokens.CheckTime(claims, now, c.evidence.Agreed); err != nil {
		return nil, err.Error()
	}
	return user, ""
}
