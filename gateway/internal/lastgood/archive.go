// Package lastgood keeps a copy of the config that is in force, so that a site can start when its files have a fault.
//
// The copy is a zip file in the state directory. That gives each file a checksum, and lets an operator take the files out.
package lastgood

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// FileName is the name of the copy in the state directory.
const FileName = "last-good-config.zip"

const (
	version      = 1
	manifestName = "manifest.json"
	maxEntrySize = 64 << 20
)

// File is one file of a config.
type File struct {
	Content  []byte
	Modified time.Time
}

// Files are a config's files, by the names that it gives them. The config's own file is under its base name.
type Files map[string]File

// manifest is a stored format.
type manifest struct {
	Version int     `json:"version"`
	Config  string  `json:"config"` // see configName
	Files   []entry `json:"files"`
}

type entry struct {
	Name     string    `json:"name"`
	Entry    string    `json:"entry"` // in the zip file
	Modified time.Time `json:"modified"`
}

// configName is the path of a config as seen from its state directory, so that the two may be moved together.
func configName(stateDir, config string) string {
	stateDir, _ = filepath.Abs(stateDir) // these fail only without a working directory
	config, _ = filepath.Abs(config)
	if relative, err := filepath.Rel(stateDir, config); err == nil {
		config = relative
	}
	return filepath.ToSlash(config)
}

// pack gives the same bytes for the same files.
func pack(config string, files Files) ([]byte, error) {
	var packed bytes.Buffer
	archive, m := zip.NewWriter(&packed), manifest{Version: version, Config: config}
	add := func(name string, f File) error {
		header := &zip.FileHeader{Name: name, Method: zip.Store, Modified: f.Modified.UTC()}
		header.SetMode(0o600) // also once it is taken out
		w, err := archive.CreateHeader(header)
		if err == nil {
			_, err = w.Write(f.Content)
		}
		return err
	}
	for i, name := range slices.Sorted(maps.Keys(files)) {
		e := entry{name, fmt.Sprintf("%d-%s", i+1, filepath.Base(name)), files[name].Modified.UTC()}
		if err := add(e.Entry, files[name]); err != nil {
			return nil, err
		}
		m.Files = append(m.Files, e)
	}
	text, err := json.MarshalIndent(m, "", "  ")
	err = errors.Join(err, add(manifestName, File{Content: text}), archive.Close())
	return packed.Bytes(), err
}

// Read returns the files that were kept in stateDir for the config at that path.
// The error is fs.ErrNotExist if there is no copy, or if it is of another config.
func Read(stateDir, config string) (Files, error) {
	path := filepath.Join(stateDir, FileName)
	packed, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	files, of, err := unpack(packed)
	if err != nil {
		return nil, fmt.Errorf("%s: %s", path, err.Error()) // a missing entry must not look like a missing copy
	}
	if of != configName(stateDir, config) {
		return nil, fs.ErrNotExist
	}
	return files, nil
}

func unpack(packed []byte) (files Files, config string, err error) {
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		return nil, "", err
	}
	var m manifest
	text, err := readEntry(archive, manifestName)
	if err == nil {
		err = json.Unmarshal(text, &m)
	}
	if err != nil {
		return nil, "", err
	}
	if m.Version != version {
		return nil, "", fmt.Errorf("it has version %d, and this release reads version %d", m.Version, version)
	}
	files = Files{}
	for _, e := range m.Files {
		content, err := readEntry(archive, e.Entry)
		if err != nil {
			return nil, "", err
		}
		files[e.Name] = File{content, e.Modified}
	}
	return files, m.Config, nil
}

// readEntry reads to the end, which is where the checksum is compared.
func readEntry(archive *zip.Reader, name string) ([]byte, error) {
	i := slices.IndexFunc(archive.File, func(f *zip.File) bool { return f.Name == name })
	if i < 0 || archive.File[i].UncompressedSize64 > maxEntrySize {
		return nil, fmt.Errorf("%.80q is missing or too large", name)
	}
	r, err := archive.File[i].Open()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}
