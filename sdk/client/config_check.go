package client

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/sdk/client/internal/floorctl"
	"example.com/iopsgw/sdk/client/internal/media"
	"example.com/iopsgw/sdk/mc"
)

const (
	configVersion   = 1
	maxPrivateCalls = 32
)

var plmnDigits = regexp.MustCompile(`^(\d{5,6})?$`)

// LoadConfig reads a handset's YAML file. It reports every fault at once, each with its line.
func LoadConfig(path string) (Config, error) {
	var cfg Config
	src, err := conf.Load(path, &cfg)
	if err != nil {
		return Config{}, err
	}
	if cfg.Version == 0 {
		src.Faultf("version", `missing; start the file with "version: %d"`, configVersion)
	}
	cfg.TLS.CAFile, cfg.TLS.TokenFile = src.Resolve(cfg.TLS.CAFile), src.Resolve(cfg.TLS.TokenFile)
	cfg.ProfileFile = src.Resolve(cfg.ProfileFile)
	cfg.complete(src.Faultf)
	if err := src.Err(); err != nil {
		return Config{}, err
	}
	return cfg, nil
}

// Check reports what Start would refuse in c, without touching the network.
func (c Config) Check() error {
	_, err := c.completed()
	return err
}

func (c Config) completed() (*Config, error) {
	var faults []error
	full := c.complete(func(key, format string, args ...any) {
		faults = append(faults, fmt.Errorf("%s: %s", key, fmt.Sprintf(format, args...)))
	})
	return full, errors.Join(faults...)
}

// faultf records what is wrong with the value at a key.
type faultf func(key, format string, args ...any)

// complete returns c with its defaults filled in, and reports its faults.
func (c Config) complete(fault faultf) *Config {
	if c.Version != 0 && c.Version != configVersion {
		fault("version", "%d is not known; this release reads version %d", c.Version, configVersion)
	}
	c.checkNetwork(fault)
	c.checkUser(fault)
	c.MCPTT.complete(fault)
	c.Timers.complete(fault)
	fill(fault, "mcdata.hold_time", &c.MCData.HoldTime, 10*time.Minute)
	fill(fault, "mcdata.announce_period", &c.MCData.AnnouncePeriod, time.Minute)
	fill(fault, "event_queue", &c.EventQueue, 4096)
	c.MCData.Applications = maps.Clone(c.MCData.Applications)
	c.Transport, c.Logger = cmp.Or(c.Transport, "udp"), cmp.Or(c.Logger, slog.Default())

	c.Groups = slices.Clone(c.Groups)
	for i := range c.Groups {
		c.completeGroup(i, func(key, format string, args ...any) { fault(fmt.Sprintf("groups[%d].%s", i, key), format, args...) })
	}
	kinds := []Metadata{LogPresence, LogCalls, LogFloor, LogMessages}
	for i, kind := range c.Log {
		if !slices.Contains(kinds, kind) {
			fault(fmt.Sprintf("log[%d]", i), "unknown metadata %.40q; %s", kind, conf.Hint(kind, kinds))
		}
	}
	return &c
}

func (c *Config) checkNetwork(fault faultf) {
	if c.Server == "" {
		fault("server", "missing; give the gateway's SIP address, such as 10.45.0.1:5060")
	}
	if !slices.Contains([]string{"", "udp", "tcp", "tls"}, c.Transport) {
		fault("transport", "%.40q is not udp, tcp or tls", c.Transport)
	}
	if !slices.Contains([]int{0, 4, 6}, c.IPVersion) {
		fault("ip_version", "%d is neither 4 nor 6", c.IPVersion)
	}
	if c.Address = c.Address.Unmap(); c.Address.IsValid() {
		if c.Address.IsUnspecified() || c.Address.IsMulticast() || c.Address.Zone() != "" {
			fault("address", "%s cannot be reached by others; give the handset's own address, or none", c.Address)
		}
		if c.IPVersion = cmp.Or(c.IPVersion, ipVersion(c.Address)); c.IPVersion != ipVersion(c.Address) {
			fault("address", "%s is not IPv%d, as ip_version asks", c.Address, c.IPVersion)
		}
	}
	for _, plmn := range [][2]string{{"pdn.home_plmn", c.PDN.HomePLMN}, {"pdn.visited_plmn", c.PDN.VisitedPLMN}} {
		if !plmnDigits.MatchString(plmn[1]) {
			fault(plmn[0], "%.40q is not an MCC and MNC of 5 or 6 digits, such as 00101", plmn[1])
		}
	}
}

func (c *Config) checkUser(fault faultf) {
	checkID(fault, "realm", c.Realm)
	checkID(fault, "id", c.ID)
	switch token := c.TLS.Token != nil || c.TLS.TokenFile != ""; {
	case c.Transport != "tls" && (token || c.TLS.CAFile != "" || c.TLS.ServerName != ""):
		fault("tls", "these settings need transport: tls")
	case c.Password == "" && !token:
		fault("password", "missing")
	}
	if !c.hasServiceID() && !c.follows() {
		fault("mcptt_id", "missing; with follow_site: false, give mcptt_id, mcdata_id or both")
	}
	if c.MCPTTID != "" {
		checkID(fault, "mcptt_id", c.MCPTTID)
	}
	if c.MCDataID != "" {
		checkID(fault, "mcdata_id", c.MCDataID)
	}
	if err := c.checkAvailability(c.Availability); err != nil && !c.fromSite { // or else Discovered tells of the refusal
		fault("availability", "%v", err)
	}
}

func (c *Config) checkAvailability(a Availability) error {
	switch {
	case a.Withheld && len(a.Only) > 0:
		return errors.New("an address cannot be both withheld from all and shared with some")
	case a.restricts() && !permitted(c.MaySetAvailability):
		return fmt.Errorf("%w: may_set_availability is false", ErrNotAuthorised)
	}
	return nil
}

func (c *Config) completeGroup(i int, fault faultf) {
	g := &c.Groups[i]
	g.Service, g.Address = cmp.Or(g.Service, mc.MCPTT), g.Address.Unmap()
	g.Name = cmp.Or(g.Name, c.shortName(string(g.ID)))
	checkID(fault, "id", g.ID)
	switch {
	case !c.hasServiceID(): // the site lists the groups, and this only adds to one, as a key does
	case c.serviceID(g.Service) == "":
		fault("service", "the user has no %v_id", g.Service)
	case !g.Address.IsMulticast():
		fault("address", "give the group's multicast address, such as 239.10.0.1")
	case c.IPVersion != 0 && ipVersion(g.Address) != c.IPVersion:
		fault("address", "%s is not IPv%d, as the handset's address is", g.Address, c.IPVersion)
	}
	for _, earlier := range c.Groups[:i] {
		if earlier.ID == g.ID || earlier.Address == g.Address && g.Address.IsValid() {
			fault("id", "%s has the same ID or address", earlier.ID)
		}
	}
	if g.QueueSize < 0 || g.QueueSize > floorctl.MaxQueue {
		fault("queue_size", "%d is not 0 to %d", g.QueueSize, floorctl.MaxQueue)
	}
	if g.EncryptedOnly && g.Key == nil && !c.fromSite {
		fault("encrypted_only", "the group has no key")
	}
	if g.Key != nil && *g.Key == (Key{}) {
		fault("key", "all zeros is no secret")
	}
	fill(fault, "max_sds_size", &g.MaxSDSSize, 0)
	fill(fault, "max_sds_time", &g.MaxSDSTime, 0)
	g.Codecs = codecsOr(fault, "codecs", g.Codecs, c.MCPTT.Codecs)
}

func (m *MCPTTConfig) complete(fault faultf) {
	m.Codecs = codecsOr(fault, "mcptt.codecs", m.Codecs, []Codec{PCMU, PCMA})
	fill(fault, "mcptt.talk_limit", &m.TalkLimit, 30*time.Second)
	fill(fault, "mcptt.group_hang_time", &m.GroupHangTime, 10*time.Minute)
	fill(fault, "mcptt.private_hang_time", &m.PrivateHangTime, time.Minute)
	fill(fault, "mcptt.group_call_limit", &m.GroupCallLimit, 65535*time.Second)
	fill(fault, "mcptt.private_call_limit", &m.PrivateCallLimit, time.Hour)
	warn := func(key string, warning *time.Duration, preset, limit time.Duration) {
		if fill(fault, key, warning, min(preset, limit/2)); limit > 0 && *warning >= limit {
			fault(key, "%v is not shorter than the %v that it warns of", *warning, limit)
		}
	}
	warn("mcptt.talk_warning", &m.TalkWarning, 3*time.Second, m.TalkLimit)
	warn("mcptt.hang_warning", &m.HangWarning, 5*time.Second, min(m.GroupHangTime, m.PrivateHangTime))
	if m.PriorityLevels = cmp.Or(m.PriorityLevels, 256); m.PriorityLevels < 2 || m.PriorityLevels > 256 {
		fault("mcptt.priority_levels", "%d is not 2 to 256", m.PriorityLevels)
	}
	if m.MaxPrivateCalls = cmp.Or(m.MaxPrivateCalls, 1); m.MaxPrivateCalls < 1 || m.MaxPrivateCalls > maxPrivateCalls {
		fault("mcptt.max_private_calls", "%d is not 1 to %d", m.MaxPrivateCalls, maxPrivateCalls)
	}
}

func (t *Timers) complete(fault faultf) {
	const ms = time.Millisecond
	if t.Announcement = cmp.Or(t.Announcement, 10*time.Second); t.Announcement < time.Second || t.Announcement > 65*time.Second {
		fault("timers.announcement", "%v is not 1s to 65s", t.Announcement)
	}
	fill(fault, "timers.probe_wait", &t.ProbeWait, 300*ms)
	fill(fault, "timers.probe_repeat", &t.ProbeRepeat, 40*ms)
	fill(fault, "timers.user_wait", &t.UserWait, 30*time.Second)
	fill(fault, "timers.ignore_group", &t.IgnoreGroup, max(30*time.Second, 3*t.Announcement))
	fill(fault, "timers.ignore_private", &t.IgnorePrivate, time.Second)
	fill(fault, "timers.end_of_voice", &t.EndOfVoice, 4*time.Second)
	fill(fault, "timers.take_up", &t.TakeUp, 3*time.Second)
	fill(fault, "timers.read_wait", &t.ReadWait, 120*ms)
	t.EmergencyEnd.complete(fault, "timers.emergency_end", time.Second, 5)
	t.Private.complete(fault, "timers.private", 40*ms, 3)
	t.FloorRequest.complete(fault, "timers.floor_request", 40*ms, 4)
	t.QueuePosition.complete(fault, "timers.queue_position", 80*ms, 3)
	t.FloorGranted.complete(fault, "timers.floor_granted", 80*ms, 4)
	t.SDS.complete(fault, "timers.sds", 40*ms, 5)
}

func (r *Repeat) complete(fault faultf, key string, interval time.Duration, count int) {
	fill(fault, key+".interval", &r.Interval, interval)
	fill(fault, key+".count", &r.Count, count)
}

func fill[T int | time.Duration](fault faultf, key string, value *T, preset T) {
	if *value < 0 {
		fault(key, "%v is negative", *value)
	}
	*value = cmp.Or(*value, preset)
}

func checkID[T ~string](fault faultf, key string, id T) {
	if id == "" {
		fault(key, "missing")
	} else if err := ie.CheckID(string(id)); err != nil {
		fault(key, "%v", err)
	}
}

func codecsOr(fault faultf, key string, codecs, preset []Codec) []Codec {
	for _, codec := range codecs {
		if _, known := media.Lookup(string(codec)); !known {
			fault(key, "unknown codec %.40q; %s", codec, conf.Hint(codec, []Codec{PCMU, PCMA, AMRWB, Opus}))
		}
	}
	if len(codecs) == 0 {
		return preset
	}
	return slices.Clone(codecs)
}

func (c *Config) serviceID(s mc.Service) mc.ServiceID {
	switch s {
	case mc.MCPTT:
		return c.MCPTTID
	case mc.MCData:
		return c.MCDataID
	}
	return ""
}

func (c *Config) services() []mc.Service {
	return slices.DeleteFunc([]mc.Service{mc.MCPTT, mc.MCData}, func(s mc.Service) bool { return c.serviceID(s) == "" })
}

// permitted reads a permission that is granted by default.
func permitted(p *bool) bool { return p == nil || *p }

// firstAddress is the one to bind at the start. A handset with no route yet has the unspecified one.
func (c *Config) firstAddress() netip.Addr {
	if c.IPVersion == 6 {
		return cmp.Or(c.Address, netip.IPv6Unspecified())
	}
	return cmp.Or(c.Address, netip.IPv4Unspecified())
}

func ipVersion(addr netip.Addr) int {
	if addr.Is4() {
		return 4
	}
	return 6
}

func (c *Config) serverURI() mc.ServiceID {
	return mc.ServiceID("sip:" + body.ServerUser + "@" + c.Realm)
}
