package coresim

import (
	"fmt"
	"slices"
	"strings"
)

// Profile names the core whose known departures from the standards the simulator repeats.
type Profile int

// The profiles. The nodes that a profile does not name behave as in Standard.
const (
	Standard Profile = iota // our reading of the standards
	Open5GS                 // the PCRF and PCF of Open5GS 2.8
	FiveGMAG                // the MB-SMF of 5G-MAG
)

var profileNames = []string{Standard: "standard", Open5GS: "open5gs", FiveGMAG: "5g-mag"}

func (p Profile) String() string { return profileNames[p] }

// UnmarshalText reads a profile's name.
func (p *Profile) UnmarshalText(text []byte) error {
	i := slices.Index(profileNames, strings.ToLower(string(text)))
	if i < 0 {
		return fmt.Errorf("%.40q is not a profile: use one of %s", text, strings.Join(profileNames, ", "))
	}
	*p = Profile(i)
	return nil
}
