package radio

import (
	"slices"
	"strings"
	"sync"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const maxKnownGroups = 1024

// knownGroups are the user's groups, and those that were: a call's end or an emergency may still name one.
type knownGroups struct {
	mu       sync.Mutex
	services map[mc.GroupID]mc.Service
}

func (k *knownGroups) add(groups []client.GroupConfig) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.services == nil || len(k.services) > maxKnownGroups {
		k.services = map[mc.GroupID]mc.Service{}
	}
	for _, g := range groups {
		k.services[g.ID] = max(g.Service, mc.MCPTT)
	}
}

// service returns the service of a group, or 0 if it is unknown.
func (k *knownGroups) service(id mc.GroupID) mc.Service {
	if k == nil {
		return 0
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.services[id]
}

// learnGroups lets the groups that the site has given be named.
func (r *Radio) learnGroups() { r.groups.add(r.client.Config().Groups) }

// checkKeys warns of each new group that the site encrypts under a key which this radio does not have.
func (r *Radio) checkKeys(e client.ProfileChanged) {
	for _, g := range r.client.Config().Groups {
		if g.EncryptedOnly && g.Key == nil && !r.keyless[g.ID] && len(r.keyless) < maxKnownGroups {
			r.keyless[g.ID] = true
			r.emit(newEvent(e.At, "warning", "reason", r.of(client.Group(g.ID))+" is encrypted, and this radio has no key for it; provision it again with --keys"))
		}
	}
}

func (n names) list(groups []mc.GroupID) string {
	var all []string
	for _, id := range groups {
		all = append(all, n.of(client.Group(id)))
	}
	return strings.Join(all, ",")
}

// setProfile puts the user's groups first, in the site's order, and takes the former ones off the list.
func (m *model) setProfile(cfg client.Config, n names) {
	m.self, m.service = []string{n.user(cfg.MCPTTID), n.user(cfg.MCDataID)}, mainService(cfg)
	if m.untold = cfg.MCPTTID == "" && cfg.MCDataID == ""; m.untold {
		m.self = []string{string(cfg.ID)}
	}
	var listed []*channel
	for _, g := range cfg.Groups {
		c := m.channel(n.of(client.Group(g.ID)))
		c.group, c.textOnly = true, g.Service == mc.MCData
		listed = append(listed, c)
	}
	m.former = slices.DeleteFunc(m.former, func(c *channel) bool { return slices.Contains(listed, c) })
	for _, c := range m.channels {
		switch {
		case slices.Contains(listed, c):
		case c.group:
			m.former = append(m.former[max(0, len(m.former)+1-maxChannels):], c)
		case !slices.Contains(m.self, c.name):
			listed = append(listed, c)
		}
	}
	m.channels = listed
}

// followProfile keeps the talk key on its channel, if that is still there. If not, the user must notice.
func (t *terminal) followProfile(e Event, cfg client.Config) (bell bool) {
	chosen, home, first := t.chosen(), t.chosen(), t.untold
	if t.home < len(t.channels) {
		home = t.channels[t.home]
	}
	t.setProfile(cfg, t.radio.names)
	t.selected, t.home = max(slices.Index(t.channels, chosen), 0), max(slices.Index(t.channels, home), 0)
	if first { // or else a user who is watched from the start would have the talk key
		t.selected, t.home = 0, 0
	}
	var news []string
	if joined := e.Get("joined"); joined != "" && !first {
		news = append(news, "You are now in "+joined)
	}
	if left := e.Get("left"); left != "" {
		news = append(news, "You are no longer in "+left)
	}
	if bell = news != nil; bell {
		t.warn(e, strings.Join(news, ". "))
	}
	return bell
}
