// Package provision keeps the files that hold handsets' secrets: their configs, and the groups' keys.
package provision

import (
	"crypto/rand"
	"fmt"
	"os"

	"example.com/iopsgw/internal/atomicfile"
	"example.com/iopsgw/internal/groupkeys"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// Keys are the keys of a site's encrypted groups.
type Keys map[mc.GroupID]client.Key

// LoadKeys reads a keys file.
func LoadKeys(path string) (Keys, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return Keys{}, err
	}
	return groupkeys.Parse[client.Key](path, content)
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
	text, err := groupkeys.Marshal(k)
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
