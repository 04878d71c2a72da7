package core

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// simulator is a running `iopsgw sim core`.
type simulator struct {
	t             *testing.T
	diameter, url string
	in            io.Writer
	out           *bufio.Reader
}

func simulate(t *testing.T, iface string, flags ...string) *simulator {
	t.Helper()
	command := exec.Command(testenv.Binary(t), append([]string{"sim", "core", "--diameter", "127.0.0.1:0", "--sbi", "127.0.0.1:0", "--interface", iface}, flags...)...)
	in, err := command.StdinPipe()
	e2e.Must(t, err)
	out, err := command.StdoutPipe()
	e2e.Must(t, err)
	e2e.Must(t, command.Start())
	t.Cleanup(func() {
		e2e.Must(t, command.Process.Signal(syscall.SIGTERM))
		e2e.Must(t, command.Wait())
	})
	s := &simulator{t: t, in: in, out: bufio.NewReader(out)}
	_, err = fmt.Fscanf(s.out, "simulated core ready: diameter=%s sbi=%s\n", &s.diameter, &s.url)
	e2e.Must(t, err)
	return s
}

// sections returns the broadcast and qos sections for a broadcast mode.
func (s *simulator) sections(mode, keys string) string {
	diameter := `{peer: "` + s.diameter + `", realm: iops.example, origin_host: `
	return "broadcast: {mode: " + mode + ", " + keys + map[string]string{
		"multicast": "}",
		"mb2":       ", mb2: " + diameter + "gcs.iops.example}}\nqos: {mode: rx, rx: " + diameter + "af.iops.example}}",
		"nmb13":     `, nmb13: {url: "` + s.url + `"}}` + "\nqos: {mode: n5, n5: {url: \"" + s.url + `"}}`,
	}[mode] + "\n"
}

func (s *simulator) do(command string) (answer string) {
	s.t.Helper()
	_, err := fmt.Fprintln(s.in, command)
	for line := ""; err == nil && !strings.HasPrefix(line, "ok"); answer += line {
		if line, err = s.out.ReadString('\n'); strings.HasPrefix(line, "error:") {
			s.t.Fatal(command, ": ", line)
		}
	}
	e2e.Must(s.t, err)
	return answer
}

// await waits until the list of what is allocated holds the parts, whatever its spacing.
func (s *simulator) await(parts ...string) {
	s.t.Helper()
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		if list := strings.Join(strings.Fields(s.do("list")), " "); e2e.HoldsAll(list, parts) {
			return
		} else if time.Since(start) > e2e.Patience {
			s.t.Fatalf("the core holds %s; want %q", list, parts)
		}
	}
}

// cell is a site in a network namespace of its own. The handsets stay in the test's.
//
//	gateway and core, 192.0.2.1 -- tower0 -- bridge -- radio -- handsets, 192.0.2.11 to 13
type cell struct {
	t          *testing.T
	home, site *os.File
}

const onTheTower = `
sip: {listen: "192.0.2.1:0"}
media: {listen: "192.0.2.1:0", ue_networks: [192.0.2.0/24]}
`

func newCell(t *testing.T) cell {
	namespace := func() *os.File {
		f, err := os.Open("/proc/thread-self/ns/net")
		e2e.Must(t, err)
		t.Cleanup(func() { f.Close() })
		return f
	}
	runtime.LockOSThread()
	c := cell{t: t, home: namespace()}
	e2e.Must(t, unix.Unshare(unix.CLONE_NEWNET))
	c.site = namespace()
	c.ip("link set lo up", "link add br0 up type bridge mcast_snooping 0",
		"link add tower0 type veth peer name feeder", "addr add 192.0.2.1/24 dev tower0", "link set tower0 up", "link set feeder master br0 up",
		fmt.Sprintf("link add air type veth peer name radio netns /proc/%d/fd/%d", os.Getpid(), c.home.Fd()), "link set air master br0 up")
	runtime.UnlockOSThread()
	for n := range 3 {
		testenv.IP(t, fmt.Sprintf("addr add 192.0.2.%d/24 dev radio", 11+n))
	}
	testenv.IP(t, "link set radio up")
	return c
}

// atSite runs f, and so the programs that it starts, in the site's namespace.
func (c cell) atSite(f func()) {
	runtime.LockOSThread()
	e2e.Must(c.t, unix.Setns(int(c.site.Fd()), unix.CLONE_NEWNET))
	f()
	e2e.Must(c.t, unix.Setns(int(c.home.Fd()), unix.CLONE_NEWNET))
	runtime.UnlockOSThread()
}

func (c cell) ip(commands ...string) {
	c.atSite(func() {
		for _, command := range commands {
			testenv.IP(c.t, command)
		}
	})
}

func (c cell) open(mode, keys string) (g *e2e.Gateway, core *simulator) {
	c.atSite(func() {
		core = simulate(c.t, "tower0")
		g = e2e.Serve(c.t, onTheTower+e2e.Crew+core.sections(mode, "interface: tower0, "+keys), nil)
	})
	return g, core
}

// trio is a talker, a listener who hears bearers, and one who does not.
type trio struct {
	t                    *testing.T
	talker, onAir, apart *client.Client
	said                 []client.Voice
}

func newTrio(g *e2e.Gateway) *trio {
	config := func(n int) client.Config {
		return g.ClientConfig(fmt.Sprint("engine", n), fmt.Sprint("192.0.2.", 10+n))
	}
	apart := config(3)
	apart.Broadcast.Disabled = true
	return &trio{t: g.T, talker: e2e.StartClient(g.T, config(1)), onAir: e2e.StartClient(g.T, config(2)), apart: e2e.StartClient(g.T, apart)}
}

// close closes the handsets together, since each waits a second for a gateway that has gone.
func (r *trio) close() {
	var closing sync.WaitGroup
	for _, c := range []*client.Client{r.talker, r.onAir, r.apart} {
		closing.Go(func() { c.Close() })
	}
	closing.Wait()
}

func (r *trio) awaitReception() {
	for _, c := range []*client.Client{r.talker, r.onAir} {
		e2e.NextEvent(r.t, c, func(e client.Reception) bool { return e.Listening })
	}
}

// say sends frames of voice in real time.
func (r *trio) say(frames int) {
	r.t.Helper()
	e2e.Must(r.t, r.talker.RequestFloor(e2e.Context(r.t), e2e.FireGroup))
	for range frames {
		sent, err := r.talker.SendVoice(e2e.FireGroup, make([]byte, 160), 20*time.Millisecond)
		e2e.Must(r.t, err)
		r.said = append(r.said, sent)
		time.Sleep(20 * time.Millisecond)
	}
}

// sayOnAir talks until the listener has had ten more packets on a bearer.
func (r *trio) sayOnAir() {
	r.t.Helper()
	for start, before := time.Now(), r.onAir.Stats().Broadcast; r.onAir.Stats().Broadcast < before+10; r.say(1) {
		if time.Since(start) > e2e.Patience {
			r.t.Fatal("the call is not on a bearer")
		}
	}
}

// checkHeard checks that each listener's application has had each frame exactly once.
func (r *trio) checkHeard() {
	r.t.Helper()
	for _, c := range []*client.Client{r.onAir, r.apart} {
		missing := map[uint16]bool{}
		for _, v := range r.said {
			missing[v.Sequence] = true
		}
		for event := range c.Events(e2e.Context(r.t)) {
			if v, ok := event.(client.Voice); ok {
				if !missing[v.Sequence] {
					r.t.Fatalf("%v had frame %d twice", c.Addr(), v.Sequence)
				}
				if delete(missing, v.Sequence); len(missing) == 0 {
					break
				}
			}
		}
		if len(missing) > 0 {
			r.t.Fatalf("%v missed %d of %d frames", c.Addr(), len(missing), len(r.said))
		}
	}
	if r.said = nil; r.apart.Stats().Broadcast != 0 {
		r.t.Error("the handset without broadcast has used it")
	}
}

func TestACallCrossesABridgeThroughEachBackEnd(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		c := newCell(t)
		for _, b := range [][2]string{{"multicast", "acknowledge: true"}, {"mb2", "wrap: false"}, {"nmb13", "wrap: false"}, {"mb2", "wrap: true"}} {
			t.Log(b)
			g, core := c.open(b[0], b[1]+", "+e2e.OneBearer)
			r := newTrio(g)
			r.awaitReception()
			r.sayOnAir()
			r.checkHeard()
			_, err := r.talker.Send(client.Message{To: client.Group("sip:text@iops.example"), Payloads: client.Text("water on")})
			e2e.Must(t, err)
			e2e.NextEvent(t, r.onAir, func(client.MessageReceived) bool { return true })
			g.AwaitLog("group mapped", "sip:text@")

			if b[0] != "multicast" {
				core.await("TMGIs: 1, sessions: 3", "arp=8", "malformed=0", "192.0.2.12 priority=")
			}
			g.Stop()
			if list := core.do("list"); !strings.Contains(list, "TMGIs: 0, sessions: 0") {
				t.Errorf("after SIGTERM the core holds:\n%s", list)
			}
			r.close()
		}
	})
}

func TestNothingIsLostOutOfCoverage(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		c := newCell(t)
		g, _ := c.open("multicast", e2e.OneBearer)
		r := newTrio(g)
		r.awaitReception()
		r.sayOnAir()
		c.ip("link set air type bridge_slave mcast_flood off")
		before := r.onAir.Stats().Broadcast
		r.say(120)
		r.checkHeard()
		if more := r.onAir.Stats().Broadcast - before; more > 10 {
			t.Fatalf("%d packets came by a bearer that was cut off", more)
		}
		c.ip("link set air type bridge_slave mcast_flood on")
		r.sayOnAir()
		r.checkHeard()
	})
}

func TestVoiceNeverWaitsForTheCore(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		c := newCell(t)
		for _, mode := range []string{"mb2", "nmb13"} {
			t.Log(mode)
			var g *e2e.Gateway
			var core *simulator
			c.atSite(func() {
				core = simulate(t, "tower0")
				core.do("offline")
				g = e2e.Serve(t, onTheTower+e2e.Crew+core.sections(mode, "dynamic: {max: 1}"), nil)
			})
			r := newTrio(g)
			for _, command := range []string{"refuse", "online", "accept"} { // absent, absent, refusing
				r.say(10)
				r.checkHeard()
				core.do(command)
			}
			r.sayOnAir()
			core.do("restart")
			r.say(10)
			r.checkHeard()
			core.await("TMGIs: 1, sessions: 3")
			r.sayOnAir()
			r.checkHeard()
			g.Stop()
			core.await("TMGIs: 0, sessions: 0")
			r.close()
		}
	})
}

func TestSessionsFollowDiscoveryAndEmergencies(t *testing.T) {
	t.Parallel()
	core := simulate(t, "")
	g := e2e.Serve(t, e2e.Site+`qos: {mode: rx, rx: {peer: "`+core.diameter+`", realm: iops.example, origin_host: af.iops.example}}`, nil)
	config := g.ClientConfig("engine1", "127.0.1.1")
	a, b := e2e.StartClient(t, config), g.Discovered("engine2", "127.0.1.2", "fire")
	g.Discovered("medic1", "127.0.1.4", "ems")
	core.await("127.0.1.1 priority=0 filters=2", "sessions: 3")

	_, err := a.SetPriority(e2e.Context(t), true)
	e2e.Must(t, err)
	core.await("127.0.1.1 priority=8", "127.0.1.2 priority=0")
	_, err = a.Call(e2e.Context(t), e2e.FireGroup, client.CallOptions{Emergency: true})
	e2e.Must(t, err)
	core.await("127.0.1.1 priority=15", "127.0.1.2 priority=15", "127.0.1.4 priority=0")
	e2e.Must(t, a.SetEmergency(e2e.FireGroup, false))
	core.await("127.0.1.1 priority=8", "127.0.1.2 priority=0")
	b.Publish("", "", "Expires: 0").Want(t, 200)
	core.await("sessions: 2")
}

func TestBearersAreTakenUpAfterACrash(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		for _, mode := range []string{"mb2", "nmb13"} {
			core := simulate(t, "lo")
			sections, _, _ := strings.Cut(core.sections(mode, "dynamic: {max: 2, address: \""+e2e.BearerAddress+"\"}"), "qos:")
			g := e2e.Serve(t, e2e.Site+"state_dir: state\n"+sections, nil)
			a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
			b.Hears(a.Voice(1))
			b.Expect("<TMGI>10000000F110</TMGI>")
			b.Report("not-listening").Want(t, 200) // whose 200 waits for the disk

			g.Crash()
			b.Hears(a.Voice(2))
			b.Expect("<mbms-service-areas>", "239.20.0.1")
			core.await("TMGIs: 1,")
			g.Stop()
			core.await("TMGIs: 0,")
		}
	})
}

func TestSessionsFromBeforeACrashAreEnded(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"mb2", "nmb13"} {
		core := simulate(t, "")
		_, qos, _ := strings.Cut(core.sections(mode, ""), "\n")
		g := e2e.Serve(t, e2e.Site+e2e.StateDir+qos, nil)
		a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
		g.API().Await("GET /status", `"held":2`)
		g.Phone("medic1", "127.0.1.4", "udp").Register() // whose 200 waits for the disk

		core.do("offline")
		g.Crash()
		b.Hears(a.Voice(1))
		core.do("online")
		g.AwaitLog("QoS sessions from before the restart are gone", `"sessions":2`)
		g.API().Await("GET /status", `"held":2`)
		core.await("sessions: 2")
		g.Stop()
		core.await("sessions: 0")
	}
}
