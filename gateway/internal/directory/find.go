package directory

import (
	"cmp"
	"strings"

	"example.com/iopsgw/sdk/mc"
)

// Find returns the user whom a name stands for, or nil. A name is a user's ID, their MCPTT ID or
// their MCData ID, each with or without "sip:" and the realm. A name that is written as it is stored comes first.
func (d *Directory) Find(realm, name string) *User {
	owner := func(uri string) *User {
		return cmp.Or(d.Owner(Identity{mc.MCPTT, mc.ServiceID(uri)}), d.Owner(Identity{mc.MCData, mc.ServiceID(uri)}))
	}
	rest, hasScheme := strings.CutPrefix(name, "sip:")
	short, inRealm := strings.CutSuffix(rest, "@"+realm)
	switch exact := cmp.Or(d.User(mc.UserID(name)), owner(name)); {
	case exact != nil:
		return exact
	case inRealm:
		return cmp.Or(owner("sip:"+rest), d.User(mc.UserID(short)))
	case hasScheme:
		return nil
	}
	return owner("sip:" + name + "@" + realm)
}

// SameAs returns the ID in a service of the user whom a name stands for. It returns "" if the name is such an ID already, or there is none.
func (d *Directory) SameAs(realm string, name Identity) mc.ServiceID {
	if d.Owner(name) != nil {
		return ""
	}
	switch u := d.Find(realm, string(name.ID)); {
	case u == nil:
		return ""
	case name.Service == mc.MCPTT:
		return u.MCPTTID
	default:
		return u.MCDataID
	}
}

// InService returns the names as IDs of a service. One that stands for no such ID is left as it is.
func (d *Directory) InService(realm string, service mc.Service, names []mc.ServiceID) (ids []mc.ServiceID) {
	for _, name := range names {
		ids = append(ids, cmp.Or(d.SameAs(realm, Identity{service, name}), name))
	}
	return ids
}
