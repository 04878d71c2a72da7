// Package apitoken keeps the API's bearer tokens. The first is stored as it is, for the operator
// and the commands to read. Of the others only a hash is kept.
package apitoken

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"example.com/iopsgw/gateway/internal/bounded"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/atomicfile"
)

// FirstName is the name of the first token.
const FirstName = "admin"

const (
	version   = 1
	listFile  = "tokens.json"
	maxTokens = 256
)

// ErrUnknown is Revoke's error for a name that no token has.
var ErrUnknown = errors.New("there is no such token")

var (
	validName   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	validSecret = regexp.MustCompile(`^[A-Za-z0-9._~+/=-]{16,256}$`) // RFC 6750 2.1
)

// Check says what is wrong with a secret that somebody chose.
func Check(secret string) error {
	if !validSecret.MatchString(secret) {
		return errors.New("a token is 16 to 256 letters, digits and . _ ~ + / = -")
	}
	return nil
}

type entry struct {
	Name   string   `json:"name"`
	Role   api.Role `json:"role"`
	SHA256 string   `json:"sha256"`
}

type list struct {
	Version int     `json:"version"`
	Tokens  []entry `json:"tokens"`
}

// Store is safe for concurrent use.
type Store struct {
	dir, first string
	disk       *bounded.Task // every call of the API needs mu, so the file is written without it

	mu      sync.Mutex
	entries []entry // the first token, then those on disk
}

// Open reads the tokens in dir. Unless first is given it is read from there too, or made.
// With no dir the tokens last as long as the store.
func Open(dir, first string) (s *Store, err error) {
	s = &Store{dir: dir, first: first}
	s.disk = bounded.NewTask(bounded.DiskLimit, s.save)
	if first == "" {
		if s.first, err = s.readFirst(); err != nil {
			return nil, err
		}
	}
	s.entries = []entry{{FirstName, api.Admin, hash(s.first)}}
	if dir == "" {
		return s, nil
	}
	path, stored := filepath.Join(dir, listFile), list{}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, &stored); err != nil {
		return nil, fmt.Errorf("%s: %w; remove the file to revoke its tokens", path, err)
	}
	if stored.Version != version {
		return nil, fmt.Errorf("%s has version %d, and this release reads version %d", path, stored.Version, version)
	}
	s.entries = append(s.entries, stored.Tokens...)
	return s, nil
}

func (s *Store) readFirst() (string, error) {
	secret := rand.Text()
	if s.dir == "" {
		return secret, nil
	}
	path := filepath.Join(s.dir, api.TokenFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return secret, atomicfile.Write(path, []byte(secret+"\n"), 0o600)
	} else if err != nil {
		return "", err
	}
	secret = strings.TrimSpace(string(text))
	if err := Check(secret); err != nil {
		return "", fmt.Errorf("%s: %w; remove the file, and the next start makes a new token", path, err)
	}
	return secret, nil
}

func hash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// First returns the first token's secret.
func (s *Store) First() string { return s.first }

// Find returns the token with that secret.
func (s *Store) Find(secret string) (api.Token, bool) {
	sum := []byte(hash(secret))
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.entries {
		if subtle.ConstantTimeCompare(sum, []byte(e.SHA256)) == 1 {
			return api.Token{Name: e.Name, Role: e.Role}, true
		}
	}
	return api.Token{}, false
}

// List returns the tokens, oldest first.
func (s *Store) List() (tokens []api.Token) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.entries {
		tokens = append(tokens, api.Token{Name: e.Name, Role: e.Role})
	}
	return tokens
}

// Add makes a token, and returns it with its secret once it is on disk.
func (s *Store) Add(name string, role api.Role) (api.Token, error) {
	t, err := s.add(name, role)
	if err != nil {
		return t, err
	}
	if err := s.disk.Do(); err != nil {
		_ = s.remove(name) // unless someone has revoked it already
		s.disk.Start()     // a slow write may yet succeed
		return api.Token{}, fmt.Errorf("the token cannot be stored: %w", err)
	}
	return t, nil
}

func (s *Store) add(name string, role api.Role) (api.Token, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !validName.MatchString(name):
		return api.Token{}, errors.New("a token's name is up to 64 letters, digits, dots, dashes and underscores")
	case role != api.Admin && role != api.ReadOnly:
		return api.Token{}, fmt.Errorf("unknown role %.40q: use %s or %s", role, api.ReadOnly, api.Admin)
	case s.index(name) >= 0:
		return api.Token{}, fmt.Errorf("there is a token named %s already", name)
	case len(s.entries) >= maxTokens:
		return api.Token{}, fmt.Errorf("there are %d tokens already", maxTokens)
	}
	t := api.Token{Name: name, Role: role, Secret: rand.Text()}
	s.entries = append(s.entries, entry{name, role, hash(t.Secret)})
	return t, nil
}

// Revoke removes a token. It stops working at once, whatever the disk does.
func (s *Store) Revoke(name string) error {
	if err := s.remove(name); err != nil {
		return err
	}
	if err := s.disk.Do(); err != nil {
		return fmt.Errorf("the token is revoked, but a restart may bring it back, because %s was not written: %w", listFile, err)
	}
	return nil
}

func (s *Store) remove(name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch i := s.index(name); i {
	case -1:
		return ErrUnknown
	case 0:
		return fmt.Errorf("the first token cannot be revoked; to replace it, remove %s or change admin.token, and restart", api.TokenFile)
	default:
		s.entries = slices.Delete(s.entries, i, i+1)
		return nil
	}
}

func (s *Store) index(name string) int {
	return slices.IndexFunc(s.entries, func(e entry) bool { return e.Name == name })
}

func (s *Store) save() error {
	if s.dir == "" {
		return nil
	}
	s.mu.Lock()
	text, _ := json.MarshalIndent(list{version, s.entries[1:]}, "", "  ") // only strings
	s.mu.Unlock()
	return atomicfile.Write(filepath.Join(s.dir, listFile), text, 0o600)
}
