package gateway

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// What Provision lacks, for errors.Is.
var (
	ErrNoPassword = errors.New("the site stores only digests of the password")
	ErrNoServer   = errors.New("the SIP listener's address does not say where handsets reach the gateway")
	ErrNoKey      = errors.New("no key")
)

// Provisioning is what a handset needs beyond the site's config.
type Provisioning struct {
	Server   string                    // the gateway's SIP address; handset.server, or else sip.listen
	Address  netip.Addr                // the handset's own; see Provision
	Password string                    // checked against the directory; the directory's
	Keys     map[mc.GroupID]client.Key // of the encrypted groups
	// Minimal leaves out all that the site tells a running handset. A handset or a gateway of the first release needs the rest.
	Minimal bool
}

// Handsets returns the users for whom a handset can be provisioned: those who may use IOPS, and have a password and a service ID.
func (c *Config) Handsets() (users []mc.UserID) {
	for _, u := range c.file.Directory.Users {
		if u.MayUseIOPS && u.HasPassword() && len(u.Identities()) > 0 {
			users = append(users, u.ID)
		}
	}
	return users
}

// WithoutPassword returns the users who may use IOPS, but have no password, digests or token_only. They can only be invited.
func (c *Config) WithoutPassword() (users []mc.UserID) {
	for _, u := range c.file.Directory.Users {
		if u.MayUseIOPS && !u.TokenOnly && !u.HasPassword() {
			users = append(users, u.ID)
		}
	}
	return users
}

// LendPassword gives the users of WithoutPassword that password, in memory only. It is for a rehearsal, and must come before c is started.
func (c *Config) LendPassword(password string) {
	for _, id := range c.WithoutPassword() {
		u := c.file.Directory.User(id)
		u.Password = directory.Secret(password)
		u.Digests = directory.DigestsOf(id, c.file.Realm, u.Password)
	}
}

// EncryptedGroups returns the groups whose members need a key.
func (c *Config) EncryptedGroups() (groups []mc.GroupID) {
	for _, g := range c.file.Directory.Groups {
		if g.Handset.Encrypted {
			groups = append(groups, g.ID)
		}
	}
	return groups
}

// Provision returns the config of a user's handset (TS 23.180 annex A).
//
// A handset finds its own address unless p or the directory gives one. On IPv4 loopback it would find the gateway's,
// which the first release refuses. So there, unless p.Minimal, the user is given one that follows from their ID.
func (c *Config) Provision(user mc.UserID, p Provisioning) (client.Config, error) {
	u := c.file.Directory.Find(c.file.Realm, string(user))
	switch {
	case u == nil:
		return client.Config{}, fmt.Errorf("the site has no user %.80q; %s", user, conf.Hint(user, c.Handsets()))
	case !u.MayUseIOPS:
		return client.Config{}, fmt.Errorf("%s: may_use_iops is false", user)
	case u.TokenOnly:
		return client.Config{}, fmt.Errorf("%s: token_only is true, and the site has no token to give a handset", user)
	case !u.HasPassword():
		return client.Config{}, fmt.Errorf("%s has no password. For a radio in a browser, run: iopsgw invite %[1]s. "+
			"For a handset, put a password in the roster, run iopsgw reload, and provision again", user)
	}
	h := c.file.HandsetOf(u)
	h.Password = cmp.Or(p.Password, h.Password)
	err := errors.Join(c.checkPassword(u, h.Password), c.place(&h, p), c.giveKeys(&h, p.Keys))
	if err == nil {
		err = h.Check()
	}
	if err != nil {
		return client.Config{}, fmt.Errorf("%s: %w", user, err)
	}
	if p.Minimal {
		h = minimal(h)
	}
	return h, nil
}

// minimal keeps what a handset needs to reach the site, and the keys, which the site never has.
func minimal(full client.Config) client.Config {
	h := client.Config{
		Version: full.Version, Server: full.Server, Transport: full.Transport, Address: full.Address, PDN: full.PDN,
		Realm: full.Realm, ID: full.ID, Password: full.Password,
	}
	for _, g := range full.Groups {
		if g.Key != nil {
			h.Groups = append(h.Groups, client.GroupConfig{ID: g.ID, Key: g.Key, EncryptedOnly: true})
		}
	}
	return h
}

// loopbackAddress does not depend on the user's row, so a new row does not take the address of a file that was written before.
func (c *Config) loopbackAddress(user mc.UserID) netip.Addr {
	sum := sha256.Sum256([]byte(user))
	address := netip.AddrFrom4([4]byte{127, 1 + sum[0]%254, sum[1], 1 + sum[2]%254})
	if slices.ContainsFunc(c.file.Media.UENetworks, func(n netip.Prefix) bool { return n.Contains(address) }) {
		return address
	}
	n := 0x101 + slices.IndexFunc(c.file.Directory.Users, func(u directory.User) bool { return u.ID == user }) // a site with a narrow network
	return netip.AddrFrom4([4]byte{127, byte(n >> 16), byte(n >> 8), byte(n)})
}

func (c *Config) checkPassword(u *directory.User, password string) error {
	if password == "" {
		return ErrNoPassword
	}
	given, stored := directory.DigestsOf(u.ID, c.file.Realm, directory.Secret(password)), u.Digests
	if cmp.Or(stored.MD5, given.MD5) != given.MD5 || cmp.Or(stored.SHA256, given.SHA256) != given.SHA256 {
		return errors.New("the password is not the one that the site knows")
	}
	return nil
}

// place gives the handset the gateway's address and its own, and leaves it the groups of its IP version.
func (c *Config) place(h *client.Config, p Provisioning) error {
	listen := c.file.SIP.Listen
	if h.Transport == "tls" {
		listen = c.file.SIP.TLS.Listen
	}
	if h.Server = cmp.Or(p.Server, h.Server); h.Server == "" {
		if listen.Addr().IsUnspecified() || listen.Port() == 0 {
			return fmt.Errorf("%w: it is %v", ErrNoServer, listen)
		}
		h.Server = listen.String()
	}
	server, _ := netip.ParseAddr(h.Server) // a name leaves it invalid
	if withPort, err := netip.ParseAddrPort(h.Server); err == nil {
		server = withPort.Addr()
	}

	h.Address = cmp.Or(p.Address, h.Address).Unmap()
	if !h.Address.IsValid() && server.Is4() && server.IsLoopback() && !p.Minimal {
		h.Address = c.loopbackAddress(h.ID)
	}
	if family := cmp.Or(h.Address, server); family.IsValid() {
		h.Groups = slices.DeleteFunc(h.Groups, func(g client.GroupConfig) bool { return g.Address.Is4() != family.Is4() })
	}
	switch networks := c.file.Media.UENetworks; {
	case !h.Address.IsValid():
	case slices.Contains([]netip.Addr{server, listen.Addr(), c.file.Media.Listen.Addr()}, h.Address):
		return fmt.Errorf("%v is the gateway's address; a handset needs its own", h.Address)
	case !slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(h.Address) }):
		return fmt.Errorf("the address %v is outside media.ue_networks, %v", h.Address, networks)
	}
	return nil
}

func (c *Config) giveKeys(h *client.Config, keys map[mc.GroupID]client.Key) error {
	for i, g := range h.Groups {
		if !c.file.Directory.Group(g.ID).Handset.Encrypted {
			continue
		}
		key, ok := keys[g.ID]
		if !ok {
			return fmt.Errorf("%w for %s, which is encrypted", ErrNoKey, g.ID)
		}
		h.Groups[i].Key, h.Groups[i].EncryptedOnly = &key, true
	}
	return nil
}
