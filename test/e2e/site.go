package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"example.com/iopsgw/policies"
	"example.com/iopsgw/test/testenv"
)

// Site is the config of most tests. Add sections to it with +.
const Site = Listeners + Crew

// Listeners has every listener pick a free port.
const Listeners = `
sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0"}
`

// Crew is the directory of most tests. Every password is "secret".
const Crew = `
realm: iops.example
admin: {listen: "127.0.0.1:0"}
log: {format: json}
groups:
  - {id: "sip:fire@iops.example", service: mcptt, address: 239.10.0.1}
  - {id: "sip:ems@iops.example", service: mcptt, address: 239.10.0.2}
  - {id: "sip:text@iops.example", service: mcdata, address: 239.10.0.3}
  - {id: "sip:fire6@iops.example", service: mcptt, address: "ff15::1"}
users:
  - &fire
    id: engine1
    password: secret
    agency: fire
    mcptt_id: sip:engine1@iops.example
    mcdata_id: sip:engine1.data@iops.example
    groups: [sip:fire@iops.example, sip:text@iops.example, sip:fire6@iops.example]
    may_request_priority: true
  - {<<: *fire, id: engine2, mcptt_id: "sip:engine2@iops.example", mcdata_id: "sip:engine2.data@iops.example", may_request_priority: false}
  - {<<: *fire, id: engine3, mcptt_id: "sip:engine3@iops.example", mcdata_id: "sip:engine3.data@iops.example"}
  - id: medic1
    password: secret
    agency: ems
    mcptt_id: sip:medic1@iops.example
    mcdata_id: sip:medic1.data@iops.example
    groups: [sip:ems@iops.example, sip:text@iops.example]
`

// StateDir makes a gateway keep its state across a restart.
const StateDir = "state_dir: state\n"

// ExercisesDir returns the folder of the example exercises.
func ExercisesDir(t *testing.T) string {
	return filepath.Join(testenv.Root(t), "examples", "exercises")
}

// ExerciseSite returns the config of the example exercises, on free ports.
func ExerciseSite(t *testing.T) string {
	site, err := os.ReadFile(filepath.Join(ExercisesDir(t), "site.yaml"))
	Must(t, err)
	return string(site) + Listeners + "admin: {listen: \"127.0.0.1:0\"}\nlog: {format: json}\n"
}

// StockPolicy returns the module of a built-in policy.
func StockPolicy(t *testing.T, name string) []byte {
	t.Helper()
	module, err := fs.ReadFile(policies.FS, name+".wasm")
	Must(t, err)
	return module
}

// EndlessLoop is code for testenv.Plugin that never returns.
const EndlessLoop = "03 40 0c 00 0b 41 00"
