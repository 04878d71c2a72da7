//go:build linux

package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"example.com/iopsgw/internal/atomicfile"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/bench/rig"
)

// The pool's handsets only come and go. The radios, which are real clients, talk in the same groups.
const (
	poolSize       = 400
	groups         = 4
	radiosPerGroup = 3
)

const settings = `
state_dir: state
admin: {token: ` + apiToken + `}
plugins: [{name: sharing, path: sharing.wasm}, {name: priority, path: "builtin:role-priority"}]
broadcast:
  mode: mb2
  bearers: [{tmgi: "00000100F110", address: "239.20.0.1:5080"}]
  mb2: {peer: "127.0.0.1:3868", origin_host: gcs.iops.example, realm: iops.example}
qos:
  mode: rx
  rx: {peer: "127.0.0.1:3868", origin_host: af.iops.example, realm: iops.example}
`

var sipAddr = netip.MustParseAddrPort("127.0.0.1:5060")

type load struct {
	dir     string
	gateway *rig.Process
	core    io.Writer // the simulator's commands
	pool    *rig.Pool
	radios  []*client.Client

	bursts, said, heard, arrivals, swaps, reloads, restarts atomic.Int64
}

func groupOf(n int) int { return n % groups }

func addressOf(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{127, 1, byte(n / 250), byte(1 + n%250)})
}

// config is the site after that many reloads. Each adds or withdraws a user, and changes the period that all must be told.
func config(reloads int64) string {
	odd := int(reloads % 2)
	return rig.Site(poolSize+groups*radiosPerGroup+odd, groups, groupOf) + settings + fmt.Sprintf("discovery: {period: %ds}\n", 30-5*odd)
}

func newLoad(ctx context.Context, dir string) (l *load, err error) {
	l = &load{dir: dir}
	if err := cmp.Or(rig.Run("ip link set lo multicast on"), rig.Run("ip route add 239.0.0.0/8 dev lo"), l.swap()); err != nil {
		return nil, err
	}
	core := exec.Command(*binary, "sim", "core", "--interface", "lo")
	core.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if l.core, err = core.StdinPipe(); err != nil {
		return nil, err
	}
	if err := core.Start(); err != nil {
		return nil, err
	}
	if l.gateway, err = rig.Serve(ctx, *binary, dir, config(0), admin); err != nil {
		return nil, err
	}
	if l.pool, err = rig.NewPool(sipAddr, poolSize); err != nil {
		return nil, err
	}
	for n := poolSize; n < poolSize+groups*radiosPerGroup; n++ {
		radio, err := client.Start(client.Config{
			Server: sipAddr.String(), Transport: []string{"udp", "tcp"}[n%2], Address: addressOf(n), Realm: rig.Realm, Password: rig.Password,
			ID: mc.UserID(fmt.Sprint("unit", n)), MCPTTID: mc.ServiceID(rig.ServiceID(n)), MayRequestPriority: true, Logger: slog.New(slog.DiscardHandler),
			Groups: []client.GroupConfig{{ID: mc.GroupID(rig.GroupID(groupOf(n))), Address: rig.GroupAddress(groupOf(n))}},
		})
		if err != nil {
			return nil, err
		}
		if l.radios = append(l.radios, radio); radio.Ready(ctx) != nil {
			return nil, fmt.Errorf("unit%d was not discovered", n)
		}
	}
	return l, nil
}

// start keeps the load up until ctx ends, which it does at the first error.
func (l *load) start(ctx context.Context, fail context.CancelCauseFunc) (wait func()) {
	var running sync.WaitGroup
	every := func(interval time.Duration, count *atomic.Int64, step func() error) {
		running.Go(func() {
			for tick := time.Tick(interval); ; count.Add(1) {
				select {
				case <-ctx.Done():
					return
				case <-tick:
				}
				if err := step(); err != nil {
					fail(err)
				}
			}
		})
	}
	every(15*time.Millisecond, &l.arrivals, l.churn)
	every(5*time.Second, &l.swaps, l.swap)
	every(17*time.Second, &l.reloads, l.reload)
	every(time.Minute, &l.restarts, func() error { _, err := fmt.Fprintln(l.core, "restart"); return err })
	for g := range groups {
		every(4*time.Second, &l.bursts, func() error { return l.talk(ctx, g) })
	}
	for _, radio := range l.radios {
		go func() {
			for e := range radio.Events(context.Background()) {
				if _, ok := e.(client.Voice); ok {
					l.heard.Add(1)
				}
			}
		}()
	}
	return func() {
		running.Wait()
		time.Sleep(time.Second) // for the last packets
		for _, radio := range l.radios {
			radio.Close()
		}
	}
}

// churn registers one of the pool's handsets again. They never refresh, so those who are seldom picked expire.
func (l *load) churn() error {
	h := l.pool.Handsets[rand.IntN(1+rand.IntN(poolSize))]
	return cmp.Or(h.Leave(), h.Register(), h.Discover(netip.AddrPortFrom(addressOf(h.N), 9), groupOf(h.N), h.N%20 == 0), h.Subscribe(groupOf(h.N)))
}

// swap installs a module that the gateway has never seen.
func (l *load) swap() error {
	n := l.swaps.Load()
	module, err := fs.ReadFile(policies.FS, []string{"visibility", "mutual-aid"}[n%2]+".wasm")
	return cmp.Or(err, l.replace("sharing.wasm", fmt.Appendf(module, "\x00\x09\x08%08d", n)))
}

func (l *load) reload() error {
	defer l.gateway.Signal(syscall.SIGHUP)
	return l.replace("site.yaml", []byte(config(l.reloads.Load()+1)))
}

func (l *load) replace(name string, content []byte) error {
	return atomicfile.Write(filepath.Join(l.dir, name), content, 0o600)
}

// talk is a burst of two seconds by one of a group's radios, and now and then an emergency.
func (l *load) talk(ctx context.Context, group int) error {
	radio, to := l.radios[group+groups*rand.IntN(radiosPerGroup)], client.Group(mc.GroupID(rig.GroupID(group)))
	if rand.IntN(10) == 0 && radio.SetEmergency(to, true) == nil {
		defer func() { _ = radio.SetEmergency(to, false) }()
	}
	sent, err := radio.Talk(ctx, to, make([]int16, 2*client.SampleRate))
	if l.said.Add(int64(len(sent))); err != nil && ctx.Err() == nil {
		return fmt.Errorf("talking in group %d: %w", group, err)
	}
	return nil
}

// served reports whether the gateway did all that was asked of it. One that does nothing is flat too.
func (l *load) served() error {
	log, err := os.ReadFile(l.gateway.Log)
	for _, asked := range []struct {
		message string
		times   int64
	}{{"config reloaded", l.reloads.Load()}, {"plugin loaded", l.swaps.Load()}} {
		if done := int64(bytes.Count(log, []byte(asked.message))); done < asked.times-1 { // the last may be under way
			err = errors.Join(err, fmt.Errorf("the log has %q %d times, for %d", asked.message, done, asked.times))
		}
	}
	if l.heard.Load() != l.expected() {
		err = errors.Join(err, errors.New("voice was lost or doubled"))
	}
	return err
}

func (l *load) expected() int64 { return l.said.Load() * (radiosPerGroup - 1) }

func (l *load) String() string {
	return fmt.Sprintf("%d arrivals and departures, %d plugin swaps, %d reloads, %d restarts of the core\n%d bursts; the radios heard %d of the %d packets meant for them",
		l.arrivals.Load(), l.swaps.Load(), l.reloads.Load(), l.restarts.Load(), l.bursts.Load(), l.heard.Load(), l.expected())
}
