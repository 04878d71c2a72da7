// Package directorytest makes small directories for tests.
package directorytest

import (
	"fmt"
	"net/netip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/sdk/mc"
)

// The groups of every directory made here.
const (
	Fire mc.GroupID = "sip:fire@x"
	EMS  mc.GroupID = "sip:ems@x"
	Text mc.GroupID = "sip:text@x" // MCData
)

// User returns the ID of user n.
func User(n int) mc.UserID { return mc.UserID(fmt.Sprint("unit", n)) }

// Voice returns user n's identity in MCPTT.
func Voice(n int) directory.Identity {
	return directory.Identity{Service: mc.MCPTT, ID: mc.ServiceID(fmt.Sprintf("sip:unit%d@x", n))}
}

// Data returns user n's identity in MCData.
func Data(n int) directory.Identity {
	return directory.Identity{Service: mc.MCData, ID: mc.ServiceID(fmt.Sprintf("sip:unit%d.data@x", n))}
}

// Addr returns a loopback address for user n.
func Addr(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 1, byte(n / 250), byte(1 + n%250)}), 5070)
}

// New returns users 0 to n-1 of one agency, who are in every group and may request priority. Each edit may change that.
func New(n int, edits ...func([]directory.User, []directory.Group)) *directory.Directory {
	groups := []directory.Group{
		{ID: Fire, Service: mc.MCPTT, Address: netip.MustParseAddr("239.10.0.1"), EmergencyCalls: true},
		{ID: EMS, Service: mc.MCPTT, Address: netip.MustParseAddr("239.10.0.2"), EmergencyCalls: true},
		{ID: Text, Service: mc.MCData, Address: netip.MustParseAddr("239.10.0.3"), SDS: true},
	}
	users := make([]directory.User, n)
	for i := range users {
		users[i] = directory.User{
			ID: User(i), Password: "secret", Agency: "fire", MCPTTID: Voice(i).ID, MCDataID: Data(i).ID, Groups: []mc.GroupID{Fire, EMS, Text},
			MayUseIOPS: true, MaySetAvailability: true, MayRequestPriority: true, MayUpgradeToEmergency: true,
		}
	}
	for _, edit := range edits {
		edit(users, groups)
	}
	return directory.Build("x", users, groups, faults{})
}

type faults struct{}

func (faults) Faultf(key, format string, args ...any) {
	panic(key + ": " + fmt.Sprintf(format, args...))
}
