package operator

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
)

var provisionedSite = e2e.Listeners + fmt.Sprintf(`
realm: iops.example
admin: {listen: "127.0.0.1:0"}
log: {format: json}
handset:
  pdn: {home_plmn: "00101", apn: iops}
  mcptt: {floor_priority: 5, ask_to_answer: true, talk_limit: 1m}
  timers: {sds: {count: 2}}
groups:
  - {id: "sip:fire@iops.example", address: 239.10.0.1, emergency_calls: false, handset: {encrypted: true, queue_size: 3, codecs: [opus]}}
  - {id: "sip:text@iops.example", address: 239.10.0.2, service: mcdata, max_sds_size: 100}
  - {id: "sip:six@iops.example", address: "ff15::1"}
users:
  - id: "007"
    password: "null"
    mcptt_id: sip:a@iops.example
    mcdata_id: sip:b@iops.example
    groups: [sip:fire@iops.example, sip:text@iops.example, sip:six@iops.example]
    receive_only: [sip:text@iops.example]
    may_upgrade_to_emergency: false
    handset: {floor_priority: 0, ask_to_answer: false, availability: {withheld: true}}
  - {id: medic1, mcptt_id: "sip:medic1@iops.example", digests: {sha256: %x}}
`, sha256.Sum256([]byte("medic1:iops.example:open sesame")))

func TestProvision(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, provisionedSite, nil)
	provision := "provision -c site.yaml --server " + g.SIP.String()
	e2e.Outcome(t, g.Dir, "", "provision -c site.yaml 007", 1, "give --server")
	e2e.Outcome(t, g.Dir, "", provision+" medic2", 1, `did you mean "medic1"?`)
	e2e.Outcome(t, g.Dir, "", provision+" 007", 1, "no key for sip:fire@iops.example", "--generate-keys")
	e2e.Outcome(t, g.Dir, "", provision+" 007 --address 127.0.0.1", 1, "the gateway's address")
	e2e.Outcome(t, g.Dir, "", provision+" 007 --address 192.0.2.1", 1, "outside media.ue_networks")

	// A user who cannot be provisioned does not hold up the others.
	provision += " --keys keys.yaml --generate-keys"
	e2e.Outcome(t, g.Dir, "", provision+" --all -o out", 1, "New keys", "Wrote 1 of 2", "medic1: the site stores only digests")
	got, err := client.LoadConfig(filepath.Join(g.Dir, "out", "007.yaml"))
	e2e.Must(t, err)
	key := got.Groups[0].Key
	want := client.Config{
		Version: 1, Server: g.SIP.String(), Address: got.Address, PDN: client.PDN{HomePLMN: "00101", APN: "iops"},
		Realm: "iops.example", ID: "007", Password: "null", MCPTTID: "sip:a@iops.example", MCDataID: "sip:b@iops.example",
		MayUpgradeToEmergency: new(false), Availability: client.Availability{Withheld: true},
		MCPTT: client.MCPTTConfig{TalkLimit: time.Minute}, Timers: client.Timers{SDS: client.Repeat{Count: 2}},
		Groups: []client.GroupConfig{
			{
				ID: "sip:fire@iops.example", Service: mc.MCPTT, Address: netip.MustParseAddr("239.10.0.1"),
				Codecs: []client.Codec{client.Opus}, EmergencyCalls: new(false), QueueSize: 3, Key: key, EncryptedOnly: true,
			},
			{ID: "sip:text@iops.example", Service: mc.MCData, Address: netip.MustParseAddr("239.10.0.2"), MayTransmit: new(false), MaxSDSSize: 100},
		},
	}
	if !reflect.DeepEqual(got, want) || !got.Address.IsLoopback() {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	e2e.Outcome(t, g.Dir, "", "client -c out/007.yaml", 0, "ready user=007")
	e2e.Outcome(t, g.Dir, "", provision+" 007", 0, fmt.Sprintf("%x", key[:])) // the key is made once
	e2e.Outcome(t, g.Dir, "", provision+" 007 -o out/007.yaml", 1, "--force")
	e2e.Outcome(t, g.Dir, "", provision+" 007 -o out/007.yaml --force --minimal", 0)
	got, err = client.LoadConfig(filepath.Join(g.Dir, "out", "007.yaml"))
	e2e.Must(t, err)
	want = client.Config{
		Version: 1, Server: want.Server, PDN: want.PDN, Realm: "iops.example", ID: "007", Password: "null",
		Groups: []client.GroupConfig{{ID: "sip:fire@iops.example", Key: key, EncryptedOnly: true}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	e2e.Outcome(t, g.Dir, "", provision+" 007 -o site.yaml --force", 1, "not replaced")

	provision += " medic1 -o out/medic1.yaml --password-file -"
	e2e.Outcome(t, g.Dir, "open barley\n", provision, 1, "the password is not")
	e2e.Outcome(t, g.Dir, "open sesame\r\n", provision, 0)
	for _, name := range []string{"keys.yaml", "out/007.yaml", "out/medic1.yaml"} {
		if info, err := os.Stat(filepath.Join(g.Dir, name)); err != nil || info.Mode() != 0o600 {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
	e2e.Outcome(t, g.Dir, "call fire\n", "client -c out/007.yaml", 0, "ready user=007", "codec=opus encrypted=true")
	e2e.Outcome(t, g.Dir, "", "client -c out/medic1.yaml", 0, "ready user=medic1")
	e2e.Outcome(t, g.Dir, "", "client -c site.yaml", 1, "site.yaml is a site's config", "iopsgw provision --config site.yaml")
	g.Shell("cat out/007.yaml.profile", true, "sip:fire@iops.example")
	e2e.Outcome(t, g.Dir, "", "check -c site.yaml --print", 0, "floor_priority: 0", "queue_size: 3")

	e2e.Outcome(t, g.Dir, "\xff\xfex\x00\r\x00\n\x00", "passwd a --realm r", 0, fmt.Sprintf("%x", sha256.Sum256([]byte("a:r:x")))) // UTF-16

	g.Write("bad.yaml", []byte(strings.NewReplacer("queue_size: 3", "queue_size: 99", "00101", "1", "floor_priority: 0", "codecs: [gsm]").Replace(provisionedSite)))
	e2e.Outcome(t, g.Dir, "", "check -c bad.yaml", 1, "groups[0].handset.queue_size: 99", "bad.yaml:9:9: handset.pdn.home_plmn", "users[0].handset.codecs: unknown")
}

func TestProvisioningEveryoneKeepsTheirAddresses(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Write("site.yaml", []byte(strings.Replace(e2e.Crew, "agency: ems", "handset: {address: 127.0.9.9}", 1)))
	e2e.Outcome(t, g.Dir, "", "provision --all --output out", 0, "Wrote 4 of 4")
	g.Shell("cat out/medic1.yaml", true, "address: 127.0.9.9 ")
	e2e.Outcome(t, g.Dir, "", "provision engine1.data --address 127.0.9.9 -o out/spare.yaml", 1, "engine1: out/medic1.yaml has the address 127.0.9.9 already")
}

func TestANewRowTakesNobodysAddress(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"", " --minimal"} {
		g := e2e.Serve(t, e2e.Site, nil)
		provision := "provision --server " + g.SIP.String() + flag
		e2e.Outcome(t, g.Dir, "", provision+" --all -o out", 0)
		g.HangUp(strings.Replace(e2e.Site, "users:\n", "users:\n  - {id: chief1, password: secret, mcptt_id: \"sip:chief1@iops.example\"}\n", 1))
		g.AwaitLog("config reloaded")
		e2e.Outcome(t, g.Dir, "", provision+" chief1 -o chief1.yaml", 0)
		for _, file := range []string{"out/engine1.yaml", "chief1.yaml"} {
			cfg, err := client.LoadConfig(filepath.Join(g.Dir, file))
			e2e.Must(t, err)
			e2e.StartClient(t, cfg)
		}
		g.API().Await("GET /status", `"present":2`)
		if taken := g.Logged("address-taken-over"); len(taken) > 0 {
			t.Error(taken)
		}
	}
}

func TestProvisioningForTLS(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Shell("iopsgw init tls --address 192.0.2.1 --ue-network 192.0.2.0/24", true) // for its certificate
	g.Write("site.yaml", []byte(e2e.Crew+`
sip: {tls: {listen: "127.0.0.1:5999", cert: tls/admin.crt, key: tls/admin.key}}
handset: {transport: tls}`))
	e2e.Outcome(t, g.Dir, "", "provision engine1", 0, "server: 127.0.0.1:5999")
}
