package site_test

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Were the packet path to wait for the hook, the bubble would deadlock.
func TestTheFirstWordWaitsForNoPlugin(t *testing.T) {
	withRig(t, func(r *rig) {
		r.discover(0, false)
		release := make(chan struct{})
		r.with(func() { r.priority = func(*plugins.PriorityRequest) mc.Class { <-release; return mc.High } })
		expect := func(want mc.Class, port uint16, payload []byte) {
			m := r.table.Member(dt.Addr(0).Addr(), mc.MCPTT)
			class, fate := r.Calls.Inspect(time.Now(), traffic.Flow{From: m, Group: m.Groups[0]}, packet.Packet{Dst: netip.AddrPortFrom(netip.Addr{}, port), Payload: payload})
			if synctest.Wait(); fate != traffic.Pass || port != monp.Port && class != want {
				t.Errorf("to port %d: %v in class %v, want it passed in %v", port, fate, class, want)
			}
		}
		announcement, _ := monp.Message{
			Type: monp.GroupAnnouncement, CallType: monp.BasicGroupCall, Group: dt.Fire, SDP: "v=0", Refresh: time.Second,
			Originator: dt.Voice(0).ID, Changer: dt.Voice(0).ID, Started: time.Now(), Changed: time.Now(),
		}.AppendBinary(nil)
		voice := []byte("\x80\x00 voice, at length")

		expect(mc.Routine, monp.Port, announcement)
		expect(mc.Routine, 5000, voice)
		close(release)
		synctest.Wait()
		expect(mc.High, 5000, voice)
	})
}
