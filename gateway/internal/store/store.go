// Package store keeps the gateway's state across a loss of power.
//
// Memory is the master and the disk follows: a change is noted at once, and one goroutine writes
// all that is pending in one transaction. So a disk that is slow, full or damaged never stops the service.
// No record holds a deadline, since the clock may be anywhere after a boot.
//
// state.db is a bbolt file of JSON records, each with a checksum. It is written anew, in format 1, at each start and stop,
// and when half of it is out of date. In between, changes are added to its end, which makes it format 2.
package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/bounded"
)

const (
	// syncLimit is how long an answer waits for the disk. After one such wait, none does until a write has been quicker.
	syncLimit     = bounded.DiskLimit
	retryInterval = 5 * time.Second
)

// ErrInUse means that another gateway has the state directory.
var ErrInUse = errors.New("another gateway is using it")

var tooSlow = fmt.Sprintf("the disk took more than %v", syncLimit)

// records are values by table and name. Among changes, nil deletes. A value is never changed in place.
type records map[string]map[string][]byte

func (r records) set(table, name string, value []byte) {
	if r[table] == nil {
		r[table] = map[string][]byte{}
	}
	r[table][name] = value
}

func (r records) count() (n int) {
	for _, values := range r {
		n += len(values)
	}
	return n
}

// Store is safe for concurrent use. A nil Store keeps nothing.
type Store struct {
	file  *file                       // nil if there is to be no writing
	write func(changes records) error // to the file
	lock  *os.File
	log   *slog.Logger
	wake  chan struct{}

	changes, timeouts atomic.Uint64

	mu      sync.Mutex
	tables  map[string]*table
	pending records
	stale   int           // about how many of the file's bytes are of records that have changed since
	written chan struct{} // closed once pending is on disk
	writing chan struct{} // the same for the write under way; nil if there is none
	trouble string        // why the disk is not following just now
	damage  string        // what was wrong at the start
}

// Open takes the state directory and reads what is stored. It fails only with ErrInUse; see Problem for the rest.
func Open(dir string, log *slog.Logger) (*Store, error) {
	s := &Store{
		log: log, wake: make(chan struct{}, 1), file: &file{path: filepath.Join(dir, FileName)},
		tables: map[string]*table{}, pending: records{}, written: make(chan struct{}),
	}
	s.write = s.writeOut
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		s.lock, err = lockDirectory(dir)
	}
	if errors.Is(err, ErrInUse) {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	if err == nil {
		err = s.load()
	}
	if err != nil {
		s.file = nil
		s.setTrouble(err.Error())
	}
	return s, nil
}

// InMemory returns a store with no disk. What is put in it outlasts its users, as across a restart, but not the process.
func InMemory(log *slog.Logger) *Store { return &Store{log: log, tables: map[string]*table{}} }

// load sets a damaged file aside, and keeps what it could read. With an error, the file must be left alone.
func (s *Store) load() error {
	all := records{}
	err := s.file.read(all)
	for name, values := range all {
		s.table(name).values = values
	}
	if !errors.Is(err, errDamaged) {
		return err
	}
	kept, keepErr := s.file.setAside()
	if keepErr != nil {
		return errors.Join(err, keepErr)
	}
	s.damage = fmt.Sprintf("%v; it is kept as %s, and %d records were saved from it", err, filepath.Base(kept), all.count())
	s.log.Error("the stored state was damaged", "reason", s.damage)
	return nil
}

// Run writes changes until ctx ends.
func (s *Store) Run(ctx context.Context) {
	if s == nil || s.file == nil {
		return
	}
	for {
		wake, retry := s.wake, (<-chan time.Time)(nil)
		switch {
		case !s.flush():
			wake, retry = nil, time.After(retryInterval)
		case s.isSlow():
			retry = time.After(retryInterval)
		case s.isStale():
			s.compact()
		}
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-retry:
		}
	}
}

// Close writes what is pending and gives up the directory. Run must have returned.
func (s *Store) Close() {
	if s == nil {
		return
	}
	if s.file != nil {
		if s.flush() && s.file.version == withChanges {
			s.compact() // so that the release before can read it too
		}
		s.file.close()
	}
	if s.lock != nil {
		s.lock.Close()
	}
}

// flush writes what is pending.
func (s *Store) flush() (ok bool) { return s.flushBy(s.write) }

// writeOut appends changes. At the start, and after a failure, it writes everything to a new file instead.
func (s *Store) writeOut(changes records) error {
	switch {
	case !s.file.isOpen():
		return s.rewrite()
	case len(changes) > 0 || s.isSlow(): // a write of nothing still times the disk
		return s.file.append(changes)
	}
	return nil
}

func (s *Store) flushBy(write func(changes records) error) (ok bool) {
	s.mu.Lock()
	changes, written := s.pending, s.written
	s.pending, s.written, s.writing = records{}, make(chan struct{}), written
	s.mu.Unlock()

	started := time.Now()
	err := write(changes)

	s.mu.Lock()
	defer s.mu.Unlock()
	switch s.writing = nil; {
	case err != nil:
		s.setTrouble(err.Error())
	case s.trouble == tooSlow && time.Since(started) >= syncLimit: // or a disk that stays slow would delay every other answer
	default:
		s.setTrouble("")
	}
	if err == nil {
		s.release()
	}
	close(written)
	return err == nil
}

func (s *Store) isSlow() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.trouble == tooSlow
}

func (s *Store) setTrouble(trouble string) {
	if trouble != "" && s.trouble == "" {
		s.log.Error("state is not being stored; running from memory", "reason", trouble)
	} else if trouble == "" && s.trouble != "" {
		s.log.Info("state is being stored again")
	}
	s.trouble = trouble
}

// set notes a change, unless it changes nothing. A nil value deletes.
func (s *Store) set(table, name string, value []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	changed, replaced := s.table(table).set(name, value)
	if !changed || s.file == nil {
		return
	}
	s.pending.set(table, name, value)
	s.stale += replaced
	s.changes.Add(1)
	s.signal()
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// awaited returns what is closed once every change so far is on disk, or nil if there is nothing to wait for.
func (s *Store) awaited() chan struct{} {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.trouble != "":
		return nil
	case len(s.pending) > 0:
		return s.written
	}
	return s.writing
}

// Synced reports whether Sync would return at once.
func (s *Store) Synced() bool { return s.awaited() == nil }

// Sync waits until every change so far is on disk, unless the disk is in trouble. Call it before acknowledging one.
func (s *Store) Sync() {
	written := s.awaited()
	if written == nil {
		return
	}
	select {
	case <-written:
	case <-time.After(syncLimit):
		s.mu.Lock()
		defer s.mu.Unlock()
		if written == s.writing || written == s.written {
			s.timeouts.Add(1)
			s.setTrouble(tooSlow)
		}
	}
}

// Changes returns a count that rises with each change that is to be written.
func (s *Store) Changes() uint64 {
	if s == nil {
		return 0
	}
	return s.changes.Load()
}

// Timeouts returns how many calls of Sync have given up on the disk.
func (s *Store) Timeouts() uint64 {
	if s == nil {
		return 0
	}
	return s.timeouts.Load()
}

// Problem says what the operator should know of the store, or "".
func (s *Store) Problem() string {
	if s == nil {
		return ""
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.trouble != "" {
		return "state is not being stored: " + s.trouble
	}
	return s.damage
}
