package client

import (
	"encoding/hex"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// Config is a handset's configuration (TS 23.180 annex A), and its YAML file.
//
// Server, Realm, ID and Password or a token are required, and the site gives the rest: see FollowSite. Elsewhere
// the zero value stands for the default, which ends each field's comment. The permissions mirror the gateway's,
// so that a refusal comes at once and with its cause; the gateway is what enforces them.
type Config struct {
	Version int `koanf:"version"` // of the file: 1

	Server    string          `koanf:"server"`    // the gateway's SIP host, with its port unless 5060, or 5061 for TLS
	Transport string          `koanf:"transport"` // of SIP: "udp", "tcp" or "tls"; udp
	TLS       TLSConfig       `koanf:"tls"`
	IPVersion int             `koanf:"ip_version"` // 4 or 6; that of Address, or else of Server
	Address   netip.Addr      `koanf:"address"`    // the handset's own; the one that reaches Server
	Port      uint16          `koanf:"port"`       // for tunnelled packets; a free one
	PDN       PDN             `koanf:"pdn"`
	Broadcast BroadcastConfig `koanf:"broadcast"`

	Realm    string       `koanf:"realm"`
	ID       mc.UserID    `koanf:"id"`
	Password string       `koanf:"password"`
	MCPTTID  mc.ServiceID `koanf:"mcptt_id"`  // without one there are no calls
	MCDataID mc.ServiceID `koanf:"mcdata_id"` // and no messages

	// FollowSite makes the handset take its IDs, groups and permissions from the gateway, and any other setting that the
	// site has. What is given here serves until then, and wherever the site says nothing. Keys never come from the site.
	// The default is true, except for a Config that has a service ID and no Version, and so is a program's own.
	FollowSite *bool `koanf:"follow_site"`
	// ProfileFile keeps the site's last profile, so that a handset which starts without coverage knows its groups; none
	ProfileFile string `koanf:"profile_file"`

	MayUseIOPS            *bool `koanf:"may_use_iops"`             // true
	MaySetAvailability    *bool `koanf:"may_set_availability"`     // true
	MayUpgradeToEmergency *bool `koanf:"may_upgrade_to_emergency"` // a group call in progress; true
	MayCancelAnyEmergency bool  `koanf:"may_cancel_any_emergency"` // one that another user raised
	MayRequestPriority    bool  `koanf:"may_request_priority"`

	Availability Availability  `koanf:"availability"`
	Groups       []GroupConfig `koanf:"groups"`
	MCPTT        MCPTTConfig   `koanf:"mcptt"`
	MCData       MCDataConfig  `koanf:"mcdata"`
	Timers       Timers        `koanf:"timers"`

	EventQueue int          `koanf:"event_queue"` // events that may wait for the application; 4096
	Log        []Metadata   `koanf:"log"`         // what is written to Logger; nothing
	Logger     *slog.Logger `koanf:"-"`           // it must be quick, since packets wait for it; slog.Default()

	fromSite bool // a profile has been applied
	guessed  bool // the service IDs are a guess
}

// TLSConfig is for SIP over TLS, and for the bearer tokens (RFC 8898) that it allows in place of a password.
type TLSConfig struct {
	CAFile     string `koanf:"ca_file"`     // PEM certificates to trust; the system's
	ServerName string `koanf:"server_name"` // what the gateway's certificate must name; the realm
	TokenFile  string `koanf:"token_file"`  // holds the token, and is read for each request

	// Token, if set, is asked for each request, in place of TokenFile.
	Token func() (string, error) `koanf:"-"`
}

// PDN is how the modem attaches to the IOPS network (table A.6-1). A Client starts from an IP address
// that is already up, so this is data for whatever drives the modem. Package primary reports the PLMN.
type PDN struct {
	HomePLMN    string `koanf:"home_plmn"`    // MCC and MNC: 5 or 6 digits
	VisitedPLMN string `koanf:"visited_plmn"` // optional
	APN         string `koanf:"apn"`
	User        string `koanf:"user"`
	Password    string `koanf:"password"`
}

// BroadcastConfig is how the handset uses the bearers that the gateway announces (10.4).
type BroadcastConfig struct {
	Disabled  bool   `koanf:"disabled"`  // take everything by unicast
	Interface string `koanf:"interface"` // on which bearers are joined; the one that has Config.Address
}

// Availability says who may be told the user's address. The zero value is everyone.
type Availability struct {
	Withheld bool           `koanf:"withheld"` // nobody
	Only     []mc.ServiceID `koanf:"only"`     // if not empty, only these
}

// GroupConfig is one of the user's groups (tables A.3-1 and A.4-1).
type GroupConfig struct {
	ID      mc.GroupID `koanf:"id"`
	Service mc.Service `koanf:"service"` // mcptt
	Address netip.Addr `koanf:"address"` // the IOPS group IP multicast address
	Name    string     `koanf:"name"`    // to show; the ID without "sip:" and the realm

	// Servers of the primary system, which a cut-off site cannot reach. They are data for the application:
	// a Client never contacts them.
	ManagementServer string `koanf:"management_server"`
	IdentityServer   string `koanf:"identity_server"`

	// MCPTT.
	Codecs         []Codec `koanf:"codecs"`          // the first is announced; MCPTTConfig.Codecs
	EmergencyCalls *bool   `koanf:"emergency_calls"` // true
	QueueSize      int     `koanf:"queue_size"`      // floor requests that may wait, up to 25; no queueing
	AskToJoin      bool    `koanf:"ask_to_join"`     // calls wait for Answer, except emergencies
	Key            *Key    `koanf:"key"`             // encrypts the calls that this handset sets up
	EncryptedOnly  bool    `koanf:"encrypted_only"`  // refuse calls in the clear; without a Key, all calls

	// MCData.
	SDS         *bool         `koanf:"sds"`          // true
	MayTransmit *bool         `koanf:"may_transmit"` // true
	MaxSDSSize  int           `koanf:"max_sds_size"` // octets of content; whatever fits a packet
	MaxSDSTime  time.Duration `koanf:"max_sds_time"` // from a message's first copy to its last; no limit
}

// MCPTTConfig is the configuration of calls (table A.5-1).
type MCPTTConfig struct {
	Codecs []Codec `koanf:"codecs"` // offered and accepted in private calls; PCMU, PCMA

	FloorPriority  uint8         `koanf:"floor_priority"`  // a higher one overrides the talker
	PriorityLevels int           `koanf:"priority_levels"` // 2 to 256; higher priorities count as the top level; 256
	TalkLimit      time.Duration `koanf:"talk_limit"`      // of one burst (T206 + T207); 30s
	TalkWarning    time.Duration `koanf:"talk_warning"`    // before that limit (T207); 3s

	GroupHangTime   time.Duration `koanf:"group_hang_time"`   // silence that ends a group call (T230); 10m
	PrivateHangTime time.Duration `koanf:"private_hang_time"` // and a private call; 1m
	HangWarning     time.Duration `koanf:"hang_warning"`      // before either; 5s

	GroupCallLimit   time.Duration `koanf:"group_call_limit"`   // TFG6; 65535s
	PrivateCallLimit time.Duration `koanf:"private_call_limit"` // TFP5; 1h
	MaxPrivateCalls  int           `koanf:"max_private_calls"`  // at once, up to 32; emergencies are extra; 1
	AskToAnswer      bool          `koanf:"ask_to_answer"`      // ring for automatic calls too, except emergencies
}

// MCDataConfig is the configuration of short data (table A.5-2).
type MCDataConfig struct {
	HoldTime       time.Duration `koanf:"hold_time"`       // how long a message waits for an absent user; 10m
	AnnouncePeriod time.Duration `koanf:"announce_period"` // between Conversations events; 1m

	// The receiver's own policy (10.6.1.3.2 step 5). The sender of a refused message is told.
	RefuseFrom []mc.ServiceID `koanf:"refuse_from"`
	// Accept, if set, sees each message once. It must be quick, and must not call the Client.
	Accept func(Message) bool `koanf:"-"`

	// Applications are given the messages that name them, one at a time and in order, on a
	// goroutine of the Client's. A message for any other application is refused.
	Applications map[string]func(Message) `koanf:"-"`
}

// Timers are the protocols' timers and counters, which all handsets of a site should share.
type Timers struct {
	Announcement  time.Duration `koanf:"announcement"`   // the refresh interval, 1s to 65s; 10s
	ProbeWait     time.Duration `koanf:"probe_wait"`     // TFG1; 300ms
	ProbeRepeat   time.Duration `koanf:"probe_repeat"`   // TFG3; 40ms
	UserWait      time.Duration `koanf:"user_wait"`      // TFG4, TFP2; 30s
	IgnoreGroup   time.Duration `koanf:"ignore_group"`   // TFG5; 30s
	EmergencyEnd  Repeat        `koanf:"emergency_end"`  // TFG11, CFG11; 1s, 5
	Private       Repeat        `koanf:"private"`        // TFP1, 3, 4, 6 and their counters; 40ms, 3
	IgnorePrivate time.Duration `koanf:"ignore_private"` // TFP7; 1s
	FloorRequest  Repeat        `koanf:"floor_request"`  // T201, C201; 40ms, 4
	EndOfVoice    time.Duration `koanf:"end_of_voice"`   // T203; 4s
	QueuePosition Repeat        `koanf:"queue_position"` // T204, C204; 80ms, 3
	FloorGranted  Repeat        `koanf:"floor_granted"`  // T205, C205; 80ms, 4
	TakeUp        time.Duration `koanf:"take_up"`        // T233; 3s
	SDS           Repeat        `koanf:"sds"`            // TFS1, TFS2 and their counters; 40ms, 5
	ReadWait      time.Duration `koanf:"read_wait"`      // TFS3; 120ms
}

// Repeat is Count transmissions in all, Interval apart.
type Repeat struct {
	Interval time.Duration `koanf:"interval"`
	Count    int           `koanf:"count"`
}

// Codec names a voice codec as SDP does.
type Codec string

// The codecs. The library codes all but AMR-WB, whose RTP payloads pass through it.
const (
	PCMU  Codec = "PCMU"
	PCMA  Codec = "PCMA"
	AMRWB Codec = "AMR-WB" // octet-aligned (RFC 4867)
	Opus  Codec = "opus"
)

// Metadata is a kind of event to log. Voice and the content of messages are never logged.
type Metadata string

// The kinds.
const (
	LogPresence Metadata = "presence"
	LogCalls    Metadata = "calls"
	LogFloor    Metadata = "floor"
	LogMessages Metadata = "messages"
)

// Key is a group's pre-provisioned secret: 64 hexadecimal digits in a file.
type Key [32]byte

// UnmarshalText reads 64 hexadecimal digits.
func (k *Key) UnmarshalText(text []byte) error {
	if len(text) == hex.EncodedLen(len(k)) {
		if _, err := hex.Decode(k[:], text); err == nil {
			return nil
		}
	}
	return errors.New("a key is 64 hexadecimal digits; make one with: openssl rand -hex 32")
}

// String keeps the key out of logs.
func (Key) String() string { return "(secret)" }
