package body

import (
	"errors"
	"fmt"
	"net/netip"

	"example.com/iopsgw/sdk/mc"
)

const maxProfileVersion = 64

// ProfileVersion names the content of a user's profile. It changes when that does, and at no other time.
type ProfileVersion string

// ProfileRequest asks for a page of the authenticated user's profile.
type ProfileRequest struct {
	Have ProfileVersion `xml:"have,attr,omitempty"` // the one that the handset holds
	From uint32         `xml:"from,attr,omitempty"` // the last page's Next
}

// Profile is what the site says of a user's handset (annex A), or a page of that. It holds no password and no key.
type Profile struct {
	Version   ProfileVersion `xml:"version,attr"`
	Unchanged bool           `xml:"unchanged,attr,omitempty"` // the handset holds this version, so nothing else is given
	Next      uint32         `xml:"next,attr,omitempty"`      // where the next page begins, if there is one
	MCPTTID   mc.ServiceID   `xml:"mcptt-id,attr,omitempty"`
	MCDataID  mc.ServiceID   `xml:"mcdata-id,attr,omitempty"`
	Settings  []Setting      `xml:"setting"`
	Groups    []ProfileGroup `xml:"group"`
}

// ProfileGroup is one of the user's groups.
type ProfileGroup struct {
	ID       mc.GroupID `xml:"id,attr"`
	Service  mc.Service `xml:"service,attr"`
	Address  netip.Addr `xml:"address,attr"`
	Settings []Setting  `xml:"setting"`
}

// Setting is a key of a handset's file, with its value as that file has it. A list is its key repeated.
type Setting struct {
	Key   string `xml:"key,attr"`
	Value string `xml:"value,attr"`
}

func (*ProfileRequest) element() string { return "profile-request" }
func (*Profile) element() string        { return "profile" }

func (p *Profile) check() error {
	if p.Version == "" || len(p.Version) > maxProfileVersion {
		return fmt.Errorf("the version must have 1 to %d bytes", maxProfileVersion)
	}
	for _, g := range p.Groups {
		if g.Service == 0 || !g.Address.IsValid() {
			return errors.New("a group needs a service and an address")
		}
	}
	return nil
}

// Page returns as many of a whole profile's settings and then groups as fit in room bytes, and at least one.
// from counts those of the earlier pages.
func (p *Profile) Page(from uint32, room int) *Profile {
	page := &Profile{Version: p.Version, MCPTTID: p.MCPTTID, MCDataID: p.MCDataID, Next: ^uint32(0)}
	room -= len(Marshal(page))
	page.Next = 0
	empty := len(Marshal(&Profile{}))
	for i := from; i < uint32(len(p.Settings)+len(p.Groups)); i++ {
		var item Profile
		if n := uint32(len(p.Settings)); i < n {
			item.Settings = p.Settings[i : i+1]
		} else {
			item.Groups = p.Groups[i-n : i-n+1]
		}
		if room -= len(Marshal(&item)) - empty; room < 0 && i > from {
			page.Next = i
			break
		}
		page.Append(&item)
	}
	return page
}

// Append adds the settings and groups of the next page.
func (p *Profile) Append(page *Profile) {
	p.Settings, p.Groups = append(p.Settings, page.Settings...), append(p.Groups, page.Groups...)
}
