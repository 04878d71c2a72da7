package gateway

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/lastgood"
)

// Boot is Load and Start for a site that must come up with nobody there. If the files have a fault, or a
// plugin cannot be loaded, it starts the last config that was in force, and a warning stands until a reload succeeds.
func Boot(path string, w io.Writer) (*Gateway, error) { return boot(path, "", w, Start) }

// BootPrimary is Boot for StartPrimary.
func BootPrimary(path string, w io.Writer) (*Primary, error) {
	return boot(path, primaryFolder, w, StartPrimary)
}

// pluginError is a start's failure that the last good config may not have. It would not mend a port that is taken.
type pluginError struct{ error }

func (e pluginError) Unwrap() error { return e.error }

// boot takes the service's folder within the state directory.
func boot[S any](path, folder string, w io.Writer, start func(*Config, io.Writer) (*S, error)) (*S, error) {
	c, fault := Load(path)
	if fault == nil {
		service, err := start(c, w)
		if _, ofPlugin := errors.AsType[pluginError](err); !ofPlugin {
			return service, err
		}
		fault = err
	}
	kept, err := loadLastGood(path, folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault
	}
	var service *S
	if err == nil {
		service, err = start(&Config{path: path, file: kept, fault: fault}, w)
	}
	if err != nil {
		return nil, fmt.Errorf("%w\nthe last good config cannot serve either: %w", fault, err)
	}
	return service, nil
}

// loadLastGood takes the first copy that it finds. If that is damaged it looks no further, since another could be older.
func loadLastGood(path, folder string) (*config.Config, error) {
	dirs := config.UsualStateDirs(path)
	if named := config.NamedStateDir(path); named != "" {
		dirs = append([]string{named}, dirs...)
	}
	for _, dir := range dirs {
		files, err := lastgood.Read(filepath.Join(dir, folder), path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		kept, err := config.LoadKept(path, files)
		if err == nil && !lastgood.SameDir(kept.StateDir, dir) { // the bars are in the directory where the copy is
			err = fmt.Errorf("the copy is in %s, but its state_dir names another folder", dir)
		}
		return kept, err
	}
	return nil, fs.ErrNotExist
}

// newLastGood returns what keeps the config of the service that has that folder within the state directory.
func newLastGood(c *Config, folder string) *lastgood.Writer {
	stateDir, others := c.file.StateDir, config.UsualStateDirs(c.path)
	if stateDir != "" {
		stateDir = filepath.Join(stateDir, folder)
	}
	for i := range others {
		others[i] = filepath.Join(others[i], folder)
	}
	return lastgood.NewWriter(stateDir, c.path, others)
}
