package distribution

import (
	"encoding/json"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// shape makes the link so slow that next to nothing leaves while a test runs, and gives it a queue.
func (l *link) shape(queue string) {
	l.pin("10.77.0.2")
	must(l.t, l.far.Run("ip neigh replace 10.77.0.1 dev r0 nud permanent lladdr "+hardwareAddr(l.t, "t0")))
	must(l.t, testnet.Run("tc qdisc add dev t0 root handle 1: tbf rate 80kbit burst 2k limit 1m; tc qdisc add dev t0 parent 1:1 "+queue))
}

// queueCounts is what the kernel says of the link's queue.
type queueCounts struct {
	Waiting int `json:"qlen"`
	Drops   int `json:"drops"`
}

func (l *link) queue() queueCounts {
	var all []queueCounts
	out, err := exec.Command("tc", strings.Fields("-s -j qdisc show dev t0")...).Output()
	must(l.t, err)
	must(l.t, json.Unmarshal(out, &all))
	return all[0]
}

// crowd adds tunnelled members who have no socket, at the addresses after first.
func (l *link) crowd(first string, size int) {
	addr := netip.MustParseAddr(first)
	for range size {
		addr = addr.Next()
		l.join(netip.AddrPortFrom(addr, 5000))
	}
	for range size {
		l.awaitHop(addr, "the route is known", resolved)
		addr = addr.Prev()
	}
}

func TestAShapedLinkKeepsTheBacklogInThePlane(t *testing.T) {
	testenv.Program(t, "tc")
	onEveryPath(t, func(l *link) {
		l.shape("pfifo_fast")
		from, to := l.station("10.78.0.1", false), l.station("10.78.0.2", false)
		l.awaitHop(to.addr.Addr(), "the router is known", resolved)
		for n := 0; l.idle(); n++ {
			if from.say("R"); n == 2000 {
				l.t.Fatal("the kernel takes everything")
			}
		}
		queued := l.Stats().Sent[mc.Routine]
		from.say("E")

		// The emergency passes what is in the kernel, and the rest goes when there is room.
		passed, buf := queued, make([]byte, 100)
		must(l.t, to.conn.SetReadDeadline(time.Now().Add(30*time.Second)))
		for ; ; passed-- {
			n, err := to.conn.Read(buf)
			if must(l.t, err); buf[n-1] == 'E' {
				break
			}
		}
		for range 1000 {
			from.say("R")
		}
		l.rest()
		go l.Run(l.t.Context(), Hooks{Inspector: byPayload{}}) // nothing but room on the link will wake it
		must(l.t, testnet.Run("tc qdisc change dev t0 root handle 1: tbf rate 10mbit burst 20k limit 1m"))
		eventually(l.t, "all is sent or shed", func() bool {
			s := l.Stats()
			return s.Sent[mc.Routine]+s.Dropped[traffic.Stale] == queued+1001
		})
		if s := l.Stats(); passed < 50 || s.Dropped[traffic.SendFailed] != 0 {
			l.t.Errorf("it passed %d of %d; sent %v, dropped %v", passed, queued, s.Sent, s.Dropped)
		}
	})
}

func hardwareAddr(t *testing.T, name string) string {
	link, err := net.InterfaceByName(name)
	must(t, err)
	return link.HardwareAddr.String()
}

// Whatever the queue's discipline, an emergency has no more than this ahead of it, and finds room.
func TestAFullLinkHoldsFewCopiesOfEachClass(t *testing.T) {
	testenv.Program(t, "tc")
	onEveryPath(t, func(l *link) {
		l.shape("pfifo limit 1100")
		from := l.station("10.78.0.1", false)
		l.crowd("10.78.1.0", 1000)
		before := 0
		for class, payload := range []string{"R", "H", "E"} {
			for range 3 {
				from.say(payload + strings.Repeat("v", 171))
			}
			for l.step() {
			}
			q := l.queue()
			if q.Waiting-before > 350 || q.Drops != 0 || l.Stats().Sent[class] < 100 {
				l.t.Fatalf("with %d before, and then class %s: %+v, and sent %v", before, mc.Class(class), q, l.Stats().Sent)
			}
			before += 350
		}
	})
}

func TestAFastLinkDoesNotHideAFullOne(t *testing.T) {
	testenv.Program(t, "tc")
	onEveryPath(t, func(l *link) {
		must(l.t, testnet.Run(`ip link add t1 type veth peer name r1; ip link set t1 up; ip link set r1 up; ip addr add 10.76.0.1/24 dev t1
			ip neigh add 10.76.0.2 lladdr 02:00:00:00:00:02 dev t1; ip route add 10.79.0.0/16 via 10.76.0.2`))
		l.shape("pfifo limit 1100")
		from := l.station("10.78.0.1", false)
		l.crowd("10.78.1.0", roundCopies/2)
		l.crowd("10.79.0.0", roundCopies/2) // with one count for both links, these would end every round
		for range 50 {
			from.say("R")
		}
		if q := l.queue(); q.Waiting > 350 || q.Drops != 0 {
			l.t.Errorf("the slow link has %+v", q)
		}
	})
}

func TestCopiesThatTheQueueRefusesAreCounted(t *testing.T) {
	testenv.Program(t, "tc")
	onEveryPath(t, func(l *link) {
		if l.path == Sockets {
			return // the kernel does not tell a UDP socket
		}
		l.shape("pfifo limit 10")
		from := l.station("10.78.0.1", false)
		l.crowd("10.78.1.0", 100)
		from.say("R")
		s, q := l.Stats(), l.queue()
		// The queue may have refused a packet of the kernel's own too.
		if failed := s.Dropped[traffic.SendFailed]; failed == 0 || failed > uint64(q.Drops) || failed+s.Sent[mc.Routine] != 100 {
			l.t.Errorf("%d sent and %d failed, and the queue has %+v", s.Sent[mc.Routine], failed, q)
		}
	})
}
