package client

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

func TestOnlyTheUsersGroupsAreTakenFromABearer(t *testing.T) {
	addr := netip.MustParseAddr
	cfg, err := Config{
		Server: "192.0.2.1", Address: addr("192.0.2.11"), Realm: "x", ID: "a", Password: "secret", MCPTTID: "sip:a@x",
		Groups: []GroupConfig{{ID: "sip:fire@x", Address: addr("239.10.0.1")}, {ID: "sip:ems@x", Address: addr("239.10.0.2")}},
	}.completed()
	if err != nil {
		t.Fatal(err)
	}
	e, now := newEngine(cfg, rand.New(rand.NewPCG(1, 2)), nil), time.Unix(1e9, 0)
	hear := func(from, to string) Stats {
		wire, _ := packet.Packet{Src: netip.AddrPortFrom(addr(from), 5000), Dst: netip.AddrPortFrom(addr(to), 5000)}.AppendBinary(nil)
		e.stats = Stats{}
		e.receiveBroadcast(now, netip.MustParseAddrPort("239.20.0.1:5080"), wire)
		return e.stats
	}
	if s := hear("192.0.2.12", "239.10.0.1"); s.Received != 0 {
		t.Error("a handset that is not discovered has taken a packet")
	}
	e.signal(Discovered{Stamp: Stamp{now}, Service: mc.MCPTT, Refused: map[mc.GroupID]string{"sip:ems@x": "not-a-member"}})
	for to, want := range map[string]uint64{"239.10.0.1": 1, "239.10.0.2": 0, "239.10.0.9": 0, "192.0.2.11": 0} {
		if s := hear("192.0.2.12", to); s.Received != want || s.Broadcast != want {
			t.Errorf("to %s: %+v", to, s)
		}
	}
	if s := hear("192.0.2.11", "239.10.0.1"); s.Duplicate != 1 {
		t.Errorf("the user's own packet: %+v", s)
	}
}
