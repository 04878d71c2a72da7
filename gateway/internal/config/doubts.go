package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/sheet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/sdk/policy"
)

const (
	maxWarnings = 20  // shown; the rest are counted
	maxCompared = 200 // agencies, which are compared each with each
)

// Warnings returns what is probably a mistake, but is no reason to refuse the config.
func (c *Config) Warnings() []string { return c.WarningsSince(&Config{}) }

// WarningsSince returns the warnings that an earlier config did not have.
func (c *Config) WarningsSince(earlier *Config) []string {
	known := map[string]bool{}
	for _, w := range earlier.warnings {
		known[w] = true
	}
	warnings := slices.DeleteFunc(slices.Clone(c.warnings), func(w string) bool { return known[w] })
	if more := len(warnings) - maxWarnings; more > 0 {
		return append(warnings[:maxWarnings], fmt.Sprintf("the config has %d more warnings", more))
	}
	return warnings
}

func (c *Config) warnf(format string, args ...any) {
	c.warnings = append(c.warnings, fmt.Sprintf(format, args...))
}

// warnOfUsers gives one warning for all the users of whom doubt says something, with the place of the first.
func (c *Config) warnOfUsers(places userPlaces, key string, doubt func(*directory.User) string) {
	first, more := "", 0
	for i := range c.Users {
		switch text := doubt(&c.Users[i]); {
		case text == "":
		case first == "":
			first = places.of(i, key) + ": " + text
		default:
			more++
		}
	}
	if more > 0 {
		c.warnf("%s (%d more like it)", first, more)
	} else if first != "" {
		c.warnf("%s", first)
	}
}

// doubtUsers compares the users with each other, and with the groups. Each pass is linear.
func (c *Config) doubtUsers(places userPlaces) {
	d := c.Directory
	c.warnOfUsers(places, "id", alike(func(u *directory.User) string { return string(u.ID) },
		func(id string) bool { return d.User(mc.UserID(id)) != nil }))
	for _, service := range []mc.Service{mc.MCPTT, mc.MCData} {
		c.warnOfUsers(places, service.String()+"_id", alike(func(u *directory.User) string { return c.givenID(u, service) },
			func(id string) bool {
				return d.Owner(directory.Identity{Service: service, ID: mc.ServiceID(id)}) != nil
			}))
	}
	c.warnOfUsers(places, "groups", func(u *directory.User) string {
		if u.MayUseIOPS && !u.MayNotifyPrimary && u.MCPTTID == "" && u.MCDataID == "" {
			return fmt.Sprintf("%q has no groups and no service ID, and so can talk to nobody", u.ID)
		}
		return ""
	})
	c.doubtAgencies(places)

	byName := map[string]mc.GroupID{}
	for _, g := range c.Groups {
		name := plainID(string(g.ID))
		if other := byName[name]; other != "" {
			c.warnf("%+q and %+q look alike, but are two groups", other, g.ID)
		}
		byName[name], byName[strings.ToLower(directory.ShortName(g.ID))] = g.ID, g.ID
	}
	c.warnOfUsers(places, "groups", func(u *directory.User) (ticked string) {
		for name, value := range u.Attributes {
			if yes, _ := policy.ParseYesNo(value); yes && len(u.Groups) == 0 && byName[name] != "" && (ticked == "" || name < ticked) {
				ticked = name
			}
		}
		if ticked == "" {
			return ""
		}
		return fmt.Sprintf("the yes under %q does not put %q into that group; list it under groups", ticked, u.ID)
	})
}

// givenID returns a user's service ID, unless it follows from their ID: that is compared already.
func (c *Config) givenID(u *directory.User, service mc.Service) string {
	id := string(u.MCPTTID)
	if service == mc.MCData {
		id = string(u.MCDataID)
	}
	if name, realm, _ := strings.Cut(strings.TrimPrefix(id, "sip:"), "@"); name == string(u.ID) && realm == c.Realm {
		return ""
	}
	return id
}

// plainID keeps punctuation, since 1-11 and 11-1 are two call signs.
func plainID(id string) string { return strings.ToLower(sheet.Plain(id)) }

// alike finds an ID that differs from another only by case or by look-alike characters. It stores only those that are not plain.
func alike(idOf func(*directory.User) string, exists func(string) bool) func(*directory.User) string {
	seen := map[string]string{}
	return func(u *directory.User) string {
		id := idOf(u)
		plain := plainID(id)
		if plain == id {
			return ""
		}
		other := seen[plain]
		if seen[plain] = id; exists(plain) {
			other = plain
		} else if other == "" {
			return ""
		}
		return fmt.Sprintf("%+q and %+q look alike, but are two users; rename or delete one", id, other)
	}
}

// doubtAgencies finds a slip that makes a second agency, whose users escape the rules for the first.
func (c *Config) doubtAgencies(places userPlaces) {
	staff := c.staff()
	names := slices.Sorted(maps.Keys(staff))
	slices.SortStableFunc(names, func(a, b mc.Agency) int { return staff[b] - staff[a] })
	meant, byFold := map[mc.Agency]mc.Agency{}, map[string]mc.Agency{}
	for i, name := range names {
		folded := sheet.Fold(string(name))
		if other, seen := byFold[folded]; seen {
			meant[name] = other
			continue
		}
		byFold[folded] = name
		if staff[name] > 1 || i >= maxCompared {
			continue
		}
		if j := slices.IndexFunc(names[:i], func(other mc.Agency) bool { return isSlip(folded, sheet.Fold(string(other))) }); j >= 0 {
			meant[name] = names[j]
		}
	}
	c.warnOfUsers(places, "agency", func(u *directory.User) string {
		if meant[u.Agency] == "" {
			return ""
		}
		return fmt.Sprintf("%.60q and %.60q are read as two agencies; if they are one, spell them alike", u.Agency, meant[u.Agency])
	})
}

// staff counts the users of each agency.
func (c *Config) staff() map[mc.Agency]int {
	staff := map[mc.Agency]int{}
	for i := range c.Users {
		staff[c.Users[i].Agency]++
	}
	delete(staff, "")
	return staff
}

// isSlip reports whether two names differ by two letters that are swapped, or by one that is missing inside.
// Other small differences are usual between real names, such as "ems" and "emt", or "fire" and "fire2".
func isSlip(a, b string) bool {
	const shortest = 4
	if len(a) > len(b) {
		a, b = b, a
	}
	i := 0
	for i < len(a) && a[i] == b[i] {
		i++
	}
	if len(b) < shortest || i == 0 || i == len(a) || !unicode.IsLetter(rune(b[i])) {
		return false
	}
	return a[i:] == b[i+1:] || len(a) == len(b) && i+1 < len(a) && a[i] == b[i+1] && a[i+1] == b[i] && a[i+2:] == b[i+2:]
}
