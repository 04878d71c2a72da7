package backup

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/store"
)

// A running gateway is not asked and not paused. It changes its files in three ways:
//
//   - A database is changed in place. store.Copy deals with that.
//   - A log grows, and is renamed. What it held at one moment stays as it is.
//   - Any other file is replaced whole. An open file keeps the old content.
//
// So the databases are copied, and then all other files are opened. If the folder still has just those files, they belong
// together. The logs' sizes are taken last, so the audit log has a line for every change that the other files hold.

const (
	settleLimit = time.Minute
	settlePause = 10 * time.Millisecond
	maxDepth    = 16 // of folders, which a link can make endless

	// A plugin's folder has this file while a version is being written. One that a killed command left is soon ignored.
	installMarker  = "installing"
	markerLifetime = 30 * time.Second
)

var errChanged = errors.New("the site's files keep changing; try again, or stop the gateway first")

// notState matches writes that are under way, what an earlier restore set aside, and the file system's own folder.
var notState = regexp.MustCompile(`^(\..+\.\d+|` + regexp.QuoteMeta(store.FileName) + `\.new|` + asidePrefix + `.*|lost\+found)$`)

// listing is the files that there are, by entry.
type listing struct {
	files    map[string]listed
	warnings []string
}

type listed struct {
	path string
	fs.FileInfo
}

// list takes the paths of other files by entry.
func list(stateDir string, others map[string]string) (*listing, error) {
	l := &listing{files: map[string]listed{}}
	for _, entry := range slices.Sorted(maps.Keys(others)) {
		if info, err := os.Stat(others[entry]); errors.Is(err, fs.ErrNotExist) || err == nil && !info.Mode().IsRegular() {
			l.warnings = append(l.warnings, fmt.Sprintf("the config names %s, but there is no such file", others[entry]))
		} else if err != nil {
			return nil, err
		} else {
			l.files[entry] = listed{others[entry], info}
		}
	}
	if stateDir == "" {
		return l, nil
	}
	if _, err := os.Stat(stateDir); errors.Is(err, fs.ErrNotExist) {
		l.warnings = append(l.warnings, fmt.Sprintf("there is no state in %s; has this site's gateway been started?", stateDir))
		return l, nil
	}
	return l, l.walk(stateDir, stateFolder)
}

// walk follows links, since the other machine would not have what they point to.
func (l *listing) walk(dir, entry string) error {
	if strings.Count(entry, "/") > maxDepth {
		return fmt.Errorf("%s is more than %d folders deep; look for a loop of symbolic links", dir, maxDepth)
	}
	children, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, child := range children {
		if notState.MatchString(child.Name()) {
			continue
		}
		file, entry := filepath.Join(dir, child.Name()), path.Join(entry, child.Name())
		switch info, err := os.Stat(file); {
		case err == nil && info.IsDir():
			if err := l.walk(file, entry); err != nil {
				return err
			}
		case err == nil && info.Mode().IsRegular():
			if l.files[entry] = (listed{file, info}); len(l.files) > maxFiles {
				return fmt.Errorf("the state directory has more than the limit of %d files", maxFiles)
			}
		case err == nil, errors.Is(err, fs.ErrNotExist) && child.Type() == fs.ModeSymlink:
			l.warnings = append(l.warnings, fmt.Sprintf("%s is not a regular file, and is left out", file))
		default:
			return err
		}
	}
	return nil
}

// snapshot is the files at one moment, by entry.
type snapshot struct {
	contents map[string]content
	warnings []string
	opened   map[string]*os.File
}

func takeSnapshot(ctx context.Context, stateDir string, others map[string]string) (*snapshot, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, settleLimit, errChanged)
	defer cancel()
	databases := map[string]content{} // kept from one attempt to the next, since a copy may take many
	for {
		s := &snapshot{contents: map[string]content{}, opened: map[string]*os.File{}}
		err := s.take(ctx, databases, func() (*listing, error) { return list(stateDir, others) })
		if err == nil {
			return s, nil
		}
		if s.close(); !errors.Is(err, errChanged) && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-time.After(settlePause):
		}
	}
}

func (s *snapshot) take(ctx context.Context, databases map[string]content, list func() (*listing, error)) error {
	before, err := list()
	if err != nil {
		return err
	}
	for entry, f := range before.files {
		if path.Base(entry) == store.FileName && databases[entry].Reader == nil {
			copied, err := store.Copy(ctx, f.path)
			if err != nil {
				return err
			}
			databases[entry] = content{bytes.NewReader(copied), f.ModTime()}
		}
	}
	for entry, f := range before.files {
		if path.Base(entry) == installMarker && time.Since(f.ModTime()).Abs() < markerLifetime {
			return errChanged
		}
		if databases[entry].Reader == nil {
			if s.opened[entry], err = os.Open(f.path); err != nil {
				return err
			}
		}
	}
	after, err := list()
	if err != nil {
		return err
	}
	if !maps.EqualFunc(before.files, after.files, func(a, b listed) bool { return os.SameFile(a.FileInfo, b.FileInfo) }) {
		return errChanged
	}
	for entry, f := range s.opened {
		info, err := f.Stat()
		if err != nil {
			return err
		} else if !os.SameFile(info, after.files[entry].FileInfo) {
			return errChanged
		}
		var r io.Reader = io.NewSectionReader(f, 0, info.Size())
		if path.Ext(entry) == ".jsonl" {
			r = &wholeLines{bufio.NewReader(f), info.Size(), '\n'}
		}
		s.contents[entry] = content{r, info.ModTime()}
	}
	maps.Copy(s.contents, databases)
	s.warnings = after.warnings
	return nil
}

func (s *snapshot) close() {
	for _, f := range s.opened {
		f.Close() // nil after a failure, which Close allows
	}
}

// wholeLines reads so many bytes of a log, and then the rest of a line that was being written.
type wholeLines struct {
	r    io.Reader
	left int64
	last byte
}

func (w *wholeLines) Read(b []byte) (int, error) {
	if w.left <= 0 && w.last == '\n' {
		return 0, io.EOF
	}
	n, err := w.r.Read(b[:min(int64(len(b)), max(w.left, 1))])
	if w.left -= int64(n); n > 0 {
		w.last = b[n-1]
	}
	return n, err
}
