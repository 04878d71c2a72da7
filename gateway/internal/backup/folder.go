package backup

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/atomicfile"
)

// undoList holds the reverse of each change so far.
type undoList []func() error

func (u *undoList) add(reverse func() error) { *u = append(*u, reverse) }

// undo returns the cause, and says so if something could not be put back.
func (u *undoList) undo(cause error) error {
	for _, reverse := range slices.Backward(*u) {
		if err := reverse(); err != nil {
			cause = errors.Join(cause, fmt.Errorf("this could not be undone: %w", err))
		}
	}
	return cause
}

// folder is the site's or the state's. No link in it can lead a write out of it.
type folder struct {
	path    string
	root    *os.Root
	changes *undoList
	locks   []io.Closer
	shared  bool   // its group may read what is put in it
	aside   string // where the old files are, if there were any
}

func (f *folder) open(changes *undoList) (err error) {
	f.changes = changes
	if err = makeFolder(f.path, changes); err == nil {
		f.root, err = os.OpenRoot(f.path)
	}
	return err
}

func makeFolder(path string, changes *undoList) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
		return err
	}
	if err := makeFolder(filepath.Dir(path), changes); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil {
		return err
	}
	changes.add(func() error { return os.Remove(path) })
	atomicfile.SyncName(path)
	parent, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return err
	}
	return giveToOwnerOf(parent, path, os.Lchown)
}

func (f *folder) close() {
	for _, lock := range f.locks {
		lock.Close()
	}
	if f.root != nil {
		f.root.Close()
	}
}

// isSharedWithGroup recognises the package's folder, in which root writes and the service's group reads.
func (f *folder) isSharedWithGroup() bool {
	info, err := f.root.Stat(".")
	return err == nil && info.Mode()&fs.ModeSetgid != 0 && info.Mode().Perm() == 0o750
}

// lock keeps a gateway from starting, and fails if one runs. A primary locks a folder of its own, one below.
func (f *folder) lock() error {
	children, err := f.names()
	if err != nil {
		return err
	}
	for _, name := range append(children, ".") {
		if name != "." && !f.has(filepath.Join(name, store.FileName)) {
			continue
		}
		lock, err := store.Lock(filepath.Join(f.path, name))
		if errors.Is(err, store.ErrInUse) {
			return fmt.Errorf("a gateway is running on %s; stop it first", f.path)
		} else if err != nil {
			return err
		}
		f.locks = append(f.locks, lock)
	}
	return nil
}

func (f *folder) has(name string) bool {
	_, err := f.root.Lstat(name)
	return err == nil
}

// names lists the top of the folder, but for what no backup holds.
func (f *folder) names() (names []string, err error) {
	children, err := fs.ReadDir(f.root.FS(), ".")
	for _, child := range children {
		if name := child.Name(); !strings.HasPrefix(name, asidePrefix) && name != "lost+found" {
			names = append(names, name)
		}
	}
	return names, err
}

// setAside moves files into a folder within this one, which is on the same disk and as private.
func (f *folder) setAside(names []string, aside string) error {
	for _, name := range names {
		if !f.has(name) { // the state directory may also be the site's folder
			continue
		}
		moved := filepath.Join(aside, name)
		if err := f.makeInner(filepath.Dir(moved)); err != nil {
			return err
		}
		if err := f.root.Rename(name, moved); err != nil {
			return err
		}
		f.changes.add(func() error { return f.root.Rename(moved, name) })
		f.aside = filepath.Join(f.path, aside)
	}
	return nil
}

func (f *folder) makeInner(name string) error {
	if f.has(name) {
		return nil
	}
	if err := f.makeInner(filepath.Dir(name)); err != nil {
		return err
	}
	if err := f.root.Mkdir(name, 0o700); err != nil {
		return err
	}
	return f.adopt(name, fs.ModeSetgid|0o750)
}

// write makes a new file.
func (f *folder) write(name string, modified time.Time, fill func(io.Writer) error) error {
	if err := f.makeInner(filepath.Dir(name)); err != nil {
		return err
	}
	file, err := f.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("in %s: %w", f.path, err)
	}
	if err = f.adopt(name, 0o640); err == nil {
		err = fill(file)
	}
	return errors.Join(err, f.root.Chtimes(name, modified, modified), file.Sync(), file.Close())
}

// adopt notes a new file or folder, and gives it the owner of the folder that it is in.
func (f *folder) adopt(name string, sharedMode fs.FileMode) error {
	f.changes.add(func() error { return f.root.Remove(name) })
	atomicfile.SyncName(filepath.Join(f.path, name))
	parent, err := f.root.Stat(filepath.Dir(name))
	if err == nil {
		err = giveToOwnerOf(parent, name, f.root.Lchown)
	}
	if err == nil && f.shared {
		err = f.root.Chmod(name, sharedMode)
	}
	return err
}
