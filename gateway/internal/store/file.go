package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
)

// The file is a bbolt database with one bucket for each table. bbolt has no checksums on data, so
// each value ends with the CRC-32 of its table, its key and itself, and the meta table counts the rest.
const version = 1

var (
	versionKey = key{"meta", "version"}
	countKey   = key{"meta", "records"}
)

var errDamaged = errors.New("state.db is damaged")

// file is only ever written after it has been made anew, so no structure that damage may have reached is trusted.
type file struct {
	path string
	db   *bbolt.DB
}

func (f *file) isOpen() bool { return f.db != nil }

func (f *file) close() {
	if f.db != nil {
		f.db.Close()
		f.db = nil
	}
}

func checksum(k key, value []byte) []byte {
	return binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(slices.Concat([]byte(k.table), []byte(k.name), value)))
}

// read adds every sound record to into.
func (f *file) read(into records) error {
	raw, err := os.Open(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer raw.Close()
	err = scan(raw, into)
	stored, _ := strconv.Atoi(string(into[versionKey]))
	count, _ := strconv.Atoi(string(into[countKey]))
	delete(into, versionKey)
	delete(into, countKey)
	switch {
	case stored > version:
		clear(into)
		return fmt.Errorf("state.db has format %d, from a later release; this one reads %d and leaves the file alone", stored, version)
	case err != nil:
		return fmt.Errorf("%w (%w)", errDamaged, err)
	case stored != version || count != len(into):
		return fmt.Errorf("%w (records are missing)", errDamaged)
	}
	return nil
}

// setAside gives the file a second name, under which it outlives its replacement.
func (f *file) setAside() (string, error) {
	const maxKept = 100
	for n := 1; ; n++ {
		kept := fmt.Sprintf("%s.damaged-%d", f.path, n)
		err := os.Link(f.path, kept)
		if err != nil && !errors.Is(err, fs.ErrExist) { // a file system without links
			err = os.Rename(f.path, kept)
		}
		if !errors.Is(err, fs.ErrExist) || n == maxKept {
			return kept, err
		}
	}
}

// write stores changes, after which there are count records. If the file is not open, changes must be all of them.
func (f *file) write(changes records, count int) (err error) {
	if f.db != nil && len(changes) == 0 {
		return nil
	}
	changes[countKey] = []byte(strconv.Itoa(count))
	if f.db != nil {
		err = f.update(changes)
	} else {
		err = f.create(changes)
	}
	if err != nil {
		f.close()
		_ = os.Remove(f.path + ".new") // on a full disk, the room is needed
	}
	return err
}

func (f *file) create(all records) (err error) {
	if err := os.Remove(f.path + ".new"); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	options := &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, Timeout: time.Second}
	if f.db, err = bbolt.Open(f.path+".new", 0o600, options); err != nil {
		return err
	}
	all[versionKey] = []byte(strconv.Itoa(version))
	if err := f.update(all); err != nil {
		return err
	}
	if err := os.Rename(f.path+".new", f.path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (f *file) update(changes records) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer recoverAs(&err, errors.New("state.db was changed from outside"))
	// bbolt takes quadratic time over keys that come out of order.
	keys := slices.SortedFunc(maps.Keys(changes), func(a, b key) int { return cmp.Compare(a.name, b.name) })
	return f.db.Update(func(tx *bbolt.Tx) error {
		for _, k := range keys {
			bucket, err := tx.CreateBucketIfNotExists([]byte(k.table))
			if value := changes[k]; err == nil && value == nil {
				err = bucket.Delete([]byte(k.name))
			} else if err == nil {
				err = bucket.Put([]byte(k.name), slices.Concat(value, checksum(k, value)))
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
