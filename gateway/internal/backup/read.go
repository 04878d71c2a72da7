package backup

import (
	"archive/zip"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
)

// Archive is a backup that has been read to its end, and found sound.
type Archive struct {
	manifest
	file    *os.File
	entries map[string]*zip.File
}

// Open checks every name and every checksum. Its error names the cause.
func Open(ctx context.Context, path string) (*Archive, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	a := &Archive{file: f, entries: map[string]*zip.File{}}
	if err := a.load(ctx); err != nil {
		f.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return a, nil
}

// Close closes the file.
func (a *Archive) Close() { a.file.Close() }

func damaged(err error) error { return fmt.Errorf("the backup is damaged: %w", err) }
func unsafe(err error) error  { return fmt.Errorf("the backup is not safe to unpack: %w", err) }

func (a *Archive) load(ctx context.Context) error {
	if err := a.index(); err != nil {
		return err
	}
	if err := a.readManifest(); err != nil {
		return err
	}
	if err := a.check(); err != nil {
		return unsafe(err)
	}
	for _, e := range a.Files {
		if err := a.extract(ctx, io.Discard, e); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return damaged(err)
		}
	}
	return nil
}

func (a *Archive) index() error {
	info, err := a.file.Stat()
	if err != nil {
		return err
	} else if !info.Mode().IsRegular() {
		return errors.New("this is not a regular file; name the file that iopsgw backup wrote")
	}
	r, err := zip.NewReader(a.file, info.Size())
	if r == nil {
		return a.whyNoZip(err)
	}
	for _, f := range r.File {
		name, isFolder := strings.CutSuffix(f.Name, "/") // another tool may have packed the files again
		switch err := checkName(name); {
		case err != nil:
			return unsafe(err)
		case isFolder:
		case !f.Mode().IsRegular():
			return unsafe(fmt.Errorf("%.200q is a link or a device", name))
		case a.entries[name] != nil:
			return unsafe(fmt.Errorf("%.200q is in it twice", name))
		default:
			a.entries[name] = f
		}
	}
	return nil
}

func (a *Archive) whyNoZip(err error) error {
	start := make([]byte, 4)
	switch n, _ := a.file.ReadAt(start, 0); {
	case n == 0:
		return errors.New("the file is empty")
	case bytes.HasPrefix(start, []byte("PK")):
		return damaged(fmt.Errorf("its list of files cannot be read, as when a copy was cut short (%w)", err))
	case bytes.HasPrefix(start, []byte{0x1f, 0x8b}):
		return errors.New("this is compressed with gzip; if a backup is inside, gunzip it first")
	}
	return errors.New("this is not a backup, which is the zip file that iopsgw backup writes")
}

func (a *Archive) readManifest() error {
	f := a.entries[manifestName]
	if f == nil {
		for name := range a.entries {
			if strings.HasSuffix(name, "/"+manifestName) {
				return fmt.Errorf("%s is not at the top, but at %.200q; use the file as iopsgw backup wrote it", manifestName, name)
			}
		}
		return fmt.Errorf("this zip file has no %s, so iopsgw backup did not write it", manifestName)
	}
	r, err := f.Open()
	if err != nil {
		return damaged(fmt.Errorf("%s: %w", manifestName, err))
	}
	defer r.Close()
	text, err := io.ReadAll(io.LimitReader(r, maxTextSize))
	if err == nil {
		err = json.Unmarshal(text, &a.manifest)
	}
	switch {
	case a.Version > version: // whose other fields may not fit
		return fmt.Errorf("the backup has version %d, and this release reads version %d; install a later release", a.Version, version)
	case err != nil:
		return damaged(fmt.Errorf("%s: %w", manifestName, err))
	case a.Version != version:
		return damaged(fmt.Errorf("%s has no valid version", manifestName))
	}
	return nil
}

// extract writes one file, and fails if that is not what the manifest lists.
func (a *Archive) extract(ctx context.Context, w io.Writer, e entry) error {
	f := a.entries[e.Name]
	if f == nil {
		return fmt.Errorf("%s is missing", e.Name)
	}
	r, err := f.Open()
	if err != nil {
		return fmt.Errorf("%s: %w", e.Name, err)
	}
	defer r.Close()
	size, sum, err := copyAndSum(ctx, w, io.LimitReader(r, e.Size+1))
	if err != nil {
		return fmt.Errorf("%s: %w", e.Name, err)
	} else if size != e.Size || sum != e.SHA256 {
		return fmt.Errorf("%s has changed since the backup was made", e.Name)
	}
	return nil
}
