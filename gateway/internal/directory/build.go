package directory

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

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

// Build checks users and groups, and takes them over. It gives users the service IDs that their groups need,
// and their groups' full IDs. The directory is of use only if there was no fault.
func Build(realm string, users []User, groups []Group, faults Faults) *Directory {
	d := &Directory{Users: users, Groups: groups}
	if len(users) > MaxUsers || len(groups) > MaxGroups {
		faults.Faultf("users", "at most %d users and %d groups are allowed", MaxUsers, MaxGroups)
		return d
	}
	d.users, d.owners, d.groups = make(map[mc.UserID]*User, len(users)), make(map[Identity]*User, len(users)), map[mc.GroupID]*Group{}
	b := &builder{
		faults: faults, realm: realm, d: d,
		byAddress: map[netip.Addr]*Group{}, byName: map[string][]*Group{}, hints: map[mc.GroupID]string{},
	}
	for i := range groups {
		b.list, b.index = "groups", i
		b.addGroup(&groups[i])
	}
	for i := range users {
		b.list, b.index = "users", i
		b.addUser(&users[i])
	}
	return d
}

type builder struct {
	faults    Faults
	realm     string
	d         *Directory
	byAddress map[netip.Addr]*Group
	byName    map[string][]*Group // by short name, in lower case
	hints     map[mc.GroupID]string

	// The user or group that is being checked.
	list  string
	index int
}

func (b *builder) faultf(key, format string, args ...any) {
	b.faults.Faultf(fmt.Sprintf("%s[%d].%s", b.list, b.index, key), format, args...)
}

func (b *builder) addGroup(g *Group) {
	b.uri("id", string(g.ID), "sip:fire@iops.example")
	switch other := b.byAddress[g.Address]; {
	case b.d.groups[g.ID] != nil:
		b.faultf("id", "the group %q is listed twice", g.ID)
	case !g.Address.IsMulticast() || g.Address.Is4In6() || g.Address.Zone() != "":
		b.faultf("address", "a multicast address is required, such as 239.10.0.1 or ff15::1")
	case other != nil && (isAllotted(g) || isAllotted(other)):
		b.faultf("address", "%s and %s would both have %s; give the newer of them another address", other.ID, g.ID, g.Address)
	case other != nil:
		b.faultf("address", "%s already belongs to %s; each group needs its own", g.Address, other.ID)
	}
	b.attributes(g.Attributes)
	name := strings.ToLower(ShortName(g.ID))
	b.d.groups[g.ID], b.byAddress[g.Address], b.byName[name] = g, g, append(b.byName[name], g)
}

// ValidID reports whether a user can have that ID, which must be fit for the user part of a SIP URI.
func ValidID(id mc.UserID) bool {
	return id != "" && id != "." && id != ".." && len(id) <= mc.MaxIDLength && !holdsAny(string(id), `"'&<>@:;,%?/\`)
}

func (b *builder) addUser(u *User) {
	sound := false
	switch {
	case u.ID == "":
		b.faultf("id", "an ID is required, such as engine1")
	case !ValidID(u.ID):
		b.faultf("id", "%.60q cannot be a SIP user name; use letters, digits, dots and dashes, with no spaces", u.ID)
	case b.d.users[u.ID] != nil:
		b.faultf("id", "the user %q is listed twice", u.ID)
	default:
		sound = true
	}
	b.d.users[u.ID] = u
	if b.memberships(u); sound { // or the ID's fault would be told again
		b.deriveIDs(u)
	}
	b.addIdentity("mcptt_id", Identity{mc.MCPTT, u.MCPTTID}, u)
	b.addIdentity("mcdata_id", Identity{mc.MCData, u.MCDataID}, u)
	if len(u.Agency) > maxText {
		b.faultf("agency", "longer than %d bytes", maxText)
	}
	b.attributes(u.Attributes)
	b.credentials(u)
}

func (b *builder) addIdentity(key string, id Identity, u *User) {
	if id.ID == "" {
		return
	}
	b.uri(key, string(id.ID), "sip:engine1@iops.example")
	if other := b.d.owners[id]; other != nil {
		b.faultf(key, "%q already belongs to %s", id.ID, other.ID)
	}
	b.d.owners[id] = u
}

// credentials leaves the user with digests, whichever was given. One who has none matches no password.
func (b *builder) credentials(u *User) {
	switch stored := u.Digests != (Digests{}); {
	case u.TokenOnly && (stored || u.Password != ""):
		b.faultf("token_only", "a user with token_only must have no password and no digests")
	case stored && u.Password != "":
		b.faultf("digests", "give a password or digests, not both")
	case stored:
		u.Digests.MD5 = b.digest("digests.md5", u.Digests.MD5, md5.Size)
		u.Digests.SHA256 = b.digest("digests.sha256", u.Digests.SHA256, sha256.Size)
	case u.Password != "":
		u.Digests = DigestsOf(u.ID, b.realm, u.Password)
	}
}

// DigestsOf returns what may be stored in place of a password.
func DigestsOf(user mc.UserID, realm string, password Secret) Digests {
	a1 := []byte(string(user) + ":" + realm + ":" + string(password))
	short, long := md5.Sum(a1), sha256.Sum256(a1)
	return Digests{MD5: Secret(hex.EncodeToString(short[:])), SHA256: Secret(hex.EncodeToString(long[:]))}
}

func (b *builder) digest(key string, digest Secret, size int) Secret {
	sum, err := hex.DecodeString(string(digest))
	if digest != "" && (err != nil || len(sum) != size) {
		b.faultf(key, "expected %d hexadecimal digits", 2*size)
	}
	return Secret(hex.EncodeToString(sum))
}

func (b *builder) memberships(u *User) {
	if len(u.Groups) > MaxUserGroups {
		b.faultf("groups", "at most %d groups are allowed", MaxUserGroups)
		return
	}
	for i, name := range u.Groups {
		if g, err := b.group(name); err != nil {
			b.faultf(fmt.Sprintf("groups[%d]", i), "%w", err)
		} else {
			u.Groups[i] = g.ID
		}
	}
	for i, name := range u.ReceiveOnly {
		if g, err := b.group(name); err != nil || g.Service != mc.MCData || !slices.Contains(u.Groups, g.ID) {
			b.faultf(fmt.Sprintf("receive_only[%d]", i), "%.80q is not one of this user's mcdata groups", name)
		} else {
			u.ReceiveOnly[i] = g.ID
		}
	}
}

// uri accepts only what needs no escaping in XML or in a header, so that its size there is known.
func (b *builder) uri(key, id, example string) {
	scheme, rest, _ := strings.Cut(id, ":")
	if scheme == "" || rest == "" || len(id) > mc.MaxIDLength || holdsAny(id, `"'&<>\`) {
		b.faultf(key, "%.60q is not a URI of at most %d bytes, such as %s", id, mc.MaxIDLength, example)
	}
}

func (b *builder) attributes(attributes map[string]string) {
	if len(attributes) > maxAttributes {
		b.faultf("attributes", "at most %d attributes are allowed", maxAttributes)
	}
	for name, value := range attributes {
		if len(name) > maxText || len(value) > maxText {
			b.faultf("attributes."+name, "a name or value may have at most %d bytes", maxText)
		}
	}
}

// holdsAny reports whether s holds white space, something unprintable or one of the characters.
func holdsAny(s, characters string) bool {
	return strings.ContainsAny(s, characters) || strings.ContainsFunc(s, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
}
