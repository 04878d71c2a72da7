package config

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/roster"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

// buildDirectory takes the config's own users first, and then the roster's.
func (c *Config) buildDirectory(src *conf.Source) {
	faults := userFaults{src: src, listed: len(c.Users), file: c.UsersFile, roster: &roster.Roster{}}
	if c.UsersFile != "" && !faults.readRoster(c.files) {
		c.Directory = directory.Build(c.Realm, c.Users, c.Groups, src)
		return
	}
	if c.Users = append(c.Users, faults.roster.Users...); len(c.Users) == 0 {
		src.Faultf("users", "at least one user is required, here or in users_file")
	}
	c.Directory = directory.Build(c.Realm, c.Users, c.Groups, faults)
	c.checkAgencies(faults)
}

// checkAgencies refuses two spellings of one agency. Names are compared exactly, so "Fire" would escape the rules for "fire".
func (c *Config) checkAgencies(faults userFaults) {
	first, seen := map[string]mc.Agency{}, map[mc.Agency]bool{}
	check := func(agency mc.Agency, key string, index int) {
		if seen[agency] {
			return
		}
		seen[agency] = true
		plain := strings.Trim(strings.ToLower(norm.NFKC.String(string(agency))), " .,;")
		if other, known := first[plain]; known {
			faults.Faultf(fmt.Sprintf(key, index), "%.60q and %.60q would be two agencies; spell them alike", agency, other)
		} else {
			first[plain] = agency
		}
	}
	for i := range c.Users {
		check(c.Users[i].Agency, "users[%d].agency", i)
	}
	for i, p := range c.Plugins {
		for _, agency := range p.Agencies {
			check(agency, "plugins[%d].agencies", i)
		}
	}
}

// Warnings returns what is probably a mistake, but is no reason to refuse the config: an agency's users may be added later.
func (c *Config) Warnings() (warnings []string) {
	staffed := map[mc.Agency]bool{}
	for i := range c.Users {
		staffed[c.Users[i].Agency] = true
	}
	delete(staffed, "")
	known := slices.Sorted(maps.Keys(staffed))
	for _, p := range c.Plugins {
		if i := slices.IndexFunc(p.Agencies, func(a mc.Agency) bool { return !staffed[a] }); i >= 0 {
			warnings = append(warnings, fmt.Sprintf("plugin %s decides for the agency %.60q, which no user has (%s)",
				p.Name, p.Agencies[i], conf.Hint(p.Agencies[i], known)))
		}
	}
	if c.QoS != nil {
		warnings = append(warnings, c.QoS.Warnings(len(c.Users))...)
	}
	return append(warnings, c.broadcastWarnings()...)
}

// userFaults reports a fault at the place, in the config or in the roster, that the user came from.
type userFaults struct {
	src    *conf.Source
	listed int // users in the config itself
	file   string
	roster *roster.Roster
}

func (f *userFaults) readRoster(from files) (sound bool) {
	file, err := from.get(f.file)
	if err != nil {
		f.src.Faultf("users_file", "%w", err)
		return false
	}
	var faults []error
	f.roster, faults = roster.Read(bytes.NewReader(file.Content))
	for _, err := range faults {
		f.src.Faultf("users_file", "%s: %w", f.file, err)
	}
	return faults == nil
}

func (f userFaults) Faultf(key, format string, args ...any) {
	var user int
	var field string
	if _, err := fmt.Sscanf(key, "users[%d].%s", &user, &field); err != nil || user < f.listed {
		f.src.Faultf(key, format, args...)
		return
	}
	f.src.Faultf("users_file", "%s: %s: %w", f.file, f.roster.Place(user-f.listed, field), fmt.Errorf(format, args...))
}
