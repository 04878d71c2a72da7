// Package provision keeps the files that hold handsets' secrets: their configs, and the groups' keys.
package provision

import (
	"crypto/rand"
	"fmt"
	"maps"
	"os"
	"slices"

	"example.com/iopsgw/internal/atomicfile"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const keysVersion = 1

// Keys are the keys of a site's encrypted groups. The gateway never reads them.
type Keys map[mc.GroupID]client.Key

type keysFile struct {
	Version int        `koanf:"version"`
	Keys    []groupKey `koanf:"keys"`
}

type groupKey struct {
	Group mc.GroupID `koanf:"group"`
	Key   client.Key `koanf:"key"`
}

// LoadKeys reads a keys file.
func LoadKeys(path string) (Keys, error) {
	var file keysFile
	src, err := conf.Load(path, &file)
	if err != nil {
		return Keys{}, err
	}
	if file.Version != keysVersion {
		src.Faultf("version", "this release reads version %d", keysVersion)
	}
	keys := Keys{}
	for i, k := range file.Keys {
		if _, twice := keys[k.Group]; twice || k.Group == "" || k.Key == (client.Key{}) {
			src.Faultf(fmt.Sprintf("keys[%d]", i), "each entry needs a group of its own, and a key")
		}
		keys[k.Group] = k.Key
	}
	return keys, src.Err()
}

// Generate makes a key for each group that has none, and returns those groups.
func (k Keys) Generate(groups []mc.GroupID) (made []mc.GroupID) {
	for _, group := range groups {
		if key, known := k[group]; !known {
			_, _ = rand.Read(key[:]) // never fails
			k[group], made = key, append(made, group)
		}
	}
	return made
}

// Save writes a keys file.
func (k Keys) Save(path string) error {
	file := keysFile{Version: keysVersion}
	for _, group := range slices.Sorted(maps.Keys(k)) {
		file.Keys = append(file.Keys, groupKey{group, k[group]})
	}
	text, err := conf.Marshal(file)
	if err != nil {
		return err
	}
	return WriteSecret(path, text)
}

// WriteSecret puts a file that only its owner can read at path, in one step.
func WriteSecret(path string, content []byte) error {
	if old, err := os.Lstat(path); err == nil && !old.Mode().IsRegular() {
		return fmt.Errorf("%s is not a plain file", path)
	}
	return atomicfile.Write(path, content, 0o600)
}
