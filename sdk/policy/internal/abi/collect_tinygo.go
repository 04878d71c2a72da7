//go:build tinygo

package abi

// finishCollection has nothing to do, since TinyGo collects all at once.
func finishCollection() {}
