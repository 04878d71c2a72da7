//go:build !(linux || darwin || freebsd)

package fuel

import "time"

var epoch = time.Now()

// threadTime makes do with elapsed time.
func threadTime() time.Duration { return time.Since(epoch) }
