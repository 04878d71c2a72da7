//go:build slow

package spare

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

const token = "a-token-that-both-machines-have"

var site = `
state_dir: state
sip: {listen: "10.45.0.1:5060"}
media: {listen: "10.45.0.1:5070", ue_networks: [10.45.0.0/16]}
spare: {machines: [10.45.0.2, 10.45.0.3]}` +
	strings.Replace(e2e.Crew, `"127.0.0.1:0"`, `"0.0.0.0:8080", token: `+token, 1) +
	`  - {<<: *fire, id: engine4, mcptt_id: "sip:engine4@iops.example", mcdata_id: "sip:engine4.data@iops.example"}
  - {<<: *fire, id: engine5, mcptt_id: "sip:engine5@iops.example", mcdata_id: "sip:engine5.data@iops.example", may_cancel_any_emergency: true}
  - {<<: *fire, id: lost1, mcptt_id: "sip:lost1@iops.example", mcdata_id: "sip:lost1.data@iops.example"}
`

// machine is a namespace on the bridge lan, with a gateway and keepalived.
type machine struct {
	*e2e.Gateway
	api            e2e.API
	network        *testnet.Far
	host           int
	killKeepalived func()
}

func newMachine(t *testing.T, host int) *machine {
	network, err := testnet.New()
	e2e.Must(t, err)
	m := &machine{Gateway: e2e.NewGateway(t), network: network, host: host}
	m.Binary, m.api = testenv.Binary(t), e2e.API{Gateway: m.Gateway, Token: token}
	m.Write("site.yaml", []byte(site))

	// The namespace has one user, to whom no file of the system belongs.
	example, err := os.ReadFile(filepath.Join(testenv.Root(t), "examples/keepalived.conf"))
	e2e.Must(t, err)
	m.Write("keepalived.conf", []byte(strings.NewReplacer("enable_script_security", "", "script_user nobody", "").Replace(string(example))))
	return m
}

func (m *machine) powerOn() {
	t := m.T
	testenv.IP(t, fmt.Sprintf("link add m%d up master lan type veth peer name eth0 netns %s", m.host, m.network.Path()))
	e2e.Must(t, m.network.Run(fmt.Sprintf("ip link set lo up; ip link set eth0 up; ip addr add 10.45.0.%d/16 dev eth0", m.host)))
	m.network.Do(func() { m.Start() })
	m.Admin = netip.MustParseAddrPort(fmt.Sprintf("10.45.0.%d:8080", m.host))

	var log bytes.Buffer
	pids := t.TempDir()
	keepalived := exec.Command(testenv.Program(t, "keepalived"), "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
		"--use-file", filepath.Join(m.Dir, "keepalived.conf"), "--pid", pids+"/main", "--vrrp_pid", pids+"/vrrp")
	keepalived.Stdout, keepalived.Stderr, keepalived.SysProcAttr = &log, &log, &syscall.SysProcAttr{Setpgid: true}
	m.network.Do(func() { e2e.Must(t, keepalived.Start()) })
	m.killKeepalived = sync.OnceFunc(func() {
		_ = syscall.Kill(-keepalived.Process.Pid, syscall.SIGKILL)
		_ = keepalived.Wait()
	})
	kill := m.killKeepalived
	t.Cleanup(func() {
		if kill(); t.Failed() {
			t.Logf("keepalived on machine %d:\n%s", m.host, &log)
		}
	})
}

// powerOff takes the link first, so that the machine says no last word.
func (m *machine) powerOff() {
	testenv.IP(m.T, fmt.Sprintf("link delete m%d", m.host))
	m.killKeepalived()
	m.Kill()
}
