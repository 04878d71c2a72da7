package distribution

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

const floorRequest = "\x80\xcc\x00\x02\x00\x00\x00\x01MCPT"

func TestOnlyRoutineVoiceGoesStale(t *testing.T) {
	r, then := newRig(t, 2), time.Now()
	r.join(2, mc.High)
	r.arriveAt(then, 0, 5000, "R")
	r.arriveAt(then, 0, 5000, "E")
	r.arriveAt(then, 0, 5000, floorRequest)
	r.arriveAt(then, 0, monp.Port, "call control")
	r.deliver(r.Table.address(traffic.Delivery{Packet: r.packet("short data"), To: r.Audience(traffic.Flow{To: r.Table.Member(r.addr(1).Addr(), mc.MCPTT)})}))
	r.send(then.Add(time.Hour))
	want := []string{"E", "E", "R", floorRequest, "call control", floorRequest, "call control", "short data"}
	if got := r.heard(len(want)); !slices.Equal(got, want) || r.Stats().Dropped[traffic.Stale] != 1 {
		t.Errorf("sent %q, and shed %d", got, r.Stats().Dropped[traffic.Stale])
	}
}

func TestABurstIsAbsorbedAndOverloadIsShed(t *testing.T) {
	r, now := newRig(t, sendBatch), time.Now()
	tick := func(d time.Duration, arrivals int) { // in which there is time to send one packet
		for now = now.Add(d); arrivals > 0; arrivals-- {
			r.arriveAt(now, 0, 5000, "R")
		}
		r.send(now)
	}
	tick(0, 40)
	for tick(1200*time.Millisecond, 0); !r.idle(); { // the process was not scheduled
		tick(5*time.Millisecond, 0)
	}
	if s := r.Stats(); s.Dropped[traffic.Stale] != 0 || s.Sent[mc.Routine] != 40*sendBatch {
		t.Fatalf("of a burst, %d packets were shed and %d copies sent", s.Dropped[traffic.Stale], s.Sent[mc.Routine])
	}

	for range 200 {
		tick(10*time.Millisecond, 2)
	}
	if waiting := r.queues[mc.Routine].size; waiting > 2*17 || r.Stats().Dropped[traffic.Stale] < 150 {
		t.Errorf("at twice the capacity %d packets wait, and %d were shed", waiting, r.Stats().Dropped[traffic.Stale])
	}
}

func TestABusyTalkerKeepsTheirShareOfAnOverload(t *testing.T) {
	r, now, heard := newRig(t, 1000), time.Now(), 0
	for tick := range 1000 { // each has time for a quarter of a packet
		now = now.Add(4 * time.Millisecond)
		if r.arriveAt(now, 0, 5000, "R"); tick%2 == 0 {
			r.arriveAt(now, 1+tick/2%10, 5000, "R")
		}
		j, _ := r.mostUrgent()
		if tick > 500 && j.except == r.addr(0).Addr() && j.spoken.IsZero() {
			heard++
		}
		r.send(now)
	}
	if heard < 10 {
		t.Errorf("their packets were being sent at %d ticks of 500", heard)
	}
}

func TestAFlooderCannotStarveItsClass(t *testing.T) {
	r, now := newRig(t, 100), time.Now()
	var order []string
	r.onAir(func(b []byte, _ mc.Class) error {
		order = append(order, string(b[28:]))
		return nil
	}, 2)
	for range maxJobs {
		r.arriveAt(now, 0, 5000, "flood")
	}
	for n := range 30 { // more than a window
		r.arriveAt(now, 1, 5000, fmt.Sprint(n))
	}
	for range 100 {
		r.send(now)
	}
	if len(order) < 80 {
		t.Fatalf("only %d packets were sent", len(order))
	}
	other := slices.DeleteFunc(order[:80], func(s string) bool { return s == "flood" })
	if len(other) != 30 || other[0] != "0" || other[29] != "29" {
		t.Errorf("among the first 80 packets, the other talker had %q", other)
	}
}

func TestInjectedRoutinePacketsLeaveRoomForAnEmergency(t *testing.T) {
	r := newRig(t, 1)
	to := []*traffic.Member{r.Table.Member(r.addr(1).Addr(), mc.MCPTT)}
	for range 2 * maxInjected {
		r.Inject(traffic.Delivery{Packet: r.packet("R"), To: to})
	}
	r.Inject(traffic.Delivery{Packet: r.packet("E"), To: to, Class: mc.Emergency})
	if r.step(); r.heard(1)[0] != "E" || r.Stats().Dropped[traffic.QueueFull] != maxInjected {
		t.Errorf("sent %v, dropped %v", r.Stats().Sent, r.Stats().Dropped)
	}
}

// rxQueueRig is a rig whose receive queues are small, and whose members each have a socket.
type rxQueueRig struct {
	*rig
	conns map[int]*net.UDPConn
	read  []string
}

func newRxQueueRig(t *testing.T, buffer int) *rxQueueRig {
	r := &rxQueueRig{rig: newRig(t, 1), conns: map[int]*net.UDPConn{}}
	for _, in := range r.socket.rxSockets {
		setBuffer(in.fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, buffer)
	}
	r.SetTap(func(_ time.Time, _ netip.AddrPort, datagram []byte, _ traffic.Drop) {
		r.read = append(r.read, string(datagram[28:]))
	})
	// The kernel starts to stamp arrivals a moment after it is first asked to.
	eventually(t, "arrivals are stamped", func() bool {
		r.talk(r.packet("R"))
		sent := time.Now()
		r.socket.read()
		a := r.socket.next(sent)
		return a != nil && a.at <= sent.UnixNano()
	})
	return r
}

func (r *rxQueueRig) say(n int, class mc.Class, to netip.Addr, port uint16, payload string) {
	if r.conns[n] == nil {
		r.conns[n] = r.open(dt.Addr(n).Addr())
		r.Table.Put(traffic.Member{User: anyone, Identity: dt.Voice(n), Addr: r.conns[n].LocalAddr().(*net.UDPAddr).AddrPort(), Class: class, Groups: r.Table.Member(r.addr(0).Addr(), mc.MCPTT).Groups})
	}
	whole, _ := packet.Packet{Src: dt.Addr(n), Dst: netip.AddrPortFrom(to, port), Payload: []byte(payload)}.AppendBinary(nil)
	_, err := r.conns[n].WriteToUDPAddrPort(whole, r.Addr())
	must(r.tb, err)
}

// catchUp reads all that has arrived, steers as the goroutine for that would, and returns the payloads.
func (r *rxQueueRig) catchUp() []string {
	r.read = nil
	for before := -1; before != len(r.read); r.step() {
		before = len(r.read)
	}
	for range len(r.steering.notes) {
		r.steering.take(time.Now(), <-r.steering.notes)
	}
	p, _ := r.steering.plan(time.Now())
	must(r.tb, r.socket.steer(p))
	return r.read
}

func TestAFullBufferLosesOnlyRoutineVoice(t *testing.T) {
	r := newRxQueueRig(t, 32<<10)
	group, one, other := r.group.Address, r.addr(1).Addr(), dt.Addr(6).Addr()
	r.say(3, mc.High, one, 5000, "joins")
	r.say(6, mc.Routine, one, 5000, "joins")
	r.say(4, mc.Routine, group, monp.Port, "E, a group call")
	r.say(5, mc.Routine, other, monp.Port, "E, a private call")
	r.catchUp()

	const flood = 500
	for range flood {
		r.say(2, mc.Routine, one, 5000, "RR")
	}
	r.say(7, mc.Routine, one, monp.Port, "the first packet of an emergency")
	r.say(7, mc.Routine, one, 5001, floorRequest)
	r.say(7, mc.Routine, one, 5000, "lost with the flood")
	r.say(3, mc.High, one, 5000, "a priority user")
	r.say(8, mc.Routine, group, 5000, "E, another member of the call")
	r.say(6, mc.Routine, dt.Addr(5).Addr(), 5000, "E, the callee")
	read := r.catchUp()
	kept := slices.DeleteFunc(slices.Clone(read), func(s string) bool { return s == "RR" })
	if want := []string{"the first packet of an emergency", floorRequest, "a priority user", "E, another member of the call", "E, the callee"}; !slices.Equal(kept, want) {
		t.Errorf("read %q", kept)
	}
	if lost := r.Stats().Dropped[traffic.IngressFull]; int(lost)+len(read) != flood+6 {
		t.Errorf("%d were read and %d counted as lost", len(read), lost)
	}
}

func TestReceiveQueuesKeepASendersOrder(t *testing.T) {
	r := newRxQueueRig(t, 200<<10)
	var want []string
	for n := range 200 {
		if n == 100 { // from here on, another receive queue
			must(t, r.socket.steer(plan{senders: []uint32{key(dt.Addr(2).Addr())}}))
		}
		port := []uint16{5000, 5000, monp.Port}[n%3]
		want = append(want, fmt.Sprint(n))
		r.say(2, mc.Routine, r.group.Address, port, want[n])
	}
	if got := r.catchUp(); !slices.Equal(got, want) {
		t.Errorf("read %q", got)
	}
}

func TestAFlooderIsGivenAReceiveQueueOfItsOwn(t *testing.T) {
	r := newRxQueueRig(t, 200<<10)
	round := func() []string {
		for range 1500 {
			r.say(2, mc.Routine, r.addr(1).Addr(), 5000, "RR")
		}
		r.say(3, mc.Routine, r.addr(1).Addr(), 5000, "another talker")
		r.say(3, mc.Routine, r.addr(1).Addr(), monp.Port, "control")
		return r.catchUp()
	}
	if read := round(); slices.Contains(read, "another talker") || slices.Index(read, "control") != rxBudget {
		t.Errorf("before it is found out, control is read at %d of %d", slices.Index(read, "control"), len(read))
	}
	if at := slices.Index(round(), "another talker"); at != floodBudget {
		t.Errorf("afterwards, the other talker is read at %d", at)
	}
	if p, next := r.steering.plan(time.Now().Add(floodFor)); len(p.flooders) != 0 || !next.IsZero() {
		t.Error("it is never forgiven")
	}
}

func TestManyFloodersAreToldFromTalkers(t *testing.T) {
	var senders tally
	found := map[int]bool{}
	for tick := range 5000 { // of a millisecond, all in a backlog
		send := func(n int) {
			if senders.floods(&arrival{from: dt.Addr(n), at: int64(tick) * int64(time.Millisecond)}) {
				found[n] = true
			}
		}
		for n := range maxFlooders {
			send(n)
		}
		for n := range 100 { // 2,000 talkers
			send(maxFlooders + tick%20*100 + n)
		}
	}
	if all := slices.Sorted(maps.Keys(found)); len(all) != maxFlooders || all[len(all)-1] != maxFlooders-1 || len(senders.packets) > maxTallied {
		t.Errorf("found %v, among %d", all, len(senders.packets))
	}
}

func TestAFloodOfCallControlLosesNoAlarm(t *testing.T) {
	r := newRxQueueRig(t, 32<<10)
	one := r.addr(1).Addr()
	for n := range 500 {
		r.say(10+n%100, mc.Routine, one, monp.Port, "\x01")
	}
	alarms := []string{"\x02ID\x03", "\x08ID\x00\x06", "\x11"}
	for _, payload := range append([]string{"\x02ID\x01", "\x08ID\x00\x05", "\x03ID\x03"}, alarms...) {
		r.say(2, mc.Routine, one, monp.Port, payload)
	}
	if got := slices.DeleteFunc(r.catchUp(), func(s string) bool { return s == "\x01" }); !slices.Equal(got, alarms) {
		t.Errorf("read %q", got)
	}
}

func TestTheLargestProgramIsTaken(t *testing.T) {
	r, now := newRig(t, 0), time.Now()
	for n := range 2000 {
		r.steering.setPriority(netip.AddrFrom16([16]byte{0xfd, 14: byte(n >> 8), 15: byte(n)}), true)
		r.steering.take(now, note{addr: dt.Addr(n).Addr(), floods: true})
		r.steering.take(now, note{addr: netip.AddrFrom4([4]byte{239, 0, byte(n >> 8), byte(n)})})
	}
	r.steering.take(now, note{addr: dt.Addr(0).Addr()})
	p, _ := r.steering.plan(now)
	must(t, r.socket.steer(p))
	const optmemMax = 20480 // before Linux 6.9
	if size := len(p.sorter()); size*8 > optmemMax*3/4 || p.left != 6001-maxFlooders-maxUrgentSenders-maxUrgentGroups {
		t.Errorf("%d instructions, and %d addresses left out", size, p.left)
	}
	if !slices.Contains(p.senders, key(dt.Addr(0).Addr())) {
		t.Error("priority users crowded out a call")
	}
}

func TestASecondGatewayCannotShareThePort(t *testing.T) {
	r := newRig(t, 0)
	if _, err := Listen(Options{Listen: r.Addr()}); !errors.Is(err, syscall.EADDRINUSE) || !strings.HasPrefix(err.Error(), "media.listen: ") {
		t.Errorf("got %v", err)
	}
}
