package directory

import (
	"net/netip"
	"reflect"
	"time"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

// UserHandset is the part of a user's profile that only their handset acts on.
// What it leaves out comes from the site's handset section.
type UserHandset struct {
	Address         netip.Addr     `koanf:"address"`
	Codecs          []Codec        `koanf:"codecs"`
	FloorPriority   *uint8         `koanf:"floor_priority"`
	MaxPrivateCalls int            `koanf:"max_private_calls"`
	AskToAnswer     *bool          `koanf:"ask_to_answer"`
	Availability    Availability   `koanf:"availability"`
	RefuseFrom      []mc.ServiceID `koanf:"refuse_from"`
}

// Codec names a voice codec as SDP does.
type Codec string

// Availability says who may be told a user's address. The zero value is everyone.
type Availability struct {
	Withheld bool           `koanf:"withheld"`
	Only     []mc.ServiceID `koanf:"only"`
}

// GroupHandset is the part of a group's configuration that only handsets act on.
type GroupHandset struct {
	Name             string        `koanf:"name"` // to show
	Codecs           []Codec       `koanf:"codecs"`
	QueueSize        int           `koanf:"queue_size"`
	AskToJoin        bool          `koanf:"ask_to_join"`
	Encrypted        bool          `koanf:"encrypted"` // under a key that the gateway never sees
	MaxSDSTime       time.Duration `koanf:"max_sds_time"`
	ManagementServer string        `koanf:"management_server"`
	IdentityServer   string        `koanf:"identity_server"`
}

// MarshalYAML writes the keys that are set.
func (h UserHandset) MarshalYAML() (any, error) { return conf.Node(h), nil }

// IsZero reports whether no key is set.
func (h UserHandset) IsZero() bool {
	return reflect.ValueOf(h).IsZero() || len(conf.Node(h).Content) == 0
}

// MarshalYAML writes the keys that are set.
func (h GroupHandset) MarshalYAML() (any, error) { return conf.Node(h), nil }

// IsZero reports whether no key is set.
func (h GroupHandset) IsZero() bool { return len(conf.Node(h).Content) == 0 }
