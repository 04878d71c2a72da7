package config

import (
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/roster"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

// buildDirectory takes the config's own users first, then the roster's, and then the visitors.
func (c *Config) buildDirectory(src *conf.Source, visitors []userFile) {
	var files []userFile
	sound := true
	if c.UsersFile != "" {
		file, err := c.files.get(c.UsersFile)
		f := userFile{key: "users_file", name: c.UsersFile}
		sound = f.read(src, file.Content, err)
		files = append(files, f)
	}
	if files = append(files, visitors...); !sound {
		c.Directory = directory.Build(c.Realm, c.Users, c.Groups, src)
		return
	}
	places := userPlaces{src: src, listed: len(c.Users), files: files}
	for _, f := range files {
		if len(c.Users) == 0 {
			c.Users = f.Users // spares a copy of what may be 100,000
		} else {
			c.Users = append(c.Users, f.Users...)
		}
		for _, w := range f.Warnings() {
			c.warnf("%s: %s", f.name, w)
		}
	}
	for _, f := range visitors {
		c.visitors += len(f.Users)
	}
	if len(c.Users) == 0 {
		src.Faultf("users", "at least one user is required, here or in users_file")
	}
	c.Directory = directory.Build(c.Realm, c.Users, c.Groups, places)
	if c.checkAgencies(places); src.Err() == nil {
		c.doubtUsers(places)
		c.doubtNames()
		if c.QoS != nil {
			c.warnings = append(c.warnings, c.QoS.Warnings(len(c.Users))...)
		}
		c.warnings = append(c.warnings, c.broadcastWarnings()...)
	}
}

// checkAgencies refuses two spellings of one agency. Names are compared exactly, so "Fire" would escape the rules for "fire".
func (c *Config) checkAgencies(faults userPlaces) {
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

// userFile is a file of users.
type userFile struct {
	*roster.Roster
	key    string // of the config, if one names the file
	name   string
	advice string // follows each fault of a user
}

// read takes the outcome of reading the file.
func (f *userFile) read(src *conf.Source, content []byte, err error) (sound bool) {
	if err != nil {
		src.Faultf(f.key, "%w", err)
		return false
	}
	var faults []error
	f.Roster, faults = roster.Read(content)
	for _, err := range faults {
		src.Faultf(f.key, "%s: %w", f.name, err)
	}
	return faults == nil
}

// userPlaces knows the place, in the config or in a roster, that each user came from.
type userPlaces struct {
	src    *conf.Source
	listed int // users in the config itself
	files  []userFile
}

// find returns the file of the directory's nth user and their index there, or nil if the config lists them.
func (p userPlaces) find(n int) (*userFile, int) {
	n -= p.listed
	for i := 0; n >= 0 && i < len(p.files); i++ {
		if n < len(p.files[i].Users) {
			return &p.files[i], n
		}
		n -= len(p.files[i].Users)
	}
	return nil, 0
}

// of says where a key of the directory's nth user stands.
func (p userPlaces) of(n int, key string) string {
	if f, i := p.find(n); f != nil {
		return f.name + ": " + f.Place(i, key)
	}
	return fmt.Sprintf("users[%d].%s", n, key)
}

func (p userPlaces) Faultf(key, format string, args ...any) {
	var user int
	var field string
	if _, err := fmt.Sscanf(key, "users[%d].%s", &user, &field); err == nil {
		if f, _ := p.find(user); f != nil {
			p.src.Faultf(f.key, "%s: %w%s", p.of(user, field), fmt.Errorf(format, args...), f.advice)
			return
		}
	}
	p.src.Faultf(key, format, args...)
}
