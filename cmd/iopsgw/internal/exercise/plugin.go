package exercise

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/cmd/iopsgw/internal/provision"
	"example.com/iopsgw/cmd/iopsgw/internal/radio"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/policies"
)

const builtinPrefix = "builtin:"

func readModule(src *conf.Source, from string) ([]byte, error) {
	if name, builtin := strings.CutPrefix(from, builtinPrefix); builtin {
		wasm, err := fs.ReadFile(policies.FS, name+".wasm")
		if err != nil {
			return nil, fmt.Errorf("there is no %.80s", from)
		}
		return wasm, nil
	}
	if from == "" {
		return nil, errors.New("name the new module with from: a file, or builtin:NAME")
	}
	return os.ReadFile(src.Resolve(from))
}

// pathOf returns a plugin's path in the config, or nil.
func (s *site) pathOf(name string) *yaml.Node {
	for _, plugin := range cmp.Or(get(s.tree, "plugins"), &yaml.Node{}).Content {
		if identity(plugin) == name {
			return get(plugin, "path")
		}
	}
	return nil
}

func (s *site) copyOf(name string) string { return filepath.Join(s.dir, filepath.Base(name)+".wasm") }

// install writes a plugin's copy, and returns its hash.
func (s *site) install(name, from string) (string, error) {
	wasm, err := readModule(s.src, from)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%x", sha256.Sum256(wasm)), provision.WriteSecret(s.copyOf(name), wasm)
}

// swap replaces a plugin's file as an operator would, and waits until the gateway has found and loaded it.
func (s *site) swap(ctx context.Context, name, from string) error {
	s.swaps.Skip()
	hash, err := s.install(name, from)
	if err != nil {
		return err
	}
	var loaded radio.Pattern
	if err := loaded.UnmarshalText(fmt.Appendf(nil, "plugin-loaded plugin=%q hash~%.12s", name, hash)); err != nil {
		return err
	}
	if s.primary != nil { // it watches the same file
		return expect(ctx, &s.swaps, []radio.Pattern{loaded, loaded})
	}
	return expect(ctx, &s.swaps, []radio.Pattern{loaded})
}
