package distribution

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/reach"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

// rig is a plane that the test steps by hand. Member 0 talks. The others share one
// socket, on a wildcard address, so that the order of their copies can be seen.
type rig struct {
	*Plane
	tb              testing.TB
	talker, hearers *net.UDPConn
	group           *directory.Group
}

var anyone = &directory.User{ID: "anyone"}

// byPayload gives a packet the class that its first byte names.
type byPayload struct{}

func (byPayload) Reach(time.Time, traffic.Flow) reach.Answer { return reach.Allowed }

func (byPayload) Inspect(_ time.Time, _ traffic.Flow, p packet.Packet) (mc.Class, traffic.Drop) {
	return mc.Class(max(strings.IndexByte("RHE", p.Payload[0]), 0)), traffic.Pass
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func listen(tb testing.TB, o Options) *Plane {
	o.DSCP, o.Log = DSCP{8, 34, 46}, slog.New(slog.DiscardHandler)
	plane, err := Listen(o)
	must(tb, err)
	tb.Cleanup(plane.Close)
	plane.gate.Inspector = byPayload{}
	return plane
}

// eventually waits for what the kernel, or a goroutine beside the packet path, brings about.
func eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatal("waited in vain until ", what)
		}
	}
}

func newRig(tb testing.TB, listeners int) *rig {
	r := &rig{Plane: listen(tb, Options{Listen: netip.MustParseAddrPort("127.0.0.1:0")}), tb: tb, group: dt.New(0).Group(dt.Fire)}
	r.talker, r.hearers = r.open(dt.Addr(0).Addr()), r.open(netip.IPv4Unspecified())
	for n := range listeners + 1 {
		r.join((n+listeners/2)%(listeners+1), mc.Routine) // the talker lands in the middle
	}
	return r
}

func (r *rig) open(addr netip.Addr) *net.UDPConn {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err != nil {
		r.tb.Fatal(err)
	}
	r.tb.Cleanup(func() { conn.Close() })
	return conn
}

func (r *rig) addr(n int) netip.AddrPort {
	conn := r.hearers
	if n == 0 {
		conn = r.talker
	}
	return netip.AddrPortFrom(dt.Addr(n).Addr(), conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
}

func (r *rig) join(n int, class mc.Class) {
	r.Table.Put(traffic.Member{User: anyone, Identity: dt.Voice(n), Addr: r.addr(n), Class: class, Groups: []*directory.Group{r.group}})
}

func (r *rig) packet(payload string) []byte {
	whole, _ := packet.Packet{Src: r.addr(0), Dst: netip.AddrPortFrom(r.group.Address, 5000), Payload: []byte(payload)}.AppendBinary(nil)
	return whole
}

func (r *rig) talk(whole []byte) {
	if _, err := r.talker.WriteToUDPAddrPort(whole, r.Addr()); err != nil {
		r.tb.Fatal(err)
	}
}

// arrive admits a packet as if it had just been read, and sends nothing.
func (r *rig) arrive(payload string) {
	r.arriveAt(time.Now(), 0, 5000, payload)
}

func (r *rig) arriveAt(now time.Time, from int, port uint16, payload string) {
	r.admitted(now, from, netip.AddrPortFrom(r.group.Address, port), payload)
}

func (r *rig) admitted(now time.Time, from int, to netip.AddrPort, payload string) {
	a := &arrival{buffer: r.pool.get(), from: r.addr(from), at: now.UnixNano()}
	whole, _ := packet.Packet{Src: a.from, Dst: to, Payload: []byte(payload)}.AppendBinary(a.buffer.data[:0])
	a.size = len(whole)
	if reason := r.admit(now, a); reason != traffic.Pass {
		r.tb.Fatal(reason)
	}
	r.pool.free = append(r.pool.free, a.buffer)
}

func (p *Plane) idle() bool {
	j, _ := p.mostUrgent()
	return j == nil
}

// drain sends all that is queued, in no time.
func (r *rig) drain() {
	for !r.idle() {
		r.send(time.Time{})
	}
}

func (r *rig) heard(copies int) (payloads []string) {
	buf := make([]byte, 2000)
	_ = r.hearers.SetReadDeadline(time.Now().Add(30 * time.Second))
	for range copies {
		n, err := r.hearers.Read(buf)
		if err != nil {
			r.tb.Fatalf("after %q: %v", payloads, err)
		}
		payloads = append(payloads, string(buf[28:n]))
	}
	return payloads
}

func TestStrictPriority(t *testing.T) {
	r := newRig(t, 2)
	r.join(2, mc.High)
	for _, payload := range []string{"R1", "R2", "H", "E"} {
		r.arrive(payload)
	}
	r.drain()
	// The priority user's copies of routine packets go in the high class.
	if got, want := r.heard(8), strings.Fields("E E R1 R2 H H R1 R2"); !slices.Equal(got, want) {
		t.Errorf("sent %q, want %q", got, want)
	}
}

func TestAOneToOnePacketTakesItsRecipientsClass(t *testing.T) {
	r := newRig(t, 2)
	r.join(2, mc.High)
	for _, to := range []int{1, 2} {
		r.admitted(time.Now(), 0, r.addr(to), fmt.Sprint("R", to))
	}
	r.drain()
	if got, sent := r.heard(2), r.Stats().Sent; !slices.Equal(got, []string{"R2", "R1"}) || sent != [classes]uint64{1, 1, 0} {
		t.Errorf("sent %q, by class %v", got, sent)
	}
}

func TestAnEmergencyInterruptsALargeFanOut(t *testing.T) {
	r := newRig(t, 1000)
	r.arrive("R")
	r.step()
	r.arrive("E")
	for r.Stats().Sent[mc.Emergency] < 1000 {
		if sent := r.Stats().Sent[mc.Routine]; sent > sendBatch {
			t.Fatalf("%d routine copies went before the emergency", sent)
		}
		r.step()
	}
	if r.drain(); r.Stats().Sent != [classes]uint64{1000, 0, 1000} {
		t.Errorf("sent %v", r.Stats().Sent)
	}
}

func TestTheBatchFollowsTheCostOfACopy(t *testing.T) {
	r := newRig(t, 1000)
	for _, c := range []struct {
		cost time.Duration
		want int
	}{{12 * time.Microsecond, 64}, {time.Second, leastBatch}, {time.Microsecond, sendBatch}} {
		for range 10 {
			r.batch = nextBatch(r.batch, time.Duration(r.batch)*c.cost)
		}
		before := r.Stats().Sent[mc.Routine]
		r.arrive("R")
		r.send(time.Time{})
		if sent := int(r.Stats().Sent[mc.Routine] - before); sent != c.want {
			t.Errorf("at %v a copy, %d were sent in one step, want %d", c.cost, sent, c.want)
		}
		r.drain()
	}
}

func TestAFullQueueDropsOnlyItsOwnClass(t *testing.T) {
	r := newRig(t, 1)
	for range maxJobs + 10 {
		r.arrive("R")
	}
	r.arrive("E")
	r.drain()
	if s := r.Stats(); s.Dropped[traffic.QueueFull] != 10 || s.Sent != [classes]uint64{maxJobs, 0, 1} || len(r.pool.free) != maxJobs+2 {
		t.Errorf("%d dropped, %v sent, %d buffers returned", s.Dropped[traffic.QueueFull], s.Sent, len(r.pool.free))
	}
}

func TestOneBadListenerCostsNobodyElse(t *testing.T) {
	r := newRig(t, 4)
	r.Table.Put(traffic.Member{User: anyone, Addr: netip.AddrPortFrom(dt.Addr(9).Addr(), 0), Groups: []*directory.Group{r.group}}) // port 0 cannot be sent to
	r.join(5, mc.Routine)
	r.Table.Remove(dt.Addr(1).Addr(), mc.MCPTT)
	r.arrive("R")
	r.drain()
	if s := r.Stats(); s.Sent[mc.Routine] != 4 || s.Dropped[traffic.SendFailed] != 1 {
		t.Errorf("%d sent, %d failed", s.Sent[mc.Routine], s.Dropped[traffic.SendFailed])
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	r := newRig(t, 300)
	r.join(7, mc.High)
	voice, bad := r.packet("R"+strings.Repeat("v", 171)), []byte("bad")
	allocations := testing.AllocsPerRun(100, func() {
		r.talk(bad)
		r.talk(voice)
		for received := r.received.Load(); r.received.Load() < received+2; {
			r.step()
		}
		r.drain()
	})
	if sent := r.Stats().Sent; allocations != 0 || sent != [classes]uint64{101 * 299, 101, 0} {
		t.Errorf("%v allocations a packet, with %v copies sent", allocations, sent)
	}
}

// BenchmarkFanOut relays 80 bytes of RTP over loopback, through the plane and through a plain loop of
// writes, turn about. Both read the packet first. Nobody reads the copies, so the receiver costs little.
func BenchmarkFanOut(b *testing.B) {
	for _, members := range []int{10, 100, 1000} {
		b.Run(fmt.Sprint("members=", members), func(b *testing.B) {
			r := newRig(b, members)
			voice, buf, to := r.packet(strings.Repeat("R", 80)), make([]byte, 2000), []netip.AddrPort{}
			for n := range members {
				to = append(to, r.addr(n+1))
			}
			plain := r.open(r.Addr().Addr())
			var plane, loop time.Duration
			for b.Loop() {
				r.talk(voice)
				start := time.Now()
				r.step()
				r.drain()
				plane += time.Since(start)

				_, _ = r.talker.WriteTo(voice, plain.LocalAddr())
				start = time.Now()
				n, _ := plain.Read(buf)
				for _, addr := range to {
					if _, err := plain.WriteToUDPAddrPort(buf[:n], addr); err != nil {
						b.Fatal(err)
					}
				}
				loop += time.Since(start)
			}
			copies := float64(b.N * members)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(plane)/copies, "ns/copy")
			b.ReportMetric(float64(loop)/copies, "loop-ns/copy")
			b.ReportMetric(float64(plane)/float64(loop), "of-loop")
			b.ReportMetric(100*(1-float64(r.Stats().Sent[mc.Routine])/copies), "%unsent")
		})
	}
}
