package bearer

import "example.com/iopsgw/sdk/mc"

// Profile is the quality that every bearer asks of a core.
type Profile struct {
	QCI     uint8  `koanf:"qci" default:"65"`         // or 5QI
	Bitrate uint32 `koanf:"bitrate" default:"512000"` // guaranteed, in bit/s
	ARP     struct {
		Routine   uint8 `koanf:"routine" default:"8"`
		High      uint8 `koanf:"high" default:"4"`
		Emergency uint8 `koanf:"emergency" default:"1"`
	} `koanf:"arp"` // priority levels, 1 (top) to 15
}

// ARP is an allocation and retention priority (TS 23.203 6.1.7.3).
type ARP struct {
	Level                 uint8
	Preempts, Preemptable bool
}

// Priority returns the ARP of class. Routine bearers displace nothing, and nothing displaces an emergency.
func (p Profile) Priority(class mc.Class) ARP {
	levels := [...]uint8{mc.Routine: p.ARP.Routine, mc.High: p.ARP.High, mc.Emergency: p.ARP.Emergency}
	return ARP{Level: levels[min(class, mc.Emergency)], Preempts: class > mc.Routine, Preemptable: class < mc.Emergency}
}
