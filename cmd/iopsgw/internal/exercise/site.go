package exercise

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/cmd/iopsgw/internal/radio"
	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
)

// usedSections are the sections of a site's config that an exercise takes. The
// others name listeners, state and real equipment, which it must not touch.
var usedSections = []string{"version", "realm", "discovery", "users", "users_file", "groups", "plugins", "policy", "handset"}

// site is the exercise's copy of a site's config, and the gateway that runs it.
type site struct {
	src    *conf.Source // the exercise's
	dir    string       // scratch
	tree   *yaml.Node
	config *gateway.Config

	password string // for the users who have none

	gateway    *gateway.Gateway  // nil while stopped
	api        *api.Client       // of that gateway
	primary    *gateway.Primary  // nil unless the exercise has one
	sip, media netip.AddrPort    // kept through restarts
	listen     [2]netip.AddrPort // those two as the running gateway was told them, which a reload must repeat
	log        radio.Journal
	swaps      radio.Journal // the log again, so that a swap passes nothing that a step expects
	trace      func(radio.Event)
}

func newSite(x *Exercise, dir string, trace func(radio.Event)) (*site, error) {
	anyPort := netip.MustParseAddrPort("127.0.0.1:0")
	s := &site{src: x.src, dir: dir, tree: &yaml.Node{Kind: yaml.MappingNode}, sip: anyPort, media: anyPort, trace: trace}
	s.listen, s.password = [2]netip.AddrPort{anyPort, anyPort}, rand.Text()
	if path := x.src.Resolve(x.SiteFile); path != "" {
		if _, err := gateway.Load(path); err != nil { // for faults with their own lines
			return nil, err
		}
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		if s.tree, err = parseTree(text); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		resolvePaths(s.tree, filepath.Dir(path))
		for _, key := range unusedKeys(s.tree) {
			take(s.tree, key)
		}
	}
	if err := s.change("site", x.Site); err != nil {
		return nil, err
	}
	// A plugin that is to be swapped runs from a copy.
	for _, step := range allSteps(x.Steps) {
		if step.Plugin == "" {
			continue
		}
		path := s.pathOf(step.Plugin)
		if path == nil {
			x.src.Faultf(step.key+".plugin", "the site has no plugin %.80q", step.Plugin)
		} else if _, err := s.install(step.Plugin, path.Value); err != nil {
			x.src.Faultf(step.key+".plugin", "%w", err)
		} else {
			path.Value = s.copyOf(step.Plugin)
		}
	}
	return s, x.src.Err()
}

// unusedKeys returns the keys that are not in usedSections.
func unusedKeys(tree *yaml.Node) (keys []string) {
	for pair := range slices.Chunk(tree.Content, 2) {
		if !slices.Contains(usedSections, pair[0].Value) {
			keys = append(keys, pair[0].Value)
		}
	}
	return keys
}

// resolvePaths makes the paths in a config absolute.
func resolvePaths(tree *yaml.Node, dir string) {
	paths := []*yaml.Node{get(tree, "users_file")}
	for _, plugin := range cmp.Or(get(tree, "plugins"), &yaml.Node{}).Content {
		paths = append(paths, get(plugin, "path"), get(plugin, "shadow"))
		for _, key := range []string{"data", "shadow_data"} {
			for tables := cmp.Or(get(plugin, key), &yaml.Node{}).Content; len(tables) > 1; tables = tables[2:] {
				paths = append(paths, tables[1])
			}
		}
	}
	dir, _ = filepath.Abs(dir) // if that fails, so does opening the file
	for _, p := range paths {
		if p != nil && p.Value != "" && p.ShortTag() != "!!null" && !filepath.IsAbs(p.Value) && !strings.HasPrefix(p.Value, builtinPrefix) {
			p.Tag, p.Value = "!!str", filepath.Join(dir, p.Value)
		}
	}
}

// change lays a key of the exercise over the config.
func (s *site) change(key string, changes json.RawMessage) error {
	if changes != nil {
		top, err := parseTree(changes)
		if err != nil || top.Kind != yaml.MappingNode {
			s.src.Faultf(key, "expected sections of a site's config; a file is named with site_file")
			return s.src.Err()
		}
		for _, section := range unusedKeys(top) {
			s.src.Faultf(key+"."+section, "an exercise cannot set this; %s", conf.Hint(section, usedSections))
		}
		if err := s.src.Err(); err != nil {
			return err
		}
		resolvePaths(top, s.src.Resolve("."))
		s.tree = merge(s.tree, top)
	}
	if err := s.load(); err != nil {
		moveFaults(s.src, key, s.path(), err)
	}
	return s.src.Err()
}

func (s *site) path() string { return filepath.Join(s.dir, "site.yaml") }

func (s *site) load() error {
	const own = `{"state_dir": "state", "log": {"format": "json"}, "admin": {"listen": "127.0.0.1:0"},
		"sip": {"listen": "%v"}, "media": {"listen": "%v", "ue_networks": ["0.0.0.0/0"]}}`
	tree, err := overlay(expand(s.tree), fmt.Appendf(nil, own, s.listen[0], s.listen[1]))
	if err == nil {
		err = writeTree(s.path(), tree)
	}
	if err == nil {
		s.config, err = gateway.Load(s.path())
	}
	if err == nil {
		s.config.LendPassword(s.password)
	}
	return err
}

func (s *site) start() (err error) {
	if s.gateway != nil {
		return errors.New("the gateway is running already")
	}
	s.listen = [2]netip.AddrPort{s.sip, s.media}
	if err = s.load(); err != nil {
		return err
	}
	if s.gateway, err = gateway.Start(s.config, s); err != nil {
		return err
	}
	s.sip, s.media = s.gateway.SIPAddr(), s.gateway.MediaAddr()
	s.api, err = signIn(s.gateway.ConsoleURL())
	return err
}

var errStopped = errors.New("the gateway is stopped")

func (s *site) stop() error {
	if s.gateway == nil {
		return errStopped
	}
	defer func() { s.gateway = nil }()
	return s.gateway.Close()
}

func (s *site) reload(key string, changes json.RawMessage) error {
	if s.gateway == nil {
		return errStopped
	}
	if err := s.change(key, changes); err != nil {
		return err
	}
	return s.gateway.Reload(s.config)
}

// Write takes one record of the gateway's log. Its message, with dashes for spaces, names the event.
func (s *site) Write(line []byte) (int, error) {
	var record map[string]json.RawMessage
	if err := json.Unmarshal(line, &record); err != nil {
		return 0, err
	}
	e := radio.Event{At: time.Now()}
	for _, key := range slices.Sorted(maps.Keys(record)) {
		var value string
		if json.Unmarshal(record[key], &value) != nil {
			value = string(record[key])
		}
		if key == "msg" {
			e.Name = strings.ReplaceAll(value, " ", "-")
		} else if key != "time" && key != "level" {
			e.Fields = append(e.Fields, radio.Field{Key: key, Value: value})
		}
	}
	s.trace(e)
	s.log.Add(e)
	s.swaps.Add(e)
	return len(line), nil
}
