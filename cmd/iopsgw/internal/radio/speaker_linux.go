package radio

import (
	"os"

	"golang.org/x/sys/unix"
)

// trimPipe drops the oldest samples in a pipe that holds more than keep octets, and reports whether it did.
func trimPipe(pipe *os.File, keep int) (trimmed bool) {
	raw, err := pipe.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) { // fails only after Close
		held, _ := unix.IoctlGetInt(int(fd), unix.TIOCINQ)
		if excess := (held - keep) &^ 1; excess > 0 {
			n, _ := unix.Read(int(fd), make([]byte, excess)) // does not wait, if the player was faster
			trimmed = n > 0
		}
	})
	return trimmed
}
