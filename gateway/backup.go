package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/backup"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/hostnet"
	"example.com/iopsgw/gateway/internal/lastgood"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
)

// Backup writes one archive with the config at path, every file that it names, and its state directory.
// The gateway may be running. The archive holds the site's secrets. The warnings say what it lacks.
func Backup(ctx context.Context, path string, w io.Writer) (warnings []string, err error) {
	if path, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	c, fault := config.Load(path)
	if fault != nil {
		if c, err = loadLastGood(path, ""); err != nil || errors.Is(fault, os.ErrPermission) {
			return nil, fault
		}
		warnings = append(warnings, fmt.Sprint("the files have a fault, so the backup has the last good config in their place:\n", fault))
	}
	origin := backup.Origin{Realm: c.Realm, Release: api.Version(), Made: time.Now().UTC(), Variables: conf.Overrides[config.Config](config.EnvPrefix)}
	if origin.Variables != nil {
		warnings = append(warnings, "the backup does not hold the values of "+strings.Join(origin.Variables, ", "))
	}
	left, err := backup.Write(ctx, w, backup.Site{Origin: origin, Config: path, StateDir: c.StateDir, Read: c.FilesByPath(), Others: pluginFiles(c)})
	return append(warnings, left...), err
}

// pluginFiles returns the modules and tables that a config names.
func pluginFiles(c *config.Config) (names []string) {
	for _, p := range c.Plugins {
		names = slices.Concat(names, []string{p.Path, p.Shadow}, slices.Collect(maps.Values(p.Data)), slices.Collect(maps.Values(p.ShadowData)))
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" || strings.HasPrefix(name, "builtin:") })
}

// RestoreOptions say where a site is restored to.
type RestoreOptions struct {
	Dir      string // for the config and its files
	StateDir string // empty: below Dir
	Replace  bool   // move what is in the way to a folder beside it; without this, that is an error
}

// Restored tells of a site that has been unpacked.
type Restored struct {
	Realm, Release   string    // of the site, and of the program that made the backup
	Made             time.Time // when it did
	Config, StateDir string    // where they now are; StateDir is empty if the site has none
	Changes          []string  // the paths in the config that were changed
	SetAside         []string  // the folders that hold what was replaced
	ToDo             []string  // what the operator must see to on this machine
	Fault            error     // why the site would not start as it was backed up, or nil
}

// Restore unpacks an archive that Backup wrote, and checks the site. With an error nothing has been changed.
func Restore(ctx context.Context, archive string, o RestoreOptions) (*Restored, error) {
	a, err := backup.Open(ctx, archive)
	if err != nil {
		return nil, err
	}
	defer a.Close()
	done, err := a.Restore(ctx, backup.Target(o))
	if err != nil {
		return nil, err
	}
	r := &Restored{
		Realm: a.Realm, Release: a.Release, Made: a.Made,
		Config: done.Config, StateDir: done.StateDir, Changes: done.Changes, SetAside: done.SetAside,
	}
	if a.Variables != nil {
		r.ToDo = append(r.ToDo, "Set these variables as on the old machine, since the backup lacks their values: "+strings.Join(a.Variables, ", "))
	}
	c, err := Load(r.Config)
	if r.Fault = err; err != nil {
		return r, nil
	}
	r.ToDo = append(r.ToDo, needsOfMachine(c.file)...)
	if r.Fault = c.Check(); r.StateDir != "" && !lastgood.SameDir(c.file.StateDir, r.StateDir) {
		r.Fault = errors.Join(r.Fault, fmt.Errorf("set state_dir to %s, or the gateway starts without its bars and its record", r.StateDir))
	}
	return r, nil
}

// needsOfMachine says which of a config's addresses and interfaces this machine lacks.
func needsOfMachine(c *config.Config) (needs []string) {
	network := hostnet.New(hostnet.Options{Listeners: listeners(c), Interfaces: interfaces(c), Logger: slog.New(slog.DiscardHandler)})
	if needs = network.Warnings(); needs != nil {
		needs = append(needs, "Give this machine the old one's addresses and interfaces, or change those keys. "+
			"If you change the addresses, change them in the handsets, the certificates and the core network too")
	}
	if own := hostnet.Addresses(); len(c.Spare.Machines) > 0 && !slices.ContainsFunc(c.Spare.Machines, func(m netip.Addr) bool { return slices.Contains(own, m) }) {
		needs = append(needs, fmt.Sprintf("spare.machines is %v, and this machine has neither address", c.Spare.Machines))
	}
	return needs
}
