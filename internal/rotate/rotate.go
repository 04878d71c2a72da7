// Package rotate appends lines to a file of bounded size. Full files are renamed
// NAME.1, NAME.2 and so on, the oldest last.
package rotate

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strconv"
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
		err = file.Sync()
	}
	return n, err
}

func (f *File) rotate() error {
	// Also remove any that were kept under a more generous setting.
	for n := f.Keep - 1; ; n++ {
		if err := os.Remove(numbered(f.Path, n)); errors.Is(err, fs.ErrNotExist) {
			break
		} else if err != nil {
			return err
		}
	}
	for n := f.Keep - 2; n >= 0; n-- {
		if err := os.Rename(numbered(f.Path, n), numbered(f.Path, n+1)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// List returns the files that there are, oldest first.
func List(path string) ([]string, error) {
	var paths []string
	for n := 0; ; n++ {
		switch _, err := os.Stat(numbered(path, n)); {
		case err == nil:
			paths = append(paths, numbered(path, n))
		case !errors.Is(err, fs.ErrNotExist):
			return nil, err
		case n > 0:
			slices.Reverse(paths)
			return paths, nil
		}
	}
}
