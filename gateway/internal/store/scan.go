package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"go.etcd.io/bbolt"
)

var errTangled = errors.New("its pages do not fit together")

// recoverAs turns a panic into an error. bbolt follows whatever offsets it finds in its mapping.
func recoverAs(err *error, as error) {
	if recover() != nil {
		*err = as
	}
}

// scan adds every sound record of a file that may be damaged anywhere. Damage to one table
// does not cost the others. It returns how many sound entries there were, of records and of changes.
func scan(raw *os.File, into records) (entries int, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer recoverAs(&err, errTangled)
	db, err := bbolt.Open(raw.Name(), 0, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
	if err != nil {
		return 0, err
	}
	defer db.Close()
	file := pages{raw, int64(db.Info().PageSize), map[uint64]bool{}}
	err = db.View(func(tx *bbolt.Tx) (first error) {
		if !file.safe(tx.Cursor().Bucket(), true) {
			return errTangled
		}
		err := tx.ForEach(func(table []byte, bucket *bbolt.Bucket) error {
			if bucket == nil || len(table) > bbolt.MaxKeySize || !file.safe(bucket, false) {
				first = errTangled
			} else {
				first = cmp.Or(first, scanBucket(table, bucket, into, &entries))
			}
			return nil
		})
		return cmp.Or(first, err)
	})
	return entries, err
}

func scanBucket(name []byte, bucket *bbolt.Bucket, into records, entries *int) (err error) {
	defer recoverAs(&err, errTangled)
	table := string(name)
	return bucket.ForEach(func(key, sealed []byte) error {
		end := len(sealed) - crc32.Size
		if len(key) > bbolt.MaxKeySize || end < 0 || int64(len(sealed)) > bucket.Tx().Size() ||
			binary.BigEndian.Uint32(sealed[end:]) != checksum(name, key, sealed[:end]) {
			return nil
		}
		if string(name) == changesBucket {
			var of []byte
			if of, key, _ = bytes.Cut(key[serialSize:], []byte{0}); string(of) != table {
				table = string(of)
			}
		}
		if *entries++; end == 0 {
			delete(into[table], string(key))
		} else {
			into.set(table, string(key), bytes.Clone(sealed[:end]))
		}
		return nil
	})
}

// pages looks for the two kinds of damage at which bbolt does not panic, but takes memory until there is none:
// pages that point in a circle, and a table whose size is wrong.
//
//	page            id:8 flags:2 count:2 overflow:4, then count elements
//	branch element  key offset:4 key size:4 child:8
//	leaf element    flags:4 key offset:4 key size:4 value size:4
type pages struct {
	file     *os.File
	pageSize int64
	seen     map[uint64]bool
}

const (
	pageHeader = 16
	element    = 16
	leafFlag   = 2
)

// safe reports whether bbolt may be let into a bucket. The values of the top one are the tables.
func (p pages) safe(b *bbolt.Bucket, top bool) bool {
	if b.Root() == 0 { // it lies in its parent's page; unless it is a leaf, child 0 is itself
		return b.Stats().InlineBucketInuse > 0
	}
	for next := []uint64{uint64(b.Root())}; len(next) > 0; next = next[1:] {
		elements, leaf := p.read(next[0])
		if !leaf && p.seen[next[0]] {
			return false
		}
		p.seen[next[0]] = len(elements) > 0
		for e := range slices.Chunk(elements, element) {
			if !leaf {
				next = append(next, binary.NativeEndian.Uint64(e[8:]))
			} else if top && int64(binary.NativeEndian.Uint32(e[12:])) > p.pageSize {
				return false
			}
		}
	}
	return true
}

// read returns a page's elements, or none if bbolt will refuse the page by itself.
func (p pages) read(id uint64) (elements []byte, leaf bool) {
	var header [pageHeader]byte
	at := int64(id) * p.pageSize
	if _, err := p.file.ReadAt(header[:], at); err != nil || binary.NativeEndian.Uint64(header[:]) != id {
		return nil, false
	}
	count := int(binary.NativeEndian.Uint16(header[10:]))
	if leaf = binary.NativeEndian.Uint16(header[8:]) == leafFlag; !leaf {
		count = max(count, 1) // bbolt takes the first child even of none
	}
	elements = make([]byte, count*element)
	n, _ := p.file.ReadAt(elements, at+pageHeader)
	return elements[:n-n%element], leaf
}
