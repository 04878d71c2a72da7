package links

import (
	"bufio"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// The period is so long that nothing can be mended by waiting for it.
const site = `
sip: {listen: "10.45.0.1:5060"}
media: {listen: "0.0.0.0:5070", ue_networks: [10.45.0.0/16], fast_path: true}
discovery: {period: 10m}
` + e2e.StateDir

// world is a gateway on a bridge, 10.45.0.1/16, and namespaces to join to that.
type world struct {
	*e2e.Gateway
	spare []*testnet.Far
	links int
}

func newWorld(t *testing.T, more string) *world {
	testenv.Program(t, "nft")
	w := new(world)
	for range 6 {
		far, err := testnet.New()
		e2e.Must(t, err)
		w.spare = append(w.spare, far)
	}
	e2e.Must(t, testnet.Run("ip link add cell type bridge mcast_snooping 0; ip addr add 10.45.0.1/16 dev cell; ip link set cell up"))
	w.Gateway = e2e.Serve(t, site+more+e2e.Crew, nil)
	return w
}

// host is a namespace with one link, wan, towards the gateway.
type host struct {
	*testnet.Far
	w *world
}

func (w *world) host() host {
	h := host{w.spare[0], w}
	w.spare = w.spare[1:]
	h.run("ip link set lo up")
	return h
}

func (h host) run(script string) {
	h.w.T.Helper()
	e2e.Must(h.w.T, h.Run(script))
}

func (h host) cable(bridge string) string {
	h.w.links++
	return fmt.Sprintf("ip link add v%d master %s up type veth peer name wan netns %s", h.w.links, bridge, h.Path())
}

// attach puts the host in the cell.
func (h host) attach(address string) host {
	e2e.Must(h.w.T, testnet.Run(h.cable("cell")))
	h.run("ip addr add " + address + "/16 dev wan; ip link set wan up")
	return h
}

// router returns a vehicle's router in the cell. It masquerades 192.168.1.0/24, with a random port for each flow.
func (w *world) router(address string) host {
	r := w.host().attach(address)
	r.run(`ip link add lan up type bridge; ip addr add 192.168.1.1/24 dev lan; echo 1 >/proc/sys/net/ipv4/ip_forward
		nft 'add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }; add rule ip nat out oifname wan masquerade random'`)
	return r
}

// behind puts the host on a router's network.
func (h host) behind(router host, address string) host {
	router.run(h.cable("lan"))
	h.run("ip addr add " + address + "/24 dev wan; ip link set wan up; ip route add default via 192.168.1.1")
	return h
}

// readdress gives the host another address in the cell. A router forgets all its flows with the old one.
func (h host) readdress(address string) {
	h.run("ip -4 addr flush dev wan; ip addr add " + address + "/16 dev wan")
}

// radio is `iopsgw client` in line mode.
type radio struct {
	t     *testing.T
	name  string
	in    io.Writer
	lines chan string

	mu  sync.Mutex
	all []string
}

// radio starts one that has no address set, with more in its config, and waits until it is ready.
func (h host) radio(user, more string) *radio {
	t := h.w.T
	h.w.Write(user+".yaml", []byte(strings.ReplaceAll(`
version: 1
server: 10.45.0.1
realm: iops.example
id: USER
password: secret
mcptt_id: sip:USER@iops.example
mcdata_id: sip:USER.data@iops.example
groups:
  - {id: "sip:fire@iops.example", address: 239.10.0.1, key: 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f}
  - {id: "sip:text@iops.example", address: 239.10.0.3, service: mcdata}
`, "USER", user)+more))
	command := exec.CommandContext(t.Context(), testenv.Binary(t), "client", "-c", user+".yaml", "--keep-going")
	out, err := command.StdoutPipe()
	e2e.Must(t, err)
	r := &radio{t: t, name: user, lines: make(chan string, 4096)}
	r.in, err = command.StdinPipe()
	e2e.Must(t, err)
	command.Dir, command.Stderr = h.w.Dir, command.Stdout
	h.Do(func() { err = command.Start() })
	e2e.Must(t, err)
	go func() {
		defer close(r.lines)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			r.mu.Lock()
			r.all = append(r.all, lines.Text())
			r.mu.Unlock()
			r.lines <- lines.Text()
		}
	}()
	t.Cleanup(func() {
		for range r.lines { // until the process has been killed
		}
		if _ = command.Wait(); t.Failed() {
			t.Logf("%s said:\n%s", user, strings.Join(r.all, "\n"))
		}
	})
	r.await("ready")
	return r
}

func (r *radio) tell(line string) {
	_, err := fmt.Fprintln(r.in, line)
	e2e.Must(r.t, err)
}

// await returns the next line that holds all the parts.
func (r *radio) await(parts ...string) string {
	r.t.Helper()
	for limit := time.After(e2e.Patience); ; {
		select {
		case line, open := <-r.lines:
			if !open {
				r.t.Fatalf("%s ended before %q", r.name, parts)
			} else if e2e.HoldsAll(line, parts) {
				return line
			}
		case <-limit:
			r.t.Fatalf("%s never said %q", r.name, parts)
		}
	}
}

func (r *radio) hasSaid(parts []string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.all, func(line string) bool { return e2e.HoldsAll(line, parts) })
}

// said is await for a line that may have come at any time.
func (r *radio) said(parts ...string) {
	if r.t.Helper(); !r.hasSaid(parts) {
		r.await(parts...)
	}
}

func (r *radio) never(parts ...string) {
	if r.t.Helper(); r.hasSaid(parts) {
		r.t.Errorf("%s said %q", r.name, parts)
	}
}

// talks checks that each listener hears every packet of a short burst.
func (r *radio) talks(target string, listeners ...*radio) {
	r.t.Helper()
	r.tell("talk " + target + " 200ms")
	for _, l := range listeners {
		l.await("voice-ended", "from="+r.name, "packets=10 lost=0")
	}
}

// texts checks that a message to the group reaches each listener.
func (r *radio) texts(text string, listeners ...*radio) {
	r.t.Helper()
	r.tell("send text " + text)
	for _, l := range listeners {
		l.await("message", "text="+text)
	}
}
