package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"runtime/debug"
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

// scan adds every sound record of a file that may be damaged anywhere. Damage to one table does not cost the others.
func scan(raw *os.File, into records) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer recoverAs(&err, errTangled)
	db, err := bbolt.Open(raw.Name(), 0, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
	if err != nil {
		return err
	}
	defer db.Close()
	file := pages{raw, int64(db.Info().PageSize), map[uint64]bool{}}
	return db.View(func(tx *bbolt.Tx) (first error) {
		if file.circular(tx.Cursor().Bucket()) {
			return errTangled
		}
		err := tx.ForEach(func(table []byte, bucket *bbolt.Bucket) error {
			if bucket == nil || len(table) > bbolt.MaxKeySize || file.circular(bucket) {
				first = errTangled
			} else {
				first = cmp.Or(first, scanTable(string(table), bucket, into))
			}
			return nil
		})
		return cmp.Or(first, err)
	})
}

func scanTable(table string, bucket *bbolt.Bucket, into records) (err error) {
	defer recoverAs(&err, errTangled)
	return bucket.ForEach(func(name, sealed []byte) error {
		if len(name) > bbolt.MaxKeySize || len(sealed) <= crc32.Size || int64(len(sealed)) > bucket.Tx().Size() {
			return nil
		}
		k, end := key{table, string(name)}, len(sealed)-crc32.Size
		if bytes.Equal(sealed[end:], checksum(k, sealed[:end])) {
			into[k] = bytes.Clone(sealed[:end])
		}
		return nil
	})
}

// pages looks for the one kind of damage at which bbolt does not panic, but descends until memory runs out.
//
//	page     id:8 flags:2 count:2 overflow:4, then count elements
//	element  key offset:4 key size:4 child:8, in any page but a leaf
type pages struct {
	file *os.File
	size int64
	seen map[uint64]bool
}

const (
	pageHeader = 16
	element    = 16
	leafFlag   = 2
)

// circular reports whether some page of a bucket is reached twice.
func (p pages) circular(b *bbolt.Bucket) bool {
	if b.Root() == 0 { // it lies in its parent's page; unless it is a leaf, child 0 is itself
		return b.Stats().InlineBucketInuse == 0
	}
	for next := []uint64{uint64(b.Root())}; len(next) > 0; next = next[1:] {
		children := p.children(next[0])
		if len(children) == 0 {
			continue
		} else if p.seen[next[0]] {
			return true
		}
		p.seen[next[0]], next = true, append(next, children...)
	}
	return false
}

// children returns none for a leaf, nor for a page that bbolt will refuse by itself.
func (p pages) children(id uint64) (ids []uint64) {
	var header [pageHeader]byte
	at := int64(id) * p.size
	if _, err := p.file.ReadAt(header[:], at); err != nil || binary.NativeEndian.Uint64(header[:]) != id || binary.NativeEndian.Uint16(header[8:]) == leafFlag {
		return nil
	}
	elements := make([]byte, element*max(1, int(binary.NativeEndian.Uint16(header[10:])))) // bbolt takes the first even of none
	n, _ := p.file.ReadAt(elements, at+pageHeader)
	for ; n >= element; n, elements = n-element, elements[element:] {
		ids = append(ids, binary.NativeEndian.Uint64(elements[8:]))
	}
	return ids
}
