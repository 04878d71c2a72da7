//go:build !unix

package backup

import "io/fs"

func giveToOwnerOf(fs.FileInfo, string, func(name string, uid, gid int) error) error { return nil }
