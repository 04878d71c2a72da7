package rotate

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
)

// Snapshot is a log's files at one moment, oldest first. They are open, so the writer may go on and rotate them.
type Snapshot []Part

// Part is one file, and the size that it had.
type Part struct {
	*os.File
	Size int64
}

// Open takes a snapshot. If another process rotates the files meanwhile, it starts again.
func Open(path string) (Snapshot, error) {
	const attempts = 100
	for range attempts {
		s, err := openListed(path)
		if err == nil && s.isCurrent(path) {
			return s, nil
		}
		if s.Close(); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return nil, fmt.Errorf("the files of %s keep changing, or one is a broken link", path)
}

func openListed(path string) (s Snapshot, err error) {
	paths, err := List(path)
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			return s, err
		}
		info, err := f.Stat()
		if err != nil {
			return s, errors.Join(err, f.Close())
		}
		s = append(s, Part{f, info.Size()})
	}
	return s, nil
}

func (s Snapshot) isCurrent(path string) bool {
	paths, _ := List(path)
	return slices.EqualFunc(s, paths, func(p Part, path string) bool {
		opened, openedErr := p.Stat()
		named, namedErr := os.Stat(path)
		return openedErr == nil && namedErr == nil && os.SameFile(opened, named)
	})
}

// Close closes the files.
func (s Snapshot) Close() {
	for _, p := range s {
		p.Close()
	}
}
