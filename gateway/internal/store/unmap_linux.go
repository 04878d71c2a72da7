package store

import (
	"go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// unmap takes the file's pages out of the process's memory. They are never read again, and would add the file's size to it.
func unmap(tx *bbolt.Tx) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
}
