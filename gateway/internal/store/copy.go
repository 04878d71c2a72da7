package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

// FileName is the name of the store's file in its directory.
const FileName = "state.db"

// Lock takes a state directory as a gateway does, until the result is closed. It fails with ErrInUse if a gateway has it.
func Lock(dir string) (io.Closer, error) { return lockDirectory(dir) }

// Copy returns the content of a file that a running gateway may be writing, without making that wait.
//
// A transaction writes only to pages that the last one does not use, and ends with one of the first two pages.
// So a copy is sound if those two have not changed while it was made. Copy tries until then, or until ctx ends.
func Copy(ctx context.Context, path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var content []byte
	before, after := make([]byte, 2*os.Getpagesize()), make([]byte, 2*os.Getpagesize())
	read := func(into []byte) {
		if _, readErr := f.ReadAt(into, 0); !errors.Is(readErr, io.EOF) {
			err = errors.Join(err, readErr)
		}
	}
	for {
		read(before)
		info, statErr := f.Stat()
		if statErr != nil {
			return nil, statErr
		}
		content = slices.Grow(content[:0], int(info.Size()))[:info.Size()]
		read(content)
		if read(after); err != nil || bytes.Equal(before, after) {
			return content, err
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("%s: %w", path, context.Cause(ctx))
		case <-time.After(time.Millisecond):
		}
	}
}
