package directory

import (
	"cmp"
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

// Bounds on a directory.
const (
	MaxUsers      = 100_000
	MaxGroups     = 10_000
	MaxUserGroups = 128
	maxAttributes = 32
	maxHints      = 20
	maxText       = 255 // bytes in an attribute's name or value, or an agency
)

// Faults takes what is wrong with the value at a key, such as "users[2].groups[0]".
type Faults interface {
	Faultf(key, format string, args ...any)
}

// Build checks users and groups, and takes them over. The directory is of use only if there was no fault.
func Build(realm string, users []User, groups []Group, faults Faults) *Directory {
	b := builder{faults, &Directory{
		Users: users, Groups: groups,
		users: map[mc.UserID]*User{}, owners: map[Identity]*User{}, groups: map[mc.GroupID]*Group{},
	}, map[netip.Addr]*Group{}, map[mc.GroupID]string{}}

	if len(users) > MaxUsers || len(groups) > MaxGroups {
		b.Faultf("users", "at most %d users and %d groups are allowed", MaxUsers, MaxGroups)
		return b.d
	}
	for i := range groups {
		b.addGroup(fmt.Sprintf("groups[%d]", i), &groups[i])
	}
	for i := range users {
		key := fmt.Sprintf("users[%d]", i)
		b.addUser(key, &users[i])
		b.credentials(key, realm, &users[i])
		b.memberships(key, &users[i])
	}
	return b.d
}

type builder struct {
	Faults
	d         *Directory
	byAddress map[netip.Addr]*Group
	hints     map[mc.GroupID]string
}

func (b builder) addGroup(key string, g *Group) {
	b.uri(key+".id", string(g.ID), "sip:fire@iops.example")
	if b.d.groups[g.ID] != nil {
		b.Faultf(key+".id", "the group %q is listed twice", g.ID)
	}
	switch other := b.byAddress[g.Address]; {
	case !g.Address.IsMulticast() || g.Address.Is4In6() || g.Address.Zone() != "":
		b.Faultf(key+".address", "a multicast address is required, such as 239.10.0.1 or ff15::1")
	case other != nil:
		b.Faultf(key+".address", "%s already belongs to %s; each group needs its own", g.Address, other.ID)
	}
	b.attributes(key+".attributes", g.Attributes)
	b.d.groups[g.ID], b.byAddress[g.Address] = g, g
}

func (b builder) addUser(key string, u *User) {
	switch {
	case u.ID == "":
		b.Faultf(key+".id", "an ID is required, such as engine1")
	case len(u.ID) > mc.MaxIDLength || u.ID == "." || u.ID == ".." || holdsAny(string(u.ID), `"'&<>@:;,%?/\`):
		b.Faultf(key+".id", "%.60q cannot be a SIP user name; use letters, digits, dots and dashes", u.ID)
	case b.d.users[u.ID] != nil:
		b.Faultf(key+".id", "the user %q is listed twice", u.ID)
	}
	b.d.users[u.ID] = u
	for _, id := range u.Identities() {
		at := fmt.Sprintf("%s.%s_id", key, id.Service)
		b.uri(at, string(id.ID), "sip:engine1@iops.example")
		if other := b.d.owners[id]; other != nil {
			b.Faultf(at, "%q already belongs to %s", id.ID, other.ID)
		}
		b.d.owners[id] = u
	}
	if len(u.Agency) > maxText {
		b.Faultf(key+".agency", "longer than %d bytes", maxText)
	}
	b.attributes(key+".attributes", u.Attributes)
}

// credentials leaves the user with digests, whichever was given.
func (b builder) credentials(key, realm string, u *User) {
	switch stored := u.Digests != (Digests{}); {
	case u.TokenOnly && (stored || u.Password != ""):
		b.Faultf(key+".token_only", "such a user has no password and no digests")
	case u.TokenOnly:
	case stored && u.Password != "":
		b.Faultf(key+".digests", "give a password or digests, not both")
	case stored:
		u.Digests.MD5 = b.digest(key+".digests.md5", u.Digests.MD5, md5.Size)
		u.Digests.SHA256 = b.digest(key+".digests.sha256", u.Digests.SHA256, sha256.Size)
	case u.Password == "":
		b.Faultf(key+".password", "a password or digests are required")
	default:
		u.Digests = DigestsOf(u.ID, realm, u.Password)
	}
}

// DigestsOf returns what may be stored in place of a password.
func DigestsOf(user mc.UserID, realm string, password Secret) Digests {
	a1 := []byte(string(user) + ":" + realm + ":" + string(password))
	return Digests{
		MD5:    Secret(fmt.Sprintf("%x", md5.Sum(a1))),
		SHA256: Secret(fmt.Sprintf("%x", sha256.Sum256(a1))),
	}
}

func (b builder) digest(key string, digest Secret, size int) Secret {
	sum, err := hex.DecodeString(string(digest))
	if digest != "" && (err != nil || len(sum) != size) {
		b.Faultf(key, "expected %d hexadecimal digits", 2*size)
	}
	return Secret(hex.EncodeToString(sum))
}

func (b builder) memberships(key string, u *User) {
	if len(u.Groups) > MaxUserGroups {
		b.Faultf(key+".groups", "at most %d groups are allowed", MaxUserGroups)
		return
	}
	for i, id := range u.Groups {
		switch at, g := fmt.Sprintf("%s.groups[%d]", key, i), b.d.groups[id]; {
		case g == nil:
			b.Faultf(at, "no group %.80q is defined; %s", id, b.hint(id))
		case !slices.ContainsFunc(u.Identities(), func(i Identity) bool { return i.Service == g.Service }):
			b.Faultf(at, "%s is an %s group, so %s needs an %[2]s_id", id, g.Service, u.ID)
		}
	}
	for i, id := range u.ReceiveOnly {
		if g := b.d.groups[id]; g == nil || g.Service != mc.MCData || !slices.Contains(u.Groups, id) {
			b.Faultf(fmt.Sprintf("%s.receive_only[%d]", key, i), "%.80q is not one of this user's mcdata groups", id)
		}
	}
}

// hint compares with every group, so it does so only for the first few mistakes: a roster may have one in each row.
func (b builder) hint(id mc.GroupID) string {
	if b.hints[id] == "" && len(b.hints) < maxHints && len(id) <= mc.MaxIDLength {
		b.hints[id] = conf.Hint(id, slices.Sorted(maps.Keys(b.d.groups)))
	}
	return cmp.Or(b.hints[id], "check the config's groups")
}

// uri accepts only what needs no escaping in XML or in a header, so that its size there is known.
func (b builder) uri(key, id, example string) {
	scheme, rest, _ := strings.Cut(id, ":")
	if scheme == "" || rest == "" || len(id) > mc.MaxIDLength || holdsAny(id, `"'&<>\`) {
		b.Faultf(key, "%.60q is not a URI of at most %d bytes, such as %s", id, mc.MaxIDLength, example)
	}
}

func (b builder) attributes(key string, attributes map[string]string) {
	if len(attributes) > maxAttributes {
		b.Faultf(key, "at most %d attributes are allowed", maxAttributes)
	}
	for name, value := range attributes {
		if len(name) > maxText || len(value) > maxText {
			b.Faultf(key+"."+name, "a name or value may have at most %d bytes", maxText)
		}
	}
}

// holdsAny reports whether s holds white space, something unprintable or one of the characters.
func holdsAny(s, characters string) bool {
	return strings.ContainsAny(s, characters) || strings.ContainsFunc(s, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
}
