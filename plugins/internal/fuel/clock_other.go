//go:build !(linux || darwin || freebsd)

package fuel

import "time"

// ThreadTime makes do with elapsed time.
func ThreadTime() time.Duration { return uptime() }
