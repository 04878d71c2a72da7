//go:build !unix

package store

import "os"

// lockDirectory cannot lock here. bbolt's own lock still keeps a second gateway out of the file.
func lockDirectory(dir string) (*os.File, error) { return os.Open(dir) }
