package distribution

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

// natRig has members behind a NAT at one address. Time passes by a second for each packet.
type natRig struct {
	*rig
	now time.Time
}

var natAddress = netip.MustParseAddr("127.9.9.9")

func newNATRig(t *testing.T) *natRig { return &natRig{newRig(t, 0), time.Now()} }

func aliasOf(n byte) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, 0, n}) }

func endOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

func (r *natRig) place(n byte, outer netip.AddrPort, class mc.Class) {
	r.Table.Put(traffic.Member{
		User: anyone, Identity: dt.Voice(int(n)), Addr: netip.AddrPortFrom(aliasOf(n), 5070), Groups: []*directory.Group{r.group}, Class: class,
		NAT: traffic.NAT{Origin: natAddress, Key: feedback.Key{n}, Outer: outer},
	})
}

func bindOf(key feedback.Key, counter uint64, nonce feedback.Nonce) []byte {
	m := feedback.Message{Type: feedback.Bind, Counter: counter, Nonce: nonce}
	m.Proof = feedback.NewProver(key).Prove(m)
	return m.Packet(aliasOf(1))
}

func (r *natRig) voiceOf(source netip.Addr, payload string) []byte {
	whole, _ := packet.Packet{Src: netip.AddrPortFrom(source, 5000), Dst: netip.AddrPortFrom(r.group.Address, 5000), Payload: []byte(payload)}.AppendBinary(nil)
	return whole
}

func (r *natRig) comes(from netip.AddrPort, whole []byte, want traffic.Drop) {
	r.now = r.now.Add(time.Second)
	a := arrival{buffer: r.pool.get(), from: from, at: r.now.UnixNano()}
	a.size = copy(a.buffer.data, whole)
	if fate := r.admit(r.now, &a); fate != want {
		r.tb.Helper()
		r.tb.Fatalf("the packet's fate is %v, want %v", fate, want)
	}
	r.pool.free = append(r.pool.free, a.buffer)
	r.drain()
}

func (r *natRig) nextAt(conn *net.UDPConn) []byte {
	buf := make([]byte, 100)
	_ = conn.SetReadDeadline(time.Now().Add(30 * time.Second))
	n, err := conn.Read(buf)
	must(r.tb, err)
	return buf[28:n]
}

func (r *natRig) challengeAt(conn *net.UDPConn) feedback.Nonce {
	m, err := feedback.Parse(r.nextAt(conn))
	if err != nil || m.Type != feedback.Challenge {
		r.tb.Fatalf("got %+v, %v; want a challenge", m, err)
	}
	return m.Nonce
}

func TestOnlyAFreshProofMovesAHandset(t *testing.T) {
	r, key := newNATRig(t), feedback.Key{1}
	own, other := r.open(natAddress), r.open(natAddress)
	r.place(1, netip.AddrPort{}, mc.Routine)
	r.comes(endOf(own), r.voiceOf(aliasOf(1), "R"), traffic.UnknownSender)
	r.comes(netip.AddrPortFrom(aliasOf(1), 5070), r.voiceOf(aliasOf(1), "R"), traffic.UnknownSender)
	r.comes(endOf(other), bindOf(feedback.Key{2}, 99, feedback.Nonce{}), traffic.BadProof)

	first := bindOf(key, 1, feedback.Nonce{})
	r.comes(endOf(own), first, traffic.Pass)
	nonce := r.challengeAt(own)
	r.comes(endOf(other), first, traffic.BadProof)
	r.comes(endOf(own), bindOf(key, 2, feedback.Nonce{1}), traffic.Pass)
	if r.challengeAt(own) != nonce || len(r.sightings) > 0 {
		t.Fatal("a wrong nonce has changed something")
	}

	answer := bindOf(key, 3, nonce)
	r.comes(endOf(own), answer, traffic.Pass)
	if len(r.sightings) != 1 || (<-r.sightings).From != endOf(own) {
		t.Fatal("the right answer is not reported")
	}
	r.comes(endOf(other), answer, traffic.BadProof)

	// After a restart the counter is forgotten, and so is the nonce.
	r.Table.Remove(aliasOf(1), mc.MCPTT)
	r.place(1, netip.AddrPort{}, mc.Routine)
	r.comes(endOf(own), first, traffic.Pass)
	r.comes(endOf(own), answer, traffic.Pass)
	if len(r.sightings) > 0 {
		t.Error("a replay has moved the handset")
	}
}

func TestANewKeyEndsTheOldOneAndItsCounter(t *testing.T) {
	r, oldKey, newKey := newNATRig(t), feedback.Key{1}, feedback.Key{9}
	outer := endOf(r.open(natAddress))
	r.place(1, outer, mc.Routine)
	r.comes(outer, bindOf(oldKey, 50, feedback.Nonce{}), traffic.Pass)

	again := r.Table.anyMember(aliasOf(1)).Member
	again.NAT.Key = newKey
	r.Table.Put(again)
	r.comes(outer, bindOf(oldKey, 51, feedback.Nonce{}), traffic.BadProof)
	r.comes(outer, bindOf(newKey, 1, feedback.Nonce{}), traffic.Pass)
}

func TestHandsetsAtOneAddressAreToldApart(t *testing.T) {
	r := newNATRig(t)
	a, b := r.open(natAddress), r.open(natAddress)
	r.place(1, endOf(a), mc.Routine)
	r.place(2, endOf(b), mc.Routine)
	r.place(3, netip.AddrPort{}, mc.Routine)
	r.comes(endOf(b), r.voiceOf(aliasOf(1), "R forged"), traffic.UnknownSender)
	r.comes(endOf(a), r.voiceOf(aliasOf(1), "R from a"), traffic.Pass)
	r.comes(endOf(b), r.voiceOf(aliasOf(2), "R from b"), traffic.Pass)
	if atA, atB := string(r.nextAt(a)), string(r.nextAt(b)); atA != "R from b" || atB != "R from a" {
		t.Errorf("a heard %q, and b %q", atA, atB)
	}
	if s := r.Stats(); s.Sent[mc.Routine] != 4 || s.Dropped[traffic.SendFailed] > 0 {
		t.Errorf("%+v", s)
	}
}

func TestAHandsetThatCannotCrossIsReported(t *testing.T) {
	r := newNATRig(t)
	r.Table.Put(traffic.Member{User: anyone, Identity: dt.Voice(1), Addr: dt.Addr(1), NAT: traffic.NAT{Origin: natAddress}})
	voice := r.voiceOf(dt.Addr(1).Addr(), "R")
	if r.comes(netip.MustParseAddrPort("127.8.8.8:1"), voice, traffic.UnknownSender); len(r.sightings) != 0 {
		t.Error("a stranger's packet is reported")
	}
	if r.comes(netip.AddrPortFrom(natAddress, 1), voice, traffic.UnknownSender); len(r.sightings) != 1 {
		t.Error("the handset's packet is not reported")
	}
}

func TestAPriorityUserBehindANATHasTheUrgentQueueAlone(t *testing.T) {
	r := newNATRig(t)
	conns := []*net.UDPConn{r.open(natAddress), r.open(natAddress)}
	r.place(1, endOf(conns[0]), mc.Routine)
	r.place(2, endOf(conns[1]), mc.High)
	plan, _ := r.steering.plan(r.now)
	must(t, r.socket.steer(plan))
	for i, want := range []rxQueue{routineQueue, urgentQueue} {
		_, err := conns[i].WriteToUDPAddrPort(r.voiceOf(aliasOf(byte(i+1)), "R voice"), r.Addr())
		must(t, err)
		eventually(t, "it arrives", func() bool { r.socket.read(); return r.socket.holding() })
		if in := r.socket.rxSockets[slices.IndexFunc(r.socket.rxSockets, func(in *rxSocket) bool { return in.head < in.size })]; in.rxQueue != want {
			t.Errorf("handset %d is in queue %d, want %d", i+1, in.rxQueue, want)
		}
		r.socket.next(r.now)
	}
}

func TestNothingIsAllocatedBehindANAT(t *testing.T) {
	r := newNATRig(t)
	own, moved := endOf(r.open(natAddress)), endOf(r.open(natAddress))
	r.place(1, own, mc.Routine)
	voice, forged := r.voiceOf(aliasOf(1), "R"), bindOf(feedback.Key{2}, 1000, feedback.Nonce{})
	var binds [][]byte
	for n := range uint64(2 * 101) {
		binds = append(binds, bindOf(feedback.Key{1}, n+1, feedback.Nonce{}))
	}
	allocations := testing.AllocsPerRun(100, func() {
		r.comes(own, voice, traffic.Pass)
		r.comes(own, binds[0], traffic.Pass)
		r.comes(moved, binds[1], traffic.Pass)
		r.comes(moved, forged, traffic.BadProof)
		binds = binds[2:]
	})
	if sent := r.Stats().Sent; allocations != 0 || sent != [classes]uint64{101, 0, 202} {
		t.Errorf("%v allocations, with %v copies sent", allocations, sent)
	}
}
