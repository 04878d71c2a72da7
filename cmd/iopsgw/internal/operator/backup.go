package operator

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/iopsgw/internal/atomicfile"
)

const packagedStateDir = "/var/lib/iopsgw"

// PackagedStateDir returns the service's state directory if dir is the package's folder, and otherwise "".
func PackagedStateDir(dir string) string {
	given, givenErr := os.Stat(dir)
	packaged, packagedErr := os.Stat(filepath.Dir(packagedConfig))
	if givenErr == nil && packagedErr == nil && os.SameFile(given, packaged) {
		return packagedStateDir
	}
	return ""
}

// SaveWhole makes a new file, which has its name only once it is whole and on disk.
// It reports whether only this user can read it, which a FAT disk does not allow.
func SaveWhole(path string, write func(io.Writer) error) (private bool, err error) {
	isFree := func() error {
		if info, err := os.Lstat(path); err == nil && info.IsDir() {
			return fmt.Errorf("%s is a folder; name a new file in it", path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return cmp.Or(err, fmt.Errorf("%s is there already, and is left as it is", path))
		}
		return nil
	}
	if err := isFree(); err != nil {
		return false, err
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return false, fmt.Errorf("%s cannot be written: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(f.Name())
	info, statErr := f.Stat()
	if err := cmp.Or(write(f), statErr, f.Sync(), f.Close(), isFree()); err != nil {
		return false, err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return false, err
	}
	atomicfile.SyncName(path)
	return info.Mode().Perm()&0o077 == 0, nil
}
