//go:build !(linux || darwin || freebsd)

package fuel

import "time"

// threadTime makes do with elapsed time.
func threadTime() time.Duration { return uptime() }
