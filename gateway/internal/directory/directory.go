// Package directory holds the site's users and groups, and what each is
// authorised to do (TS 23.180 annex A).
package directory

import (
	"crypto/sha256"
	"encoding/hex"
	"log/slog"
	"net/netip"
	"slices"

	"example.com/iopsgw/sdk/mc"
)

// User is a user profile (table A.3-1). It is not changed once it is in a Directory.
type User struct {
	ID         mc.UserID         `koanf:"id" yaml:"id"`
	Password   Secret            `koanf:"password" yaml:"-"`
	Digests    Digests           `koanf:"digests" yaml:"-"`
	TokenOnly  bool              `koanf:"token_only" yaml:"token_only,omitempty"` // has neither
	Agency     mc.Agency         `koanf:"agency" yaml:"agency,omitempty"`
	MCPTTID    mc.ServiceID      `koanf:"mcptt_id" yaml:"mcptt_id,omitempty"`
	MCDataID   mc.ServiceID      `koanf:"mcdata_id" yaml:"mcdata_id,omitempty"`
	Groups     []mc.GroupID      `koanf:"groups" yaml:"groups,flow"`
	Attributes map[string]string `koanf:"attributes" yaml:"attributes,omitempty"`

	// ReceiveOnly lists the MCData groups in which the user may not transmit (table A.4-1).
	ReceiveOnly []mc.GroupID `koanf:"receive_only" yaml:"receive_only,flow,omitempty"`

	MayUseIOPS            bool `koanf:"may_use_iops" default:"true" yaml:"may_use_iops"`
	MaySetAvailability    bool `koanf:"may_set_availability" default:"true" yaml:"may_set_availability"`
	MayRequestPriority    bool `koanf:"may_request_priority" yaml:"may_request_priority"`
	MayUpgradeToEmergency bool `koanf:"may_upgrade_to_emergency" default:"true" yaml:"may_upgrade_to_emergency"`
	MayCancelAnyEmergency bool `koanf:"may_cancel_any_emergency" yaml:"may_cancel_any_emergency"`
	MayNotifyPrimary      bool `koanf:"may_notify_primary" yaml:"may_notify_primary"`

	Handset UserHandset `koanf:"handset" yaml:"handset,omitempty"`
}

// HasPassword reports whether the user has a password or its digests. Without one, no SIP digest is accepted as theirs.
func (u *User) HasPassword() bool { return u.Password != "" || u.Digests != (Digests{}) }

// Digests stand in for a password: the hashes of "ID:REALM:PASSWORD", in hex (RFC 7616 3.4.2).
type Digests struct {
	MD5    Secret `koanf:"md5"`
	SHA256 Secret `koanf:"sha256"`
}

// Secret is text that is never printed.
type Secret string

func (Secret) String() string { return "(secret)" }

// GoString hides the secret from %#v.
func (s Secret) GoString() string { return s.String() }

// LogValue hides the secret from slog.
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// MarshalText hides the secret from encoders.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// Group is a group's configuration (table A.4-1). It is not changed once it is in a Directory.
type Group struct {
	ID         mc.GroupID        `koanf:"id" yaml:"id"`
	Service    mc.Service        `koanf:"service" default:"mcptt" yaml:"service"`
	Address    netip.Addr        `koanf:"address" yaml:"address"`
	Attributes map[string]string `koanf:"attributes" yaml:"attributes,omitempty"`

	EmergencyCalls bool `koanf:"emergency_calls" default:"true" yaml:"emergency_calls"`
	SDS            bool `koanf:"sds" default:"true" yaml:"sds"`
	MaxSDSSize     uint `koanf:"max_sds_size" yaml:"max_sds_size,omitempty"` // octets of content; 0 is whatever fits a packet

	Handset GroupHandset `koanf:"handset" yaml:"handset,omitempty"`
}

// Identity is a user in one service. The same URI may name them in both.
type Identity struct {
	Service mc.Service
	ID      mc.ServiceID
}

// Own reports whether an identity is the user's. The one that it returns shares its text with the user, so that keeping it costs nothing.
func (u *User) Own(id Identity) (own Identity, ok bool) {
	if own = (Identity{mc.MCPTT, u.MCPTTID}); id.Service == mc.MCData {
		own = Identity{mc.MCData, u.MCDataID}
	}
	return own, own == id && id.ID != ""
}

// Identities returns the user's identity in each service that they have.
func (u *User) Identities() []Identity {
	all := []Identity{{mc.MCPTT, u.MCPTTID}, {mc.MCData, u.MCDataID}}
	return slices.DeleteFunc(all, func(i Identity) bool { return i.ID == "" })
}

// Fingerprint shows whether a user's credentials have changed. It is too short to test guesses with.
func (u *User) Fingerprint() string {
	sum := sha256.Sum256([]byte(u.Digests.MD5 + u.Digests.SHA256))
	return hex.EncodeToString(sum[:3])
}

// Visibility says who may see a user: everybody, or if Restricted only those excepted.
type Visibility struct {
	Restricted bool
	Except     []mc.ServiceID
}

// Includes reports whether a watcher may see the user.
func (v Visibility) Includes(watcher mc.ServiceID) bool {
	return !v.Restricted || slices.Contains(v.Except, watcher)
}

// Directory is an immutable, checked set of users and groups.
type Directory struct {
	Users  []User  `yaml:"users"`  // in the order given
	Groups []Group `yaml:"groups"` // likewise

	users  map[mc.UserID]*User
	owners map[Identity]*User
	groups map[mc.GroupID]*Group
}

// User returns the user with that IOPS MC ID, or nil.
func (d *Directory) User(id mc.UserID) *User { return d.users[id] }

// Owner returns the user whose identity it is, or nil.
func (d *Directory) Owner(id Identity) *User { return d.owners[id] }

// Group returns the group with that ID, or nil.
func (d *Directory) Group(id mc.GroupID) *Group { return d.groups[id] }
