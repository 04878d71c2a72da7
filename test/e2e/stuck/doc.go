// Package stuck tests that a dead peer, a reader that has stopped and a disk that hangs hold up nothing else.
package stuck
