package config

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/lastgood"
	"example.com/iopsgw/gateway/internal/roster"
	"example.com/iopsgw/internal/atomicfile"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

// Visitors are the users whom the console adds. They are in a roster of their own in the state
// directory, because only a person edits the site's files, and the packaged service could not.
const (
	visitorsName = "visiting-crews.csv"
	keptVisitors = "$state_dir/" + visitorsName // its name among the config's files
	maxVisitors  = 1000

	// An edit of the site's own files can clash with a visitor, whose file the operator may never have seen.
	removeVisitor = " (this is a visitor: remove them on the console's Visitors page, or edit that row)"
)

// VisitorsPath returns the visitors' file, or "" if there is no state directory to hold it.
func (c *Config) VisitorsPath() string {
	if c.StateDir == "" {
		return ""
	}
	return filepath.Join(c.StateDir, visitorsName)
}

// FilesByPath is Files, but with the visitors' file, which no key names, under its path.
func (c *Config) FilesByPath() lastgood.Files {
	files := maps.Clone(c.files.read)
	if file, found := files[keptVisitors]; found {
		delete(files, keptVisitors)
		files[c.VisitorsPath()] = file
	}
	return files
}

// Visitors returns the directory's last users, who come from that file.
func (c *Config) Visitors() []directory.User { return c.Users[len(c.Users)-c.visitors:] }

// readVisitors returns their file, or none.
func (c *Config) readVisitors(src *conf.Source) []userFile {
	file, isKept := c.files.read[keptVisitors]
	var err error
	if !isKept {
		if c.files.kept {
			return nil
		}
		if _, err := os.Stat(c.VisitorsPath()); errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if err != nil { // as when anyone but root runs check
			c.warnf("any visitors are left out: %v", err)
			return nil
		}
		file, err = readFile(c.VisitorsPath())
		c.files.read[keptVisitors] = file
	}
	if f := (userFile{name: c.VisitorsPath(), advice: removeVisitor}); f.read(src, file.Content, err) {
		return []userFile{f}
	}
	return nil
}

// A VisitorsChange adds visitors, or replaces those with the same ID, and removes others.
type VisitorsChange struct {
	Roster []byte                     // CSV or a workbook; may be nil
	Remove func(*directory.User) bool // may be nil
}

// A Draft is a config with other visitors, which are not stored yet. Its warnings name places in the uploaded roster.
type Draft struct{ *Config }

// DraftVisitors applies a change to the visitors' file as it is on disk. All else is as in c, so the
// change neither waits for the site's other files to be sound, nor brings edits in them into force.
func (c *Config) DraftVisitors(change VisitorsChange) (Draft, error) {
	if c.StateDir == "" {
		return Draft{}, errors.New("visitors are kept in the state directory, and the config has no state_dir")
	}
	stored, err := c.storedVisitors()
	if err != nil {
		return Draft{}, err
	}
	added := userFile{Roster: &roster.Roster{}, name: "the new crew"}
	if change.Roster != nil {
		if added.Roster, err = c.readCrew(change.Roster); err != nil {
			return Draft{}, err
		}
	}
	newRows := map[mc.UserID]*directory.User{}
	for i := range added.Users {
		newRows[added.Users[i].ID] = &added.Users[i]
	}
	stored.Remove(func(old *directory.User) bool {
		u := newRows[old.ID]
		if u != nil && !u.HasPassword() && !u.TokenOnly { // or a change of groups would cut their handset off
			u.Password, u.Digests = old.Password, old.Digests
		}
		return u != nil || change.Remove != nil && change.Remove(old)
	})
	all := slices.Concat(stored.Users, added.Users)
	if len(all) > maxVisitors {
		return Draft{}, fmt.Errorf("a site may have %d visitors, and this makes %d; put them into its own roster", maxVisitors, len(all))
	}
	text, err := roster.Write(all)
	if err != nil {
		return Draft{}, err
	}
	kept := maps.Clone(c.files.read)
	if kept[keptVisitors] = (lastgood.File{Content: text, Modified: time.Now()}); len(all) == 0 {
		delete(kept, keptVisitors)
	}
	next, err := load(c.path, files{read: kept, kept: true}, stored, added)
	return Draft{next}, err
}

func (c *Config) storedVisitors() (userFile, error) {
	f := userFile{Roster: &roster.Roster{}, name: c.VisitorsPath()}
	file, err := readFile(f.name)
	if errors.Is(err, fs.ErrNotExist) {
		return f, nil
	} else if err != nil {
		return f, err
	}
	var faults []error
	if f.Roster, faults = roster.Read(file.Content); faults != nil {
		return f, fmt.Errorf("%s: %w", f.name, faults[0])
	}
	return f, nil
}

func (c *Config) readCrew(data []byte) (*roster.Roster, error) {
	const maxShown = 20
	crew, faults := roster.Read(data)
	if faults == nil && len(crew.Users) == 0 {
		return nil, errors.New("the file has a header, but no users")
	}
	isVisitor := map[mc.UserID]bool{}
	for _, u := range c.Visitors() {
		isVisitor[u.ID] = true
	}
	for i := 0; i < len(crew.Users) && len(faults) < maxShown; i++ {
		if id := crew.Users[i].ID; c.Directory.User(id) != nil && !isVisitor[id] {
			faults = append(faults, fmt.Errorf("%s: %q is one of the site's own users; give the visitor another ID", crew.Place(i, "id"), id))
		}
	}
	return crew, errors.Join(faults[:min(len(faults), maxShown)]...)
}

// Store writes the visitors' file, and returns the config as a restart would find it.
func (d Draft) Store() (*Config, error) {
	next, err := LoadKept(d.path, d.files.read)
	if err != nil {
		return nil, err
	}
	path := d.VisitorsPath()
	if file, found := d.files.read[keptVisitors]; found {
		return next, atomicfile.Write(path, file.Content, 0o600)
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	atomicfile.SyncName(path)
	return next, nil
}
