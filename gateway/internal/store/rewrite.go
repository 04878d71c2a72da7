package store

import (
	"errors"
	"slices"
)

const (
	// fillBatch is how many records go into a new file at a time. bbolt holds a transaction in memory.
	fillBatch = 1024
	// minStale is how many bytes of old changes any file may keep.
	minStale = 4 << 20
)

var errInterrupted = errors.New("a change could not be written while the file was being rewritten")

// isStale reports whether half of the file is of no more use.
func (s *Store) isStale() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stale > max(minStale, s.file.bytes/2)
}

// compact rewrites a file that is in use. If there is no room for a second, the first goes on serving.
func (s *Store) compact() {
	if err := s.rewrite(); err != nil {
		s.log.Warn("state.db could not be made smaller", "reason", err)
		s.signal() // in case it has been closed
	}
}

// rewrite makes the file anew from memory. If the old one is open, changes go to both meanwhile, so that no answer waits for long.
func (s *Store) rewrite() error {
	all := s.contents()
	draft, err := s.file.draft()
	defer draft.discard()
	if err != nil {
		return err
	}
	var draftErr error
	toBoth := func(changes records) error {
		draftErr = draft.append(changes)
		return s.file.append(changes)
	}
	for _, c := range all {
		slices.Sort(c.names)
		for names := range slices.Chunk(c.names, fillBatch) {
			if err := draft.fill(c.table, names, c.value); err != nil {
				return err
			}
			if s.file.isOpen() && s.hasPending() && !s.flushBy(toBoth) {
				return errInterrupted
			} else if draftErr != nil {
				return draftErr
			}
		}
	}
	return s.file.replaceBy(draft)
}

func (s *Store) hasPending() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.pending) > 0
}
