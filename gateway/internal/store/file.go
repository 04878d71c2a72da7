package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
)

// The file is a bbolt database with one bucket for each table. bbolt has no checksums on data, so
// each value ends with the CRC-32 of its bucket, its key and itself, and the meta bucket counts the rest.
// That is format 1, in which a file is made.
//
// Format 2 adds a bucket of the changes since then, in order. Adding to its end writes a few
// pages, where changing the tables would write a page for each record.
//
//	key    serial number:8, table, a zero byte, name
//	value  the record, or nothing if it is deleted
const (
	tablesOnly  = 1
	withChanges = 2

	metaBucket    = "meta"
	versionKey    = "version"
	countKey      = "records"
	changesBucket = "~changes" // it sorts after the tables, and so is read last
	serialSize    = 8
)

// unmapEvery is how many bytes are written before the file's pages are taken out of the process's memory.
const unmapEvery = 2 << 20

var errDamaged = errors.New("state.db is damaged")

// file is only ever written after it has been made anew, so no structure that damage may have reached is trusted.
type file struct {
	path string
	db   *bbolt.DB

	version, entries int
	bytes, unmapped  int // written, and how many had been at the last unmapping
}

func (f *file) isOpen() bool { return f.db != nil }

func (f *file) close() {
	if f.db != nil {
		f.db.Close()
		f.db = nil
	}
}

func checksum(bucket, key, value []byte) uint32 {
	return crc32.Update(crc32.Update(crc32.ChecksumIEEE(bucket), crc32.IEEETable, key), crc32.IEEETable, value)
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
	entries, err := scan(raw, into)
	stored, _ := strconv.Atoi(string(into[metaBucket][versionKey]))
	count, _ := strconv.Atoi(string(into[metaBucket][countKey]))
	entries -= len(into[metaBucket])
	delete(into, metaBucket)
	switch {
	case stored > withChanges:
		clear(into)
		return fmt.Errorf("state.db has format %d, from a later release; this one reads %d and leaves the file alone", stored, withChanges)
	case err != nil:
		return fmt.Errorf("%w (%w)", errDamaged, err)
	case stored < tablesOnly || count != entries:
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

// draft begins the file that is to replace this one.
func (f *file) draft() (*file, error) {
	d := &file{path: f.path + ".new", version: tablesOnly}
	err := os.Remove(d.path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		d.db, err = bbolt.Open(d.path, 0o600, &bbolt.Options{NoSync: true, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, Timeout: time.Second})
	}
	return d, err
}

// discard gives up a draft. On a full disk, the room is needed.
func (f *file) discard() {
	f.close()
	_ = os.Remove(f.path)
}

// replaceBy puts a draft in this file's place. With an error this file is closed, and the draft is to be discarded.
func (f *file) replaceBy(d *file) (err error) {
	defer func() {
		if err != nil {
			f.close()
		}
	}()
	d.db.NoSync = false
	if err := d.fill(metaBucket, nil, nil); err != nil { // which puts all of it on disk
		return err
	}
	if err := os.Rename(d.path, f.path); err != nil {
		return err
	}
	f.close()
	path := f.path
	*f = *d
	f.path, d.db = path, nil
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// fill adds records to a draft's table. Their names must come in order, or bbolt takes quadratic time.
func (f *file) fill(table string, names []string, value func(name string) []byte) error {
	return f.update(table, func(yield func(key, value []byte) bool) {
		for _, name := range names {
			if v := value(name); v != nil && !yield([]byte(name), v) {
				return
			}
		}
	})
}

// append adds changes. With an error the file is closed.
func (f *file) append(changes records) error {
	f.version = withChanges
	err := f.update(changesBucket, func(yield func(key, value []byte) bool) {
		var key []byte
		for table, values := range changes {
			for name, value := range values {
				key = binary.BigEndian.AppendUint64(key[:0], uint64(f.entries))
				if key = append(append(append(key, table...), 0), name...); !yield(key, value) {
					return
				}
			}
		}
	})
	if err != nil {
		f.close()
	}
	return err
}

// update adds entries to a bucket, in one transaction.
func (f *file) update(bucket string, entries iter.Seq2[[]byte, []byte]) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer recoverAs(&err, errors.New("state.db was changed from outside"))
	return f.db.Update(func(tx *bbolt.Tx) error {
		if f.bytes-f.unmapped > unmapEvery {
			f.unmapped = f.bytes
			unmap(tx)
		}
		name, meta := []byte(bucket), []byte(metaBucket)
		for key, value := range entries {
			if err := put(tx, name, key, value); err != nil {
				return err
			}
			f.entries, f.bytes = f.entries+1, f.bytes+len(key)+len(value)
		}
		return cmp.Or(put(tx, meta, []byte(versionKey), []byte(strconv.Itoa(f.version))), put(tx, meta, []byte(countKey), []byte(strconv.Itoa(f.entries))))
	})
}

func put(tx *bbolt.Tx, name, key, value []byte) (err error) {
	bucket := tx.Bucket(name)
	if bucket == nil {
		if bucket, err = tx.CreateBucket(name); err != nil {
			return err
		}
	}
	bucket.FillPercent = 1 // no key is ever put between two others
	sealed := append(make([]byte, 0, len(value)+crc32.Size), value...)
	return bucket.Put(key, binary.BigEndian.AppendUint32(sealed, checksum(name, key, value)))
}
