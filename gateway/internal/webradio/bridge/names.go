package bridge

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// ChannelID is what the page calls a group or a person: the group's ID, or "@" and the user's. It serves for voice and for text.
type ChannelID string

func (b *Bridge) nameOf(service mc.Service, id mc.ServiceID) string {
	if u := b.site.Directory().Owner(directory.Identity{Service: service, ID: id}); u != nil {
		return string(u.ID)
	}
	return string(id)
}

func (b *Bridge) channelOf(service mc.Service, t client.Target) ChannelID {
	if t.Group != "" {
		return ChannelID(t.Group)
	}
	return ChannelID("@" + b.nameOf(service, t.User))
}

// title returns what the page shows for a channel.
func title(cfg *client.Config, id ChannelID) string {
	if i := slices.IndexFunc(cfg.Groups, func(g client.GroupConfig) bool { return ChannelID(g.ID) == id }); i >= 0 {
		return cmp.Or(cfg.Groups[i].Name, string(id))
	}
	return strings.TrimPrefix(string(id), "@")
}

func (b *Bridge) target(service mc.Service, id ChannelID) client.Target {
	name, isUser := strings.CutPrefix(string(id), "@")
	if !isUser {
		return client.Group(mc.GroupID(id))
	}
	if u := b.site.Directory().User(mc.UserID(name)); u != nil {
		for _, identity := range u.Identities() {
			if identity.Service == service {
				return client.User(identity.ID)
			}
		}
	}
	// The gateway is left to refuse it, so the answer does not tell who is on the roster.
	if !strings.Contains(name, ":") {
		name = "sip:" + name + "@" + b.client.Config().Realm
	}
	return client.User(mc.ServiceID(name))
}

// voiceTarget is target for the talk key, which must not take a floor that it cannot use.
func (b *Bridge) voiceTarget(id ChannelID) (client.Target, error) {
	if id == "" {
		return client.Target{}, errors.New("no group is chosen")
	}
	to := b.target(mc.MCPTT, id)
	if codec := b.codecOf(to); codec.BuiltIn() != nil {
		return to, fmt.Errorf("this call is in %s, which a browser cannot speak", codec)
	}
	return to, nil
}

// codecOf returns the codec of a call, or the one that this handset would set it up in.
func (b *Bridge) codecOf(to client.Target) audio.Codec {
	for _, call := range b.client.Calls() {
		if call.Target == to && call.Codec != "" {
			return audio.Codec(call.Codec)
		}
	}
	cfg := b.client.Config()
	return firstCodec(&cfg, to.Group)
}

func firstCodec(cfg *client.Config, group mc.GroupID) audio.Codec {
	codecs := cfg.MCPTT.Codecs
	for _, g := range cfg.Groups {
		if g.ID == group && len(g.Codecs) > 0 {
			codecs = g.Codecs
		}
	}
	return audio.Codec(append(slices.Clip(codecs), client.PCMU)[0])
}

// Codec returns the codec in which the page should send on a channel.
func (b *Bridge) Codec(id ChannelID) audio.Codec { return b.codecOf(b.target(mc.MCPTT, id)) }
