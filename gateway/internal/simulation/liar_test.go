//go:build slow

package simulation

import (
	"encoding"
	"net/netip"
	"slices"
	"time"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

// lie has a handset send what it likes for a while: in other users' names, about their emergencies, and about the calls that it overhears.
func (h *handset) lie(lasting time.Duration) {
	w, call := h.world, monp.Message{
		Type: monp.GroupAnnouncement, CallID: 1, CallType: monp.BasicGroupCall, Group: dt.Fire, SDP: "v=0\r\n", Refresh: 10 * time.Second,
		Originator: h.voice, Changer: h.voice, Started: epoch, Changed: epoch,
	}
	h.overhear = func(whole []byte) {
		p, _ := packet.Parse(whole)
		if m, err := monp.Parse(p.Payload); err == nil && m.Type == monp.GroupAnnouncement {
			call = m
		}
	}
	h.services[mc.MCPTT].tag = ""
	h.publish(mc.MCPTT) // on odd seeds, as a handset with only the standard's packets
	groups := dt.New(0)
	for at := time.Duration(0); at < lasting; at += w.between(20*ms, 400*ms) {
		w.after(at, func() {
			victim := w.anyone()
			if open := w.gateway.Emergencies.Raisers(emergency.Place{Group: call.Group}); open != nil && w.rng.IntN(2) == 0 {
				victim = w.handsets[slices.IndexFunc(w.handsets, func(v *handset) bool { return v.voice == open[0] })]
			}
			to, m := netip.AddrPortFrom(groups.Group(call.Group).Address, monp.Port), call
			m.Changed = m.Changed.Add(w.between(-time.Minute, time.Hour))
			var lie encoding.BinaryAppender = &m
			switch w.rng.IntN(11) {
			case 0:
				m.CallType, m.Changer = monp.EmergencyGroupCall, victim.voice
			case 1:
				m.CallType, m.Changer, m.Originator, m.CallID = monp.EmergencyGroupCall, victim.voice, victim.voice, m.CallID+1
			case 2:
				m.CallType = monp.BasicGroupCall
			case 3:
				m.Type, m.Changer = monp.GroupEmergencyEnd, []mc.ServiceID{h.voice, victim.voice}[w.rng.IntN(2)]
			case 4:
				m.Type, m.Originator, m.Sender = monp.GroupAlertCancel, victim.voice, h.voice
			case 5:
				m.Type, m.Originator = monp.GroupAlert, []mc.ServiceID{h.voice, victim.voice, victim.voice}[w.rng.IntN(3)]
			case 6:
				m = monp.Message{Type: monp.PrivateEmergencyCancel, Caller: victim.voice, Callee: h.voice}
				to = netip.AddrPortFrom(victim.addr.Addr(), monp.Port)
			case 7:
				lie, to = floor.Message{Type: floor.Granted, SSRC: 1<<32 - 1, UserSSRC: 1<<32 - 1, User: h.voice, Priority: 255, Indicator: floor.EmergencyCall}, netip.AddrPortFrom(to.Addr(), 5002)
			case 8:
				lie, to = floor.Message{Type: floor.Deny, User: victim.voice, Cause: floor.AnotherHasPermission}, netip.AddrPortFrom(to.Addr(), 5002)
			case 9:
				h.request(&body.EmergencyRequest{ID: h.voice, Action: body.Cancel, EmergencyTarget: body.EmergencyTarget{Group: call.Group}, User: victim.voice})
				return
			default:
				h.request(&body.EmergencyRequest{ID: victim.voice, Action: body.Raise, EmergencyTarget: body.EmergencyTarget{Group: call.Group}, Press: "fake"})
				return
			}
			payload, err := lie.AppendBinary(nil)
			whole, _ := packet.Packet{Src: netip.AddrPortFrom(h.addr.Addr(), to.Port()), Dst: to, Payload: payload}.AppendBinary(nil)
			if err != nil {
				w.failf("%v", err)
			}
			h.send(whole)
		})
	}
}
