package config

import (
	"encoding/binary"
	"encoding/hex"
	"hash/fnv"
	"reflect"
	"slices"
	"sync"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// Profiles are what a config tells the running handsets. Nothing is kept for a user: a profile is made when it is asked for.
type Profiles struct {
	config *Config
	site   uint64                       // the hash of what all users share
	groups func() map[mc.GroupID]uint64 // and of each group
}

// Profiles returns the handsets' profiles.
func (c *Config) Profiles() *Profiles {
	return &Profiles{c, hashOf(body.Marshal(c.profileOf(&directory.User{}))), sync.OnceValue(func() map[mc.GroupID]uint64 {
		hashes := make(map[mc.GroupID]uint64, len(c.Directory.Groups))
		for i := range c.Directory.Groups {
			g := &c.Directory.Groups[i]
			hashes[g.ID] = hashOf(body.Marshal(&body.Profile{Groups: []body.ProfileGroup{c.profileGroup(groupOf(g))}}))
		}
		return hashes
	})}
}

// Of returns a user's whole profile, or nil if the site does not serve them.
func (p *Profiles) Of(user mc.UserID) *body.Profile {
	u := p.served(user)
	if u == nil {
		return nil
	}
	profile := p.config.profileOf(u)
	profile.Version = p.Version(user)
	return profile
}

// Version returns the version of a user's profile without making that, or "" if the site does not serve them.
// It depends only on the config, so it outlasts a restart and is the same on a spare.
func (p *Profiles) Version(user mc.UserID) body.ProfileVersion {
	u := p.served(user)
	if u == nil {
		return ""
	}
	b := binary.BigEndian.AppendUint64(make([]byte, 0, 256), p.site)
	b = append(append(append(append(b, u.MCPTTID...), ' '), u.MCDataID...), ' ')
	for _, may := range [...]bool{u.MaySetAvailability, u.MayRequestPriority, u.MayUpgradeToEmergency, u.MayCancelAnyEmergency} {
		b = appendBool(b, may)
	}
	for _, id := range u.Groups {
		b = appendBool(binary.BigEndian.AppendUint64(b, p.groups()[id]), slices.Contains(u.ReceiveOnly, id))
	}
	if !reflect.ValueOf(&u.Handset).Elem().IsZero() {
		conf.Flatten(u.Handset, func(key, value string) { b = append(append(append(append(b, key...), '='), value...), 0) })
		for _, id := range p.config.Directory.InService(p.config.Realm, mc.MCData, u.Handset.RefuseFrom) {
			b = append(append(b, id...), 0)
		}
	}
	return body.ProfileVersion(hex.EncodeToString(binary.BigEndian.AppendUint64(nil, hashOf(b))))
}

func (p *Profiles) served(user mc.UserID) *directory.User {
	if u := p.config.Directory.User(user); u != nil && u.MayUseIOPS && (u.MCPTTID != "" || u.MCDataID != "") {
		return u
	}
	return nil
}

// profileOf names what is told, so that nothing which is added to a handset's file, such as a secret, is sent by accident.
func (c *Config) profileOf(u *directory.User) *body.Profile {
	h := c.HandsetOf(u)
	h.MCData.RefuseFrom = c.Directory.InService(c.Realm, mc.MCData, h.MCData.RefuseFrom)
	p := &body.Profile{MCPTTID: h.MCPTTID, MCDataID: h.MCDataID, Settings: settingsOf(client.Config{
		MaySetAvailability: h.MaySetAvailability, MayUpgradeToEmergency: h.MayUpgradeToEmergency,
		MayCancelAnyEmergency: h.MayCancelAnyEmergency, MayRequestPriority: h.MayRequestPriority,
		Availability: h.Availability, MCPTT: h.MCPTT, MCData: h.MCData, Timers: h.Timers, Log: h.Log,
	})}
	for _, g := range h.Groups {
		p.Groups = append(p.Groups, c.profileGroup(g))
	}
	return p
}

func (c *Config) profileGroup(g client.GroupConfig) body.ProfileGroup {
	own := c.Directory.Group(g.ID).Handset
	return body.ProfileGroup{ID: g.ID, Service: g.Service, Address: g.Address, Settings: settingsOf(client.GroupConfig{
		Name: own.Name, EncryptedOnly: own.Encrypted, ManagementServer: g.ManagementServer, IdentityServer: g.IdentityServer,
		Codecs: g.Codecs, EmergencyCalls: g.EmergencyCalls, QueueSize: g.QueueSize, AskToJoin: g.AskToJoin,
		SDS: g.SDS, MayTransmit: g.MayTransmit, MaxSDSSize: g.MaxSDSSize, MaxSDSTime: g.MaxSDSTime,
	})}
}

func settingsOf(section any) (settings []body.Setting) {
	conf.Flatten(section, func(key, value string) { settings = append(settings, body.Setting{Key: key, Value: value}) })
	return settings
}

func hashOf(b []byte) uint64 {
	h := fnv.New64a()
	h.Write(b)
	return h.Sum64()
}

func appendBool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}
