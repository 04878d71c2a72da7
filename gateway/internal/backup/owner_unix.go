//go:build unix

package backup

import (
	"io/fs"
	"os"
	"syscall"
)

// giveToOwnerOf lets the service use what root has restored for it.
func giveToOwnerOf(folder fs.FileInfo, name string, chown func(name string, uid, gid int) error) error {
	owner, known := folder.Sys().(*syscall.Stat_t)
	if !known || os.Geteuid() != 0 {
		return nil
	}
	return chown(name, int(owner.Uid), int(owner.Gid))
}
