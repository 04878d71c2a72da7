// Package backup packs a site into one archive, and unpacks it on another machine.
//
// The archive is a zip file, so that an operator can take a file out with any tool:
//
//	backup.json   the manifest
//	site/         the config, and the files that it names
//	state/        the state directory
//
// An archive never says where on a machine a file goes. Those two folders go where the operator says.
package backup

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
	"time"
	"unicode"
)

const (
	version      = 1
	manifestName = "backup.json"

	siteFolder  = "site"
	stateFolder = "state"
	// outsideFolder is in siteFolder. It takes the files that were neither below the config's folder nor in the state directory.
	outsideFolder = "outside"
	// asidePrefix starts the name of a folder with what a restore has replaced.
	asidePrefix = "before-restore-"
)

// Bounds on an archive.
const (
	maxFiles     = 10_000
	maxTotalSize = 64 << 30
	maxTextSize  = 64 << 20 // of the manifest and of the config, which are read into memory
)

// Origin says where a backup comes from.
type Origin struct {
	Realm     string    `json:"realm"`
	Release   string    `json:"release"`
	Made      time.Time `json:"made"`
	Variables []string  `json:"variables,omitempty"` // those of the environment that overrode the config, without their values
}

// manifest is a stored format.
type manifest struct {
	Version int `json:"version"`
	Origin
	Config   string            `json:"config"`             // its entry
	StateDir string            `json:"state_dir,omitzero"` // where below the config's folder the state goes by default; empty if there is none
	Names    map[string]string `json:"names"`              // the entry of each file, by the name that the config gives it
	Files    []entry           `json:"files"`
}

type entry struct {
	Name     string    `json:"name"`
	Size     int64     `json:"size"`
	SHA256   string    `json:"sha256"`
	Modified time.Time `json:"modified"`
}

// split returns siteFolder or stateFolder, and the path in it.
func split(name string) (folder, rest string) {
	folder, rest, _ = strings.Cut(name, "/")
	return folder, filepath.FromSlash(rest)
}

// checkName refuses a name that could lead out of a folder, or steer a terminal.
func checkName(name string) error {
	if !fs.ValidPath(name) || !filepath.IsLocal(name) || strings.Contains(name, `\`) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("the name %.200q is not a plain path inside a folder", name)
	}
	return nil
}

// check is made of every manifest that is written, too. So no backup is made that a restore would refuse.
func (m *manifest) check() error {
	if len(m.Files) > maxFiles {
		return fmt.Errorf("there are %d files, over the limit of %d", len(m.Files), maxFiles)
	}
	listed, total := map[string]bool{}, int64(0)
	for _, e := range m.Files {
		if err := checkName(e.Name); err != nil {
			return err
		}
		switch folder, rest := split(e.Name); {
		case rest == "" || folder != siteFolder && (folder != stateFolder || m.StateDir == ""):
			return fmt.Errorf("%.200q belongs to neither the site nor its state", e.Name)
		case listed[e.Name]:
			return fmt.Errorf("%.200q is listed twice", e.Name)
		case e.Size < 0 || e.Size > maxTotalSize-total:
			return fmt.Errorf("the files have more than the limit of %d GiB", maxTotalSize>>30)
		case e.Name == m.Config && e.Size > maxTextSize:
			return fmt.Errorf("the config has more than the limit of %d MiB", maxTextSize>>20)
		}
		listed[e.Name], total = true, total+e.Size
	}
	if !listed[m.Config] || path.Dir(m.Config) != siteFolder {
		return errors.New("it lists no config")
	}
	for _, name := range m.Names {
		if !listed[name] {
			return fmt.Errorf("the config needs %.200q, which is not listed", name)
		}
	}
	if m.StateDir != "" {
		return checkName(m.StateDir)
	}
	return nil
}

// within returns a path as seen from dir, and whether it is below dir. Both are absolute.
func within(dir, path string) (string, bool) {
	relative, err := filepath.Rel(dir, path)
	return filepath.ToSlash(relative), err == nil && filepath.IsLocal(relative)
}

// resolve returns the file that a config in dir means by a name.
func resolve(dir, name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(dir, name)
}
