package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAPairOfMachinesNeedsItsSettings(t *testing.T) {
	const good = `realm: iops.example
state_dir: state
sip: {listen: "10.45.0.1:5060"}
media: {listen: "10.45.0.1:5070", ue_networks: [10.45.0.0/16]}
admin: {listen: "0.0.0.0:8080", token: a-token-that-both-machines-have}
spare: {machines: [10.45.0.2, 10.45.0.3]}
users: [{id: engine1, password: secret, mcptt_id: "sip:engine1@iops.example"}]
`
	for _, c := range []struct{ old, new, fault string }{
		{"", "", ""},
		{", 10.45.0.3", "", "two addresses"},
		{"10.45.0.3", "10.45.0.2", "two addresses"},
		{"10.45.0.3", "10.45.0.1", "keepalived does not move"},
		{"10.45.0.3", `"fd45::3"`, "for IPv6"},
		{"0.0.0.0:8080", "127.0.0.1:8080", "call each other here"},
		{"10.45.0.1:5070", "0.0.0.0:5070", "that keepalived moves"},
		{", token: a-token-that-both-machines-have", "", "with this token"},
		{"state_dir: state", "", "bars were lifted"},
	} {
		path := filepath.Join(t.TempDir(), "site.yaml")
		if err := os.WriteFile(path, []byte(strings.Replace(good, c.old, c.new, 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path); (err == nil) != (c.fault == "") || err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("with %q for %q: %v", c.new, c.old, err)
		}
	}
}
