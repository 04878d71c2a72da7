package plugins

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"example.com/iopsgw/internal/atomicfile"
)

// The format of the JSON files in a plugin's folder of versions.
const versionsFormat = 1

// Only the gateway's user can enter the folder. The files in it are open
// to all, so that the gateway can read those that a command wrote as root.
const (
	folderMode = 0o700
	sharedMode = 0o644
)

func pluginsDir(stateDir string) string { return filepath.Join(stateDir, "plugins") }

// versionsPath returns the path of a file in a plugin's folder of versions.
func (o *Options) versionsPath(plugin, name string) string {
	path := filepath.Join(pluginsDir(o.StateDir), "versions", plugin, name)
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute // so that resolve leaves it alone
	}
	return path
}

// attachments are the config and tables that came with a module, where they are not the site's.
// They are kept in the state directory, since nothing but a person edits the site's config.
type attachments struct {
	Format   int             `json:"version"`
	Module   string          `json:"module"`             // they apply only to the module with this identity
	Config   json.RawMessage `json:"config,omitempty"`   // nil: the site's
	Replaces string          `json:"replaces,omitempty"` // the hash of the site's config; once that is edited, it wins
	Tables   []string        `json:"tables,omitempty"`   // those for which the site's config names no file
}

func (a *attachments) empty() bool { return a.Config == nil && a.Tables == nil }

func (o *Options) attachmentsPath(plugin string, r role) string {
	return o.versionsPath(plugin, string(r)+".json")
}

func (o *Options) attachedTablePath(plugin string, r role, table string) string {
	return o.versionsPath(plugin, string(r)+"."+table+".csv")
}

func (o *Options) readAttachments(plugin string, r role) (a attachments, err error) {
	if o.StateDir == "" {
		return a, nil
	}
	if err = readJSON(o.attachmentsPath(plugin, r), &a, &a.Format); isMissing(err) {
		return attachments{}, nil
	}
	return a, err
}

func (o *Options) writeAttachments(plugin string, r role, a attachments) error {
	if o.StateDir == "" {
		return nil
	}
	path := o.attachmentsPath(plugin, r)
	if a.Format = versionsFormat; !a.empty() {
		return writeJSON(path, a)
	}
	if err := os.Remove(path); !isMissing(err) {
		return err
	}
	return nil
}

// dropReplacedConfig forgets a module's own config when the site's is edited.
// Otherwise it would come back if that edit were undone.
func (o *Options) dropReplacedConfig(old, next *Spec, r role) error {
	before := configHash(old.settings(r).config)
	if before == configHash(next.settings(r).config) {
		return nil
	}
	a, err := o.readAttachments(next.Name, r)
	if err != nil || a.Replaces != before {
		return err
	}
	a.Config, a.Replaces = nil, ""
	return o.writeAttachments(next.Name, r, a)
}

// A version may be several files. While they are written, a marker keeps the
// gateway from loading a mixture. One that a killed command left is soon ignored.
const (
	markerFile     = "installing"
	markerLifetime = 30 * time.Second
)

func (o *Options) markInstalling(plugin string) (done func()) {
	path := o.versionsPath(plugin, markerFile)
	if o.StateDir == "" || os.WriteFile(path, nil, sharedMode) != nil { // with no folder, no gateway has run
		return func() {}
	}
	return func() { _ = os.Remove(path) }
}

func (o *Options) installing(plugin string) bool {
	if o.StateDir == "" {
		return false
	}
	info, err := os.Stat(o.versionsPath(plugin, markerFile))
	return err == nil && time.Since(info.ModTime()).Abs() < markerLifetime
}

// isMissing is also true if a folder on the way to a file is not a folder, as in a state directory that cannot be used.
func isMissing(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// readJSON reads a file into v, and checks the format that v then holds.
func readJSON(path string, v any, format *int) error {
	f := readFile(path)
	if f.err != nil {
		return f.err
	}
	if err := json.Unmarshal(f.content, v); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if *format != versionsFormat {
		return fmt.Errorf("%s has version %d, and this program reads version %d", path, *format, versionsFormat)
	}
	return nil
}

func writeJSON(path string, v any) error {
	text, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return writeShared(path, append(text, '\n'))
}

func writeShared(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), folderMode); err != nil {
		return err
	}
	return atomicfile.Write(path, content, sharedMode)
}
