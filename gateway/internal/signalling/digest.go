package signalling

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"hash/maphash"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

const (
	nonceLifetime = 30 * time.Minute
	maxUserNonces = 32 // in use by one user; one more retires the oldest
)

// The same words for a wrong password and an unknown user, so that no answer says who exists.
const causeBadCredentials = "the credentials were refused"

// authenticator does digest authentication with qop=auth (RFC 7616, RFC 8760). A challenge costs no state:
// a nonce is one AES block of its serial number, its time and 48 bits that stand for the address it was sent to.
// So only a source that really is at an address can spend that address's allowance of guesses.
type authenticator struct {
	realm   string
	offered []Algorithm
	started time.Time
	key     cipher.Block
	decoy   directory.Secret // checked in place of an unknown user's digest
	serial  atomic.Uint64
	guesses *guesses
	seed    maphash.Seed
	hosted  hosted

	registeredFrom func(mc.UserID) origin
	failed         func(from sipnet.Peer, name mc.UserID, cause string)

	mu   sync.Mutex
	used map[mc.UserID]*nonces
}

// nonces are those that one user has answered, each with its highest count.
type nonces struct {
	inUse   []nonceCount // by serial number
	retired uint64       // no serial number up to this one is accepted
}

type nonceCount struct {
	serial uint64
	count  uint64
}

func newAuthenticator(realm string, offered []Algorithm, registeredFrom func(mc.UserID) origin, failed func(sipnet.Peer, mc.UserID, string)) *authenticator {
	secret := make([]byte, 16)
	rand.Read(secret)
	key, _ := aes.NewCipher(secret) // fails only for a key of the wrong size
	return &authenticator{
		realm: realm, offered: offered, started: time.Now(), key: key, guesses: newGuesses(), seed: maphash.MakeSeed(),
		decoy: directory.Secret(rand.Text()), used: map[mc.UserID]*nonces{}, registeredFrom: registeredFrom, failed: failed,
	}
}

func (a *authenticator) authenticate(now time.Time, r *sipnet.Request, d *directory.Directory) (*directory.User, *sipnet.Refusal) {
	c, err := a.credentials(r)
	if err != nil {
		return nil, sipnet.Refuse(sip.StatusBadRequest, "malformed Authorization: %v", err)
	}
	if c == nil {
		return nil, a.challenge(now, r, "authentication is required", false)
	}
	algorithm := MD5
	if c.algorithm != "" {
		algorithm = Algorithm(strings.ToUpper(c.algorithm))
	}
	if !slices.Contains(a.offered, algorithm) || c.qop != "auth" || c.cnonce == "" || c.nc == "" {
		return nil, a.challenge(now, r, "use an offered algorithm, with qop=auth", false)
	}

	// A stale nonce is refused unseen, or its answer would tell a right password from a wrong one at no cost.
	serial, fresh := a.open(now, r, c.nonce)
	if !fresh {
		return nil, a.challenge(now, r, "the nonce is stale", true)
	}
	name := userNamed(c.username, a.realm)
	user := d.User(name)
	try := attempt{from: r.Peer, name: name, exists: user != nil}
	if from := originOf(r); from == a.registeredFrom(name) { // so that a neighbour's guesses at this name do no harm
		try.handset, try.registered = from, true
	}
	proves := func(secret directory.Secret) bool {
		// The uri is not compared with the Request-URI: clients differ in what they put there, and there is one resource.
		want := algorithm.response(string(secret), string(r.Method), c)
		return subtle.ConstantTimeCompare([]byte(want), []byte(strings.ToLower(c.response))) == 1 && user != nil
	}
	// A hosted handset's password cannot be guessed, so others' guesses at the name do not hold it up.
	secret, hosted := a.hosted.digest(name, a.realm, algorithm)
	if hosted = hosted && proves(secret); !hosted {
		ok, busy := a.guesses.try(now, try, func() bool {
			ok := proves(a.secret(user, c.username, algorithm))
			if !ok {
				a.failed(r.Peer, name, causeBadCredentials)
			}
			return ok
		})
		if busy != nil {
			return nil, busy
		} else if !ok {
			return nil, a.challenge(now, r, causeBadCredentials, false)
		}
	}
	if !a.spend(user.ID, serial, c.count) {
		return nil, a.challenge(now, r, "the nonce's count was used before", true)
	}
	if hosted {
		return user, nil
	}
	return a.hosted.admit(user, r)
}

// userNamed returns whom a digest's user name stands for. IMS writes it as ID@REALM, and no ID holds an @.
func userNamed(username, realm string) mc.UserID {
	if id, domain, found := strings.Cut(username, "@"); found && strings.EqualFold(domain, realm) {
		return mc.UserID(id)
	}
	return mc.UserID(username)
}

// secret returns the digest that credentials with that user name are made from. The user may be nil, which takes the same work.
func (a *authenticator) secret(user *directory.User, username string, algorithm Algorithm) directory.Secret {
	var password, stored directory.Secret
	if user != nil {
		password, stored = user.Password, algorithm.stored(user.Digests)
	}
	// The name is part of the digest. With no password to make another from, only the name that the stored one was made for works.
	if strings.Contains(username, "@") {
		if long := algorithm.hash(username, a.realm, string(password)); password != "" {
			return directory.Secret(long)
		}
	}
	return cmp.Or(stored, a.decoy)
}

// credentials returns those for this realm, or nil.
func (a *authenticator) credentials(r *sipnet.Request) (*credentials, error) {
	for line := range sipnet.Lines(r, "Authorization") {
		if scheme, parameters, _ := strings.Cut(line, " "); strings.EqualFold(scheme, "Digest") {
			if c, err := parseCredentials(parameters); err != nil || c.realm == a.realm {
				return c, err
			}
		}
	}
	return nil, nil
}

func (a *authenticator) challenge(now time.Time, r *sipnet.Request, cause string, stale bool) *sipnet.Refusal {
	var block [aes.BlockSize]byte
	binary.BigEndian.PutUint64(block[:], a.serial.Add(1)<<16)
	binary.BigEndian.PutUint32(block[6:], uint32(now.Sub(a.started)/time.Second))
	copy(block[10:], a.mark(r))
	a.key.Encrypt(block[:], block[:])

	parameters := `Digest realm="` + a.realm + `", nonce="` + hex.EncodeToString(block[:]) + `", qop="auth"`
	if stale {
		parameters += ", stale=true"
	}
	refusal := &sipnet.Refusal{Status: sip.StatusUnauthorized, Cause: cause}
	offered := a.offered
	// baresip 1.0 gives up at a challenge that it does not know, where RFC 8760 2.4 has it use the other.
	if strings.HasPrefix(sipnet.HeaderValue(r, "User-Agent"), "baresip") && slices.Contains(offered, MD5) {
		offered = []Algorithm{MD5}
	}
	for _, algorithm := range offered {
		refusal = refusal.With("WWW-Authenticate", parameters+", algorithm="+string(algorithm))
	}
	return refusal
}

// open returns the serial number of a nonce, and whether it is ours, this source's and young enough.
func (a *authenticator) open(now time.Time, r *sipnet.Request, nonce string) (serial uint64, fresh bool) {
	block, err := hex.DecodeString(nonce)
	if err != nil || len(block) != aes.BlockSize {
		return 0, false
	}
	a.key.Decrypt(block, block)
	age := now.Sub(a.started) - time.Duration(binary.BigEndian.Uint32(block[6:]))*time.Second
	return binary.BigEndian.Uint64(block) >> 16, bytes.Equal(block[10:], a.mark(r)) && age < nonceLifetime
}

func (a *authenticator) mark(r *sipnet.Request) []byte {
	return binary.BigEndian.AppendUint64(nil, maphash.Comparable(a.seed, r.Peer.Addr.Addr()))[:6]
}

// spend accepts a count that is higher than any before under that nonce.
func (a *authenticator) spend(user mc.UserID, serial uint64, count uint64) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	n := a.used[user]
	if n == nil {
		n = new(nonces)
		a.used[user] = n
	}
	i, known := slices.BinarySearchFunc(n.inUse, serial, func(c nonceCount, serial uint64) int { return int(int64(c.serial - serial)) })
	switch {
	case known && count > n.inUse[i].count:
		n.inUse[i].count = count
	case known || serial <= n.retired:
		return false
	default:
		n.inUse = slices.Insert(n.inUse, i, nonceCount{serial, count})
	}
	if len(n.inUse) > maxUserNonces {
		n.retired, n.inUse = n.inUse[0].serial, slices.Delete(n.inUse, 0, 1)
	}
	return true
}

// forget retires every nonce for a user, so that nothing can be replayed should they come back.
func (a *authenticator) forget(user mc.UserID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.used[user] != nil {
		a.used[user] = &nonces{retired: a.serial.Load()}
	}
}
