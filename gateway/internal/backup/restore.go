package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/eventlog"
)

// Target says where a site goes.
type Target struct {
	Dir      string // the config's folder
	StateDir string // empty: below Dir
	Replace  bool   // set aside whatever is in the way
}

// Restored says what a restore did. Its paths are absolute.
type Restored struct {
	Config, StateDir string
	Changes          []string // to the config's paths
	SetAside         []string // the folders that hold what was replaced
}

// Restore unpacks the site. If it fails, it puts back what was there.
func (a *Archive) Restore(ctx context.Context, to Target) (done Restored, err error) {
	site, state := &folder{}, &folder{}
	if site.path, err = filepath.Abs(to.Dir); err != nil {
		return done, err
	}
	if to.StateDir == "" {
		to.StateDir = filepath.Join(site.path, a.StateDir)
	}
	if a.StateDir != "" {
		if state.path, err = filepath.Abs(to.StateDir); err != nil {
			return done, err
		}
	}
	folders := map[string]*folder{siteFolder: site, stateFolder: state}
	locate := func(entry string) string {
		folder, rest := split(entry)
		return filepath.Join(folders[folder].path, rest)
	}
	done = Restored{Config: locate(a.Config), StateDir: state.path}

	var changes undoList
	defer state.close()
	defer site.close()
	defer func() {
		if err != nil {
			err = changes.undo(err)
		}
	}()
	if err := a.makeRoom(site, state, to.Replace, &changes); err != nil {
		return done, err
	}
	for _, f := range []*folder{site, state} {
		if f.aside != "" && !slices.Contains(done.SetAside, f.aside) {
			done.SetAside = append(done.SetAside, f.aside)
		}
	}

	// The config is last, so that a restore that a power cut has ended does not look whole.
	var config entry
	for _, e := range a.Files {
		if folder, rest := split(e.Name); e.Name == a.Config {
			config = e
		} else if err := folders[folder].write(rest, e.Modified, func(w io.Writer) error { return a.extract(ctx, w, e) }); err != nil {
			return done, err
		}
	}
	var text bytes.Buffer
	if err := a.extract(ctx, &text, config); err != nil {
		return done, err
	}
	places := map[string]string{}
	for name, entry := range a.Names {
		places[name] = locate(entry)
	}
	var edited []byte
	edited, done.Changes = repoint(text.Bytes(), site.path, state.path, places)
	return done, site.write(filepath.Base(done.Config), config.Modified, func(w io.Writer) error {
		_, err := w.Write(edited)
		return err
	})
}

// signsOfState are the names of which a state directory has at least one.
var signsOfState = []string{store.FileName, eventlog.AuditFile, "primary"}

// makeRoom opens both folders, and clears the way or says what is in it.
// All of the old state is in the way, since a mixture of two states would be neither.
func (a *Archive) makeRoom(site, state *folder, replace bool, changes *undoList) error {
	if err := site.open(changes); err != nil {
		return err
	}
	site.shared = site.isSharedWithGroup()
	var oldState, oldFiles []string
	if state.path != "" {
		err := state.open(changes)
		if err == nil {
			err = state.lock()
		}
		if err == nil {
			oldState, err = state.names()
		}
		if err != nil {
			return err
		}
		if len(oldState) > 0 && !slices.ContainsFunc(signsOfState, state.has) {
			return fmt.Errorf("%s holds files, such as %s, and is not a gateway's state directory; name another with --state-dir", state.path, oldState[0])
		}
	}
	for _, e := range a.Files {
		if folder, rest := split(e.Name); folder == siteFolder && site.has(rest) {
			oldFiles = append(oldFiles, rest)
		}
	}
	if len(oldFiles)+len(oldState) > 0 && !replace {
		return inTheWay(site, oldFiles, state, oldState)
	}
	aside := asidePrefix + time.Now().UTC().Format("20060102T150405.000Z")
	if err := site.setAside(oldFiles, aside); err != nil {
		return err
	}
	return state.setAside(oldState, aside)
}

func inTheWay(site *folder, oldFiles []string, state *folder, oldState []string) error {
	var found []string
	if len(oldFiles) > 0 {
		found = append(found, fmt.Sprintf("%s already has %s", site.path, strings.Join(oldFiles, ", ")))
	}
	if len(oldState) > 0 {
		found = append(found, state.path+" already holds a gateway's state")
	}
	return errors.New(strings.Join(found, "\n") + "\nNothing was changed. Choose another folder, or give --replace, which sets the old files aside")
}
