// Package rotate appends lines to a file of bounded size. Full files are renamed
// NAME.1, NAME.2 and so on, the oldest last.
package rotate

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"example.com/iopsgw/internal/atomicfile"
)

// A File is opened for each Append, so it may be moved or removed at any time.
type File struct {
	Path string
	Size int64 // a file ends with the line that reaches this
	Keep int   // files, the current one included
	Sync bool  // Append waits until the lines would survive a power cut
}

func numbered(path string, n int) string {
	if n == 0 {
		return path
	}
	return path + "." + strconv.Itoa(n)
}

// Append writes whole lines. With an error it returns those that it could not write.
func (f *File) Append(lines []byte) (unwritten []byte, err error) {
	for len(lines) > 0 && err == nil {
		var n int
		if n, err = f.fill(lines); err == nil && n < len(lines) {
			err = f.rotate()
		}
		lines = lines[n:]
	}
	return lines, err
}

// fill writes as many lines as the current file has room for, and returns their size.
func (f *File) fill(lines []byte) (n int, err error) {
	file, err := os.OpenFile(f.Path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil || info.Size() >= f.Size {
		return 0, err
	}
	// A power failure or a full disk may have cut the last line short. It must not spoil the next.
	var last [1]byte
	if _, err := file.ReadAt(last[:], info.Size()-1); err == nil && last[0] != '\n' {
		if _, err := file.WriteString("\n"); err != nil {
			return 0, err
		}
	}
	if room := f.Size - info.Size(); room < int64(len(lines)) {
		lines = lines[:int(room)+bytes.IndexByte(lines[room-1:], '\n')]
	}
	if n, err = file.Write(lines); err == nil && f.Sync {
		if err = file.Sync(); info.Size() == 0 {
			atomicfile.SyncName(f.Path)
		}
	}
	return n, err
}

// rotate also removes any files that were kept under a more generous setting.
func (f *File) rotate() error {
	present, err := numbers(f.Path)
	for _, n := range present {
		if n >= f.Keep-1 {
			err = os.Remove(numbered(f.Path, n))
		} else {
			err = os.Rename(numbered(f.Path, n), numbered(f.Path, n+1))
		}
		if err != nil {
			break
		}
	}
	return err
}

// numbers returns those of the files that there are, highest first. A power cut, or an operator, may have left gaps.
func numbers(path string) (all []int, err error) {
	entries, err := os.ReadDir(filepath.Dir(path))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	base := filepath.Base(path)
	for _, entry := range entries {
		if n, _ := strconv.Atoi(strings.TrimPrefix(entry.Name(), base+".")); n >= 0 && entry.Name() == numbered(base, n) {
			all = append(all, n)
		}
	}
	slices.Sort(all)
	slices.Reverse(all)
	return all, err
}

// List returns the files that there are, oldest first.
func List(path string) (paths []string, err error) {
	present, err := numbers(path)
	for _, n := range present {
		paths = append(paths, numbered(path, n))
	}
	return paths, err
}
