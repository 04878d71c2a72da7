package lastgood

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/bounded"
	"example.com/iopsgw/internal/atomicfile"
)

const retryInterval = 5 * time.Second

// Writer keeps the copy up to date. It is safe for concurrent use.
//
// A copy that is out of date would let in users who have been removed since. So
// the old one is removed before the new one is written, which works on a full disk too.
type Writer struct {
	stateDir, config string
	otherDirs        []string
	latest           atomic.Pointer[Files]
	disk             *bounded.Task
}

// NewWriter returns a writer for the config at that path. With no stateDir it keeps no copy.
// Either way it removes this config's copies from otherDirs, where a start might find them.
func NewWriter(stateDir, config string, otherDirs []string) *Writer {
	w := &Writer{stateDir: stateDir, config: config, otherDirs: otherDirs}
	w.disk = bounded.NewTask(bounded.DiskLimit, w.write)
	return w
}

// Keep replaces the copy, and waits for the disk if that is not slow. A failure shows in Problem.
func (w *Writer) Keep(files Files) {
	w.latest.Store(&files)
	_ = w.disk.Do()
}

// Run tries again after a failure, until ctx ends.
func (w *Writer) Run(ctx context.Context) {
	for retry := time.Tick(retryInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-retry:
		}
		if w.disk.Problem() != nil {
			_ = w.disk.Do()
		}
	}
}

// Problem says what the operator should know of the copy, or "".
func (w *Writer) Problem() string {
	if err := w.disk.Problem(); err != nil {
		return fmt.Sprint("the config in force is not kept as the last good one: ", err)
	}
	return ""
}

func (w *Writer) write() error {
	var errs []error
	for _, dir := range w.otherDirs {
		if _, err := Read(dir, w.config); err == nil && !SameDir(dir, w.stateDir) {
			errs = append(errs, remove(dir))
		}
	}
	if w.stateDir != "" {
		errs = append(errs, w.replace())
	}
	return errors.Join(errs...)
}

func (w *Writer) replace() error {
	path := filepath.Join(w.stateDir, FileName)
	packed, packErr := pack(configName(w.stateDir, w.config), *w.latest.Load())
	if old, err := os.ReadFile(path); packErr == nil && err == nil && bytes.Equal(old, packed) {
		return nil
	}
	if err := errors.Join(packErr, remove(w.stateDir)); err != nil {
		return err
	}
	return atomicfile.Write(path, packed, 0o600)
}

// remove also takes away what a power cut has left of a write, since that holds old secrets.
func remove(dir string) error {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), "."+FileName+".") {
			_ = os.Remove(filepath.Join(dir, e.Name()))
		}
	}
	path := filepath.Join(dir, FileName)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := os.Remove(path); err != nil {
		return fmt.Errorf("an older copy is still on disk, and a start from it could let removed users in: %w", err)
	}
	atomicfile.SyncName(path)
	return nil
}

// SameDir reports whether two paths lead to one directory.
func SameDir(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}
