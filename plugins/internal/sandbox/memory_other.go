//go:build !unix

package sandbox

func reserve(size int64) ([]byte, error) { return make([]byte, size), nil }

func release([]byte) {}
