//go:build !linux

package radio

import "os"

func trimPipe(*os.File, int) bool { return false }
