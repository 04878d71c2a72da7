package plugins

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// names spells the values of an enumeration, in order. A value beyond them,
// which a newer handset may send, is spelt as its number.
type names []string

func (n names) of(v uint8) string {
	if int(v) < len(n) {
		return n[v]
	}
	return strconv.Itoa(int(v))
}

func (n names) parse(v *uint8, text []byte) error {
	if i := slices.Index(n, string(text)); i >= 0 {
		*v = uint8(i)
		return nil
	}
	number, err := strconv.ParseUint(string(text), 10, 8)
	if err != nil {
		return fmt.Errorf("unknown value %.40q: use one of %s", text, strings.Join(n, ", "))
	}
	*v = uint8(number)
	return nil
}

// A Hook is a question that plugins can answer.
type Hook uint8

// The hooks.
const (
	PriorityHook Hook = iota
	SubscribeHook
	ContentHook
	FormatHook
)

var hookNames = names{"priority", "subscribe", "content", "format"}

func (h Hook) String() string { return hookNames.of(uint8(h)) }

// MarshalText returns the name.
func (h Hook) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText accepts a name or a number.
func (h *Hook) UnmarshalText(text []byte) error { return hookNames.parse((*uint8)(h), text) }

// A Verdict is a plugin's answer.
type Verdict uint8

// The verdicts. Failed is what a plugin is recorded as saying when it traps or overruns.
const (
	NoOpinion Verdict = iota
	Routine
	High
	Emergency
	Allow
	Deny
	Amend
	Formatted
	Failed
)

var verdictNames = names{
	"no_opinion", "routine", "high", "emergency", "allow", "deny", "amend", "formatted", "failed",
}

func (v Verdict) String() string { return verdictNames.of(uint8(v)) }

// MarshalText returns the name.
func (v Verdict) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// UnmarshalText accepts a name or a number.
func (v *Verdict) UnmarshalText(text []byte) error { return verdictNames.parse((*uint8)(v), text) }

// A Trigger is why the priority hook is asked.
type Trigger uint8

// The triggers: an authorised user requests priority state, a call has changed,
// or a user's floor priority and talk limit are to be set.
const (
	UserRequest Trigger = iota
	CallChange
	FloorRights
)

var triggerNames = names{"request", "call", "floor"}

func (t Trigger) String() string { return triggerNames.of(uint8(t)) }

// MarshalText returns the name.
func (t Trigger) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText accepts a name or a number.
func (t *Trigger) UnmarshalText(text []byte) error { return triggerNames.parse((*uint8)(t), text) }

// A CallType is the type of a call, numbered as in TS 24.379 15.2.11.
type CallType uint8

// The call types.
const (
	NoCall CallType = iota
	BasicGroupCall
	BroadcastGroupCall
	EmergencyGroupCall
	ImminentPerilGroupCall
	PrivateCall
	EmergencyPrivateCall
)

var callTypeNames = names{
	"none", "basic_group", "broadcast_group", "emergency_group", "imminent_peril_group", "private", "emergency_private",
}

func (c CallType) String() string { return callTypeNames.of(uint8(c)) }

// MarshalText returns the name.
func (c CallType) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText accepts a name or a number.
func (c *CallType) UnmarshalText(text []byte) error { return callTypeNames.parse((*uint8)(c), text) }

// A Disposition is the notification that a sender asks for (TS 24.282 15.2.3).
type Disposition uint8

// The disposition requests.
const (
	NoDisposition Disposition = iota
	DeliveryDisposition
	ReadDisposition
	DeliveryAndReadDisposition
)

var dispositionNames = names{"none", "delivery", "read", "delivery_and_read"}

func (d Disposition) String() string { return dispositionNames.of(uint8(d)) }

// MarshalText returns the name.
func (d Disposition) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText accepts a name or a number.
func (d *Disposition) UnmarshalText(text []byte) error {
	return dispositionNames.parse((*uint8)(d), text)
}

// A PayloadType is a payload's content type, numbered as in TS 24.282 15.2.13.
type PayloadType uint8

// The commonest payload types.
const (
	TextPayload PayloadType = iota + 1
	BinaryPayload
)

var payloadTypeNames = names{
	"none", "text", "binary", "hyperlinks", "file_url", "location", "enhanced_status", "interworking", "altitude", "timestamp", "coded_text",
}

func (p PayloadType) String() string { return payloadTypeNames.of(uint8(p)) }

// MarshalText returns the name.
func (p PayloadType) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText accepts a name or a number.
func (p *PayloadType) UnmarshalText(text []byte) error {
	return payloadTypeNames.parse((*uint8)(p), text)
}

// A NotificationKind says whom a notification is for.
type NotificationKind uint8

// The kinds of notification.
const (
	UserNotification NotificationKind = iota
	BroadcastNotification
	SiteReport
)

var notificationKindNames = names{"user", "broadcast", "site_report"}

func (n NotificationKind) String() string { return notificationKindNames.of(uint8(n)) }

// MarshalText returns the name.
func (n NotificationKind) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText accepts a name or a number.
func (n *NotificationKind) UnmarshalText(text []byte) error {
	return notificationKindNames.parse((*uint8)(n), text)
}
