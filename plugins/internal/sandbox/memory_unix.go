//go:build unix

package sandbox

import "syscall"

// reserve maps memory outside Go's heap. Only the pages that a guest touches take
// room, growing copies nothing, and release gives them back at once.
func reserve(size int64) ([]byte, error) {
	return syscall.Mmap(-1, 0, int(size), syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
}

func release(memory []byte) { _ = syscall.Munmap(memory) }
