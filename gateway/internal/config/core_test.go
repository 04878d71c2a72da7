package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestBroadcastFaults(t *testing.T) {
	const site = `
realm: iops.example
media: {listen: "0.0.0.0:5070", ue_networks: [10.45.0.0/16]}
groups: [{id: "sip:fire@x", address: 239.10.0.1}]
users: [{id: engine1, password: secret, mcptt_id: "sip:engine1@x"}]
qos: {mode: rx, rx: &link {peer: "127.0.0.1:3868", origin_host: af.x, realm: x}}
broadcast: {mode: mb2, mb2: *link, `
	for keys, want := range map[string]string{
		`bearers: [{tmgi: "00000100F110", address: "239.20.0.1:5070"}]`: "broadcast.bearers[0].address: the gateway listens on 0.0.0.0:5070",
		`dynamic: {max: 1, address: "239.20.0.1:5070"}`:                 "would hear its own broadcast",
		`dynamic: {max: 1}, min_listeners: 0`:                           "broadcast.min_listeners",
		`dynamic: {max: 1}, groups_per_bearer: 0`:                       "broadcast.groups_per_bearer",
		`dynamic: {max: 1}`:                                             "qos.rx.origin_host: a Diameter peer takes one connection",
		`dynamic: {max: 1}, idle: 1s`:                                   "broadcast.idle",
	} {
		path := filepath.Join(t.TempDir(), "site.yaml")
		if err := os.WriteFile(path, []byte(site+keys+"}"), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", keys, err)
		}
	}
}

func TestABearerInAnIPVersionThatNoHandsetHasIsAWarning(t *testing.T) {
	const site = `
realm: iops.example
media: {listen: "[::]:5070", ue_networks: ["2001:db8::/64"]}
users_file: roster
groups: [{id: fire}]
broadcast: {mode: multicast, interface: lo, dynamic: {max: 1`
	const roster = "id,password,groups\nengine1,secret,fire\n"
	if w := mustLoad(t, site+"}}", roster).Warnings(); len(w) != 1 || !strings.HasPrefix(w[0], "broadcast.dynamic.address is 239.21.0.1:5080") {
		t.Errorf("with the default address: %q", w)
	}
	if w := mustLoad(t, site+`, address: "[ff15::1]:5080"}}`, roster).Warnings(); len(w) != 0 {
		t.Errorf("with an IPv6 address: %q", w)
	}
}
