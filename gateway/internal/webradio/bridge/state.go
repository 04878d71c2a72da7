package bridge

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const maxNotices = 5

// State is all that the page shows, except for the texts.
type State struct {
	Run     int64     `json:"run"` // differs for each bridge
	User    mc.UserID `json:"user"`
	Realm   string    `json:"realm"`
	OnAir   bool      `json:"on_air"`
	Problem string    `json:"problem,omitzero"` // why not, if that is known

	Channels   []Channel `json:"channels"` // the user's voice groups, and then their private calls
	TextGroups []Channel `json:"text_groups"`
	MayText    bool      `json:"may_text"`
	Key        Key       `json:"key"`
	Tracks     []*Track  `json:"tracks"` // nil for one that is silent
	People     *People   `json:"people,omitzero"`
	Notices    []Notice  `json:"notices"`

	Emergencies  []Emergency `json:"emergencies"`
	Raised       CommandID   `json:"raised,omitzero"` // the last press of the emergency key that Emergencies take into account
	MayCancelAny bool        `json:"may_cancel_any,omitzero"`
}

// Channel is a group, or a private call.
type Channel struct {
	ID       ChannelID         `json:"id"`
	Name     string            `json:"name"`
	Codec    audio.Codec       `json:"codec,omitzero"`
	Others   *int              `json:"others,omitzero"` // who are in the group, if the gateway tells
	Call     client.CallState  `json:"call,omitzero"`
	Floor    client.FloorState `json:"floor,omitzero"`
	Talker   string            `json:"talker,omitzero"`
	Position int               `json:"position,omitzero"` // in the floor's queue
	Unusable string            `json:"unusable,omitzero"` // why the user cannot take part
}

// Track says whose voice is on one of the browser's tracks.
type Track struct {
	Burst     int       `json:"burst"`
	Channel   ChannelID `json:"channel"`
	Talker    string    `json:"talker,omitzero"`
	Emergency bool      `json:"emergency,omitzero"`
}

// Emergency is one that is open, or the user's own that was refused.
type Emergency struct {
	User       string                `json:"user"`
	Own        bool                  `json:"own,omitzero"`
	Channel    ChannelID             `json:"channel"`
	Name       string                `json:"name"` // of the channel
	State      client.EmergencyState `json:"state"`
	Pressed    int64                 `json:"pressed"` // changes when the alarm should sound again
	Cancelling bool                  `json:"cancelling,omitzero"`
	Location   *api.Location         `json:"location,omitzero"`
	By         string                `json:"by,omitzero"`
	Reason     string                `json:"reason,omitzero"`
}

// Notice is something to show once.
type Notice struct {
	Number int    `json:"number"`
	Text   string `json:"text"`
}

// State returns how things stand, and a channel that is closed when that or a text has changed.
func (b *Bridge) State() (State, <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	cfg := b.client.Config()
	s := State{
		Run: b.downlink.epoch.UnixMilli(), User: cfg.ID, Realm: cfg.Realm, MayText: cfg.MCDataID != "", MayCancelAny: cfg.MayCancelAnyEmergency,
		Key: b.key.Key, People: b.peopleShown(), Notices: append([]Notice{}, b.notices...), Raised: b.raised,
		TextGroups: []Channel{}, Emergencies: []Emergency{},
	}
	main := mc.MCPTT
	if cfg.MCPTTID == "" {
		main = mc.MCData
	}
	lost, known := b.lost[main]
	if problem := cmp.Or(lost, b.link); problem != nil {
		s.Problem = problem.Error()
	}
	s.OnAir, s.Channels = known && s.Problem == "", b.channels(&cfg)
	for _, g := range cfg.Groups {
		if g.Service == mc.MCData {
			s.TextGroups = append(s.TextGroups, Channel{ID: ChannelID(g.ID), Name: title(&cfg, ChannelID(g.ID))})
		}
	}
	for i := range b.downlink.tracks {
		var shown *Track
		if t := &b.downlink.tracks[i]; t.playing() {
			shown = &Track{t.burst.number, b.channelOf(mc.MCPTT, t.burst.target), b.nameOf(mc.MCPTT, t.burst.talker), t.burst.urgent}
		}
		s.Tracks = append(s.Tracks, shown)
	}
	emergencies := b.client.Emergencies()
	if b.refused != nil {
		emergencies = append(emergencies, *b.refused)
	}
	for _, e := range emergencies {
		channel := b.channelOf(mc.MCPTT, e.Target)
		s.Emergencies = append(s.Emergencies, Emergency{
			User: b.nameOf(mc.MCPTT, e.User), Own: e.User == cfg.MCPTTID, Channel: channel, Name: title(&cfg, channel), State: e.State,
			Pressed: e.Pressed.UnixMilli(), Cancelling: e.Cancelling, Location: (*api.Location)(e.Location), By: e.By, Reason: e.Reason,
		})
	}
	return s, b.news
}

func (b *Bridge) channels(cfg *client.Config) []Channel {
	all := []Channel{}
	for _, g := range cfg.Groups {
		if g.Service != mc.MCPTT {
			continue
		}
		c := Channel{ID: ChannelID(g.ID), Name: title(cfg, ChannelID(g.ID)), Codec: firstCodec(cfg, g.ID)}
		if others, told := b.counts[g.ID]; told {
			c.Others = &others
		}
		if g.EncryptedOnly && g.Key == nil {
			c.Unusable = "It is encrypted, and the gateway has no key for it."
		}
		all = append(all, c)
	}
	for _, call := range b.client.Calls() {
		id := b.channelOf(mc.MCPTT, call.Target)
		i := slices.IndexFunc(all, func(c Channel) bool { return c.ID == id })
		if i < 0 {
			i, all = len(all), append(all, Channel{ID: id, Name: title(cfg, id), Codec: firstCodec(cfg, "")})
		}
		c := &all[i]
		c.Call, c.Codec = call.State, cmp.Or(audio.Codec(call.Codec), c.Codec)
		if floor, err := b.client.Floor(call.Target); err == nil {
			c.Floor, c.Talker, c.Position = floor.State, b.nameOf(mc.MCPTT, floor.Talker), floor.Position
		}
	}
	for i, c := range all {
		if c.Codec.BuiltIn() != nil {
			all[i].Unusable = fmt.Sprintf("It uses %s, which a browser can neither play nor speak.", c.Codec)
		}
	}
	return all
}

// Notify shows the user a sentence.
func (b *Bridge) Notify(text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.notify("%s", text)
}

func (b *Bridge) notify(format string, args ...any) {
	n := Notice{1, fmt.Sprintf(format, args...)}
	if len(b.notices) > 0 {
		n.Number += b.notices[len(b.notices)-1].Number
	}
	b.notices = append(b.notices[max(0, len(b.notices)+1-maxNotices):], n)
	b.changed()
}

// noteCallEnded tells of every end but the user's own doing, and a group's call running out.
func (b *Bridge) noteCallEnded(e client.CallEnded) {
	if e.Reason == client.HungUp || e.Target.Group != "" && (e.Reason == client.Inactive || e.Reason == client.TooLong) {
		return
	}
	cfg := b.client.Config()
	b.notify("The call with %s is over: %s.", title(&cfg, b.channelOf(mc.MCPTT, e.Target)), string(e.Reason))
}

func (b *Bridge) noteEmergency(e client.Emergency) {
	switch {
	case e.State == client.EmergencyRefused:
		b.refused = &e
	case e.State == client.EmergencyEnded && e.Reason != "":
		b.notify("The emergency of %s is over: %s", b.nameOf(mc.MCPTT, e.User), e.Reason)
	case e.State == client.EmergencyEnded:
		b.notify("The emergency of %s is over.", b.nameOf(mc.MCPTT, e.User))
	}
}
