// Package state is a plugin's key-value store. Its hooks share it, and it
// outlives reloads and, if the gateway has a state_dir, restarts.
//
// A key has 1 to 512 bytes and a value at most 4,096; anything else fails the
// hook. Expiry follows the time in the request, and a ttl of 0 never expires.
package state

import (
	"time"

	"example.com/iopsgw/sdk/policy/internal/abi"
)

// Get returns the value of key, if it has one.
func Get(key string) (value string, ok bool) { return abi.Get(key) }

// Set stores a value. It reports false if the store is full.
func Set(key, value string, ttl time.Duration) bool { return abi.Set(key, value, millis(ttl)) }

// Delete removes a value or counter.
func Delete(key string) { abi.Delete(key) }

// Add adds to a counter and returns the sum. The ttl counts from the counter's
// first Add, so it measures a fixed window. If the store is full, Add returns
// the largest int64, so that a cap refuses.
func Add(key string, delta int64, ttl time.Duration) int64 { return abi.Add(key, delta, millis(ttl)) }

// millis keeps a very short ttl from becoming an endless one.
func millis(ttl time.Duration) int64 {
	if ttl > 0 && ttl < time.Millisecond {
		return 1
	}
	return ttl.Milliseconds()
}
