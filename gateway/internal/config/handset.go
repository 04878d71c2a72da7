package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// Handset is what every provisioned handset is given.
type Handset struct {
	Server    string              `koanf:"server"` // as handsets reach it; sip.listen
	Transport string              `koanf:"transport"`
	PDN       client.PDN          `koanf:"pdn"`
	MCPTT     client.MCPTTConfig  `koanf:"mcptt"`
	MCData    client.MCDataConfig `koanf:"mcdata"`
	Timers    client.Timers       `koanf:"timers"`
	Log       []client.Metadata   `koanf:"log"`
}

// HandsetOf returns what the site's file says of a user's handset. Keys are not in that file.
func (c *Config) HandsetOf(u *directory.User) client.Config {
	site, own := c.Handset, u.Handset
	h := client.Config{
		Version: 1, Server: site.Server, Transport: site.Transport, Address: own.Address, PDN: site.PDN,
		Realm: c.Realm, ID: u.ID, Password: string(u.Password), MCPTTID: u.MCPTTID, MCDataID: u.MCDataID,
		MayUseIOPS: ifRefused(u.MayUseIOPS), MaySetAvailability: ifRefused(u.MaySetAvailability),
		MayUpgradeToEmergency: ifRefused(u.MayUpgradeToEmergency),
		MayCancelAnyEmergency: u.MayCancelAnyEmergency, MayRequestPriority: u.MayRequestPriority,
		Availability: client.Availability(own.Availability), MCPTT: site.MCPTT, MCData: site.MCData, Timers: site.Timers, Log: site.Log,
	}
	if len(own.Codecs) > 0 {
		h.MCPTT.Codecs = codecsOf(own.Codecs)
	}
	h.MCPTT.FloorPriority = *cmp.Or(own.FloorPriority, &site.MCPTT.FloorPriority)
	h.MCPTT.AskToAnswer = *cmp.Or(own.AskToAnswer, &site.MCPTT.AskToAnswer)
	h.MCPTT.MaxPrivateCalls = cmp.Or(own.MaxPrivateCalls, site.MCPTT.MaxPrivateCalls)
	h.MCData.RefuseFrom = slices.Concat(site.MCData.RefuseFrom, own.RefuseFrom)

	for i, id := range u.Groups {
		if !slices.Contains(u.Groups[:i], id) {
			g := groupOf(c.Directory.Group(id))
			g.MayTransmit = ifRefused(!slices.Contains(u.ReceiveOnly, id))
			h.Groups = append(h.Groups, g)
		}
	}
	return h
}

func groupOf(g *directory.Group) client.GroupConfig {
	h := g.Handset
	return client.GroupConfig{
		ID: g.ID, Service: g.Service, Address: g.Address, ManagementServer: h.ManagementServer, IdentityServer: h.IdentityServer,
		Codecs: codecsOf(h.Codecs), EmergencyCalls: ifRefused(g.EmergencyCalls), QueueSize: h.QueueSize, AskToJoin: h.AskToJoin,
		SDS: ifRefused(g.SDS), MaxSDSSize: int(g.MaxSDSSize), MaxSDSTime: h.MaxSDSTime,
	}
}

func codecsOf(names []directory.Codec) (codecs []client.Codec) {
	for _, name := range names {
		codecs = append(codecs, client.Codec(name))
	}
	return codecs
}

// ifRefused returns a permission that handsets grant unless told otherwise.
func ifRefused(permitted bool) *bool {
	if permitted {
		return nil
	}
	return new(false)
}

// checkHandset has the library judge each section by itself, on a stand-in user, so that a fault is told once.
func (c *Config) checkHandset(src *conf.Source) {
	check := func(section string, site Handset, u directory.User, groups ...client.GroupConfig) {
		u.ID, u.Password, u.MCPTTID, u.MCDataID = "user", "password", "sip:user", "sip:user"
		site.Server = "gateway"
		h := (&Config{Realm: "realm", Handset: site}).HandsetOf(&u)
		h.Groups = groups
		if err := h.Check(); err != nil {
			for fault := range strings.SplitSeq(err.Error(), "\n") {
				key, what, _ := strings.Cut(fault, ": ")
				if section != "handset" { // the keys of users and groups are flat
					key = key[strings.LastIndex(key, ".")+1:]
				}
				src.Faultf(section+"."+key, "%s", what)
			}
		}
	}
	if !reflect.ValueOf(c.Handset).IsZero() {
		check("handset", c.Handset, directory.User{})
	}
	for i, u := range c.Users {
		if !u.Handset.IsZero() {
			check(fmt.Sprintf("users[%d].handset", i), Handset{}, directory.User{Handset: u.Handset, MaySetAvailability: u.MaySetAvailability})
		}
	}
	for i, g := range c.Groups {
		if g.Handset.IsZero() {
			continue
		}
		section := fmt.Sprintf("groups[%d].handset", i)
		if g.Handset.Encrypted && g.Service != mc.MCPTT {
			src.Faultf(section+".encrypted", "only calls are encrypted, and this is an %v group", g.Service)
		}
		check(section, Handset{}, directory.User{},
			groupOf(&directory.Group{ID: "sip:group", Address: netip.IPv6LinkLocalAllNodes(), Handset: g.Handset}))
	}
}
