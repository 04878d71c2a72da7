// Package mc names the identities of mission critical services in the IOPS
// mode of operation (TS 23.180 clause 8), as gateway and client share them.
package mc

import "fmt"

// UserID is an IOPS MC ID (8.1.1): the name a person authenticates with.
type UserID string

// ServiceID is an IOPS MC service ID (8.1.2): a user's MCPTT ID or MCData ID, a URI.
type ServiceID string

// GroupID is an IOPS MC service group ID (8.1.3), a URI.
type GroupID string

// Agency is the organisation a user belongs to. It selects the plugins that decide for them.
type Agency string

// MaxIDLength bounds every identity, in bytes.
const MaxIDLength = 255

// Service is an MC service. The zero value is no service.
type Service uint8

// The services that IOPS supports.
const (
	MCPTT Service = iota + 1
	MCData
)

func (s Service) String() string {
	switch s {
	case MCPTT:
		return "mcptt"
	case MCData:
		return "mcdata"
	}
	return fmt.Sprintf("service(%d)", uint8(s))
}

// Other returns MCData for MCPTT, and MCPTT for MCData.
func (s Service) Other() Service { return MCPTT + MCData - s }

// MarshalText returns "mcptt" or "mcdata".
func (s Service) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText accepts "mcptt" or "mcdata".
func (s *Service) UnmarshalText(text []byte) error {
	switch string(text) {
	case "mcptt":
		*s = MCPTT
	case "mcdata":
		*s = MCData
	default:
		return fmt.Errorf("unknown service %.40q: use mcptt or mcdata", text)
	}
	return nil
}

// Class is a priority class. A higher class is always served before a lower one.
type Class uint8

// The classes, lowest first.
const (
	Routine Class = iota
	High
	Emergency
)

func (c Class) String() string {
	switch c {
	case Routine:
		return "routine"
	case High:
		return "high"
	case Emergency:
		return "emergency"
	}
	return fmt.Sprintf("class(%d)", uint8(c))
}

// MarshalText returns "routine", "high" or "emergency".
func (c Class) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText accepts "routine", "high" or "emergency".
func (c *Class) UnmarshalText(text []byte) error {
	for _, known := range [...]Class{Routine, High, Emergency} {
		if known.String() == string(text) {
			*c = known
			return nil
		}
	}
	return fmt.Errorf("unknown class %.40q: use routine, high or emergency", text)
}
