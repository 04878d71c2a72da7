package directory

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

// ShortName returns "fire" for sip:fire@iops.example.
func ShortName(id mc.GroupID) string {
	_, rest, _ := strings.Cut(string(id), ":")
	name, _, _ := strings.Cut(rest, "@")
	return name
}

func uriOf(name, realm string) string { return "sip:" + name + "@" + realm }

// CompleteGroups turns short names into IDs in the realm, and allots an address to each group that has none.
func CompleteGroups(realm string, groups []Group, ipv6 bool) {
	for i := range groups {
		g := &groups[i]
		if ValidID(mc.UserID(g.ID)) {
			g.ID = mc.GroupID(uriOf(string(g.ID), realm))
		}
		if !g.Address.IsValid() {
			g.Address = allot(g.ID, ipv6)
		}
	}
}

// allot derives an address from the ID alone. So it never moves, and every command and machine finds
// the same one with no state. Handsets store the result: this function must never change.
func allot(id mc.GroupID, ipv6 bool) netip.Addr {
	sum := sha256.Sum256([]byte(id))
	if ipv6 {
		return netip.AddrFrom16([16]byte(append([]byte{0xff, 0x15, 0, 0, 0, 0, 0, 0}, sum[:8]...)))
	}
	// Below 239.128 are the addresses that people choose, and in 239.255 those of local protocols such as SSDP.
	return netip.AddrFrom4([4]byte{239, 128 + sum[0]%127, sum[1], sum[2]})
}

func isAllotted(g *Group) bool { return g.Address == allot(g.ID, g.Address.Is6()) }

// group finds a group by its ID, or by its short name in any case. Of several with one short name, the realm's own is meant.
func (b *builder) group(name mc.GroupID) (*Group, error) {
	if g := b.d.groups[name]; g != nil {
		return g, nil
	}
	switch found := b.byName[strings.ToLower(string(name))]; len(found) {
	case 0:
		return nil, fmt.Errorf("no group %.80q is defined; %s", name, b.hint(name))
	case 1:
		return found[0], nil
	default:
		if g := b.d.groups[mc.GroupID(uriOf(string(name), b.realm))]; g != nil {
			return g, nil
		}
		return nil, fmt.Errorf("%.80q may be %s or %s; write the whole ID", name, found[0].ID, found[1].ID)
	}
}

// hint compares with every group, so it does so only for the first few mistakes: a roster may have one in each row.
func (b *builder) hint(name mc.GroupID) string {
	switch {
	case b.hints[name] != "" || len(b.hints) == maxHints || len(name) > mc.MaxIDLength:
	case strings.Contains(string(name), ":"):
		b.hints[name] = conf.Hint(name, slices.Sorted(maps.Keys(b.d.groups)))
	default:
		b.hints[name] = conf.Hint(string(name), slices.Sorted(maps.Keys(b.byName)))
	}
	return cmp.Or(b.hints[name], "check the config's groups")
}

// deriveIDs gives a user the service IDs that their groups need and that they lack.
func (b *builder) deriveIDs(u *User) {
	var derived mc.ServiceID
	for _, id := range u.Groups {
		g, own := b.d.groups[id], &u.MCPTTID
		if g != nil && g.Service == mc.MCData {
			own = &u.MCDataID
		}
		if g == nil || *own != "" {
			continue
		}
		if derived == "" {
			derived = mc.ServiceID(uriOf(string(u.ID), b.realm))
		}
		*own = derived
	}
}
