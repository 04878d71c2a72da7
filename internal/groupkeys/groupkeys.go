// Package groupkeys is the format of the file that holds the keys of a site's encrypted groups.
package groupkeys

import (
	"fmt"
	"maps"
	"slices"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

const version = 1

// Key stands for the client library's key, which is a layer above this package.
type Key interface{ ~[32]byte }

type file[K Key] struct {
	Version int        `koanf:"version"`
	Keys    []entry[K] `koanf:"keys"`
}

type entry[K Key] struct {
	Group mc.GroupID `koanf:"group"`
	Key   K          `koanf:"key"`
}

// Parse reads the content of the file of that name.
func Parse[K Key](name string, content []byte) (map[mc.GroupID]K, error) {
	var f file[K]
	keys := map[mc.GroupID]K{}
	src, err := conf.Parse(name, content, &f)
	if err != nil {
		return keys, err
	}
	if f.Version != version {
		src.Faultf("version", "this release reads version %d", version)
	}
	for i, k := range f.Keys {
		if _, twice := keys[k.Group]; twice || k.Group == "" || k.Key == (K{}) {
			src.Faultf(fmt.Sprintf("keys[%d]", i), "each entry needs a group of its own, and a key")
		}
		keys[k.Group] = k.Key
	}
	return keys, src.Err()
}

// Marshal returns the content of a file.
func Marshal[K Key](keys map[mc.GroupID]K) ([]byte, error) {
	f := file[K]{Version: version}
	for _, group := range slices.Sorted(maps.Keys(keys)) {
		f.Keys = append(f.Keys, entry[K]{group, keys[group]})
	}
	return conf.Marshal(f)
}
