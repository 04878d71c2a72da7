//go:build slow

package release

import (
	"encoding/binary"
	"flag"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

var archive = flag.String("archive", "", "also keep the site that the latest release stores, as this new .tar.gz file in testdata")

func TestWhatAReleaseStoresOpens(t *testing.T) {
	eachReleaseInNamespace(t, func(t *testing.T, old build) {
		dir := t.TempDir()
		if !t.Run("store", func(t *testing.T) { storeCoreSite(t, old, dir) }) {
			return
		}
		if *archive != "" && old.name == releases[len(releases)-1] {
			if _, err := os.Stat(filepath.Join("testdata", *archive)); err == nil {
				t.Fatalf("testdata/%s exists, and an archive is never made again", *archive)
			}
			e2e.Run(t, "testdata", testenv.Program(t, "tar"), "-czf", *archive, "--owner=0", "--group=0", "--numeric-owner", "--sort=name",
				"--exclude=*.pem", "-C", dir, ".")
		}
		openCoreSite(t, dir)
	})
}

const coreSite = `realm: iops.example
state_dir: state
log: {format: json}
sip:
  tls: {listen: "127.0.0.1:5061", cert: cert.pem, key: key.pem}
  tokens: {keys: [cert.pem]}
groups:
  - {id: "sip:fire@iops.example", service: mcptt, address: 239.10.0.1, handset: {encrypted: true}}
users:
  - &fire {id: engine1, mcptt_id: "sip:engine1@iops.example", password: secret, agency: fire, groups: ["sip:fire@iops.example"]}
  - {<<: *fire, id: engine2, mcptt_id: "sip:engine2@iops.example"}
  - {<<: *fire, id: engine3, mcptt_id: "sip:engine3@iops.example", may_notify_primary: true}
  - {<<: *fire, id: engine4, mcptt_id: "sip:engine4@iops.example"}
plugins: [{name: p, path: p.wasm}]
broadcast:
  mode: mb2
  dynamic: {max: 1}
  mb2: {peer: "127.0.0.1:3868", origin_host: gcs.iops.example, realm: iops.example}
qos:
  mode: rx
  rx: {peer: "127.0.0.1:3868", origin_host: af.iops.example, realm: iops.example}
report: {probe: 100ms, misses: 1, plmn: "00101", receivers: [{name: control, url: "http://127.0.0.1:8099/reports"}]}
`

// storeCoreSite has a release write all that openCoreSite looks for.
func storeCoreSite(t *testing.T, old build, dir string) {
	g := &e2e.Gateway{T: t, Dir: dir, Binary: old.binary}
	g.Write("site.yaml", []byte(coreSite))
	g.Write("p.wasm", testenv.Plugin(t, "iops_subscribe_v1", "41 00"))
	roots := writeCertificate(g)
	startCore(t, old.binary)
	g.Start()
	g.Stop()
	setEpochs(t, filepath.Join(dir, "state", "state.db"), storedEpoch-1) // at its next start the release stores one more
	g.Start()
	api := g.API()
	api.Want("PUT /plugins/p/shadow", string(testenv.Plugin(t, "iops_subscribe_v1", "41 01")), 200)
	for _, user := range []string{"engine1", "engine2"} {
		registerByToken(g, roots, user, agreedYear).Want(t, 200)
	}

	raiser := g.Discovered("engine1", "127.0.1.1", "fire")
	g.Shell("iopsgw provision engine3 --keys keys.yaml --generate-keys --output engine3.yaml", true)
	g.Shell(`iopsgw client --config engine3.yaml --primary 127.0.0.1:5999 --memory memory.json <<END
locate 48.8584,2.2945
cell 00101 0001a01 68
watch engine1
wait presence user=engine1 status=discovered
watch fire
wait group others=1
END`, true)
	api.Await("GET /status", `"present":1`, `"wanted":1,"held":1`)
	g.Discovered("engine2", "127.0.1.2", "fire")
	g.Discovered("engine4", "127.0.1.4", "fire")

	raiser.Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	api.Await("GET /status", `"wanted":3,"held":3`, `"isolated_since"`)
	await(t, "the journal to be written", func() bool {
		return strings.Contains(read(t, filepath.Join(dir, "state", "journal.jsonl")), "emergency-started")
	})
	g.Phone("engine3", "127.0.1.3", "udp").Register() // whose 200 waits for the disk
	g.Kill()
}

// setEpochs leaves a state file as a start with the clock at that second would.
func setEpochs(t *testing.T, path string, second uint32) {
	const table = "diameter-epochs"
	db, err := bbolt.Open(path, 0o600, nil)
	e2e.Must(t, err)
	defer db.Close()
	e2e.Must(t, db.Update(func(tx *bbolt.Tx) error {
		for _, link := range []string{"mb2", "rx"} {
			value := fmt.Append(nil, second)
			checksum := crc32.ChecksumIEEE(slices.Concat([]byte(table+link), value))
			if err := tx.Bucket([]byte(table)).Put([]byte(link), binary.BigEndian.AppendUint32(value, checksum)); err != nil {
				return err
			}
		}
		return nil
	}))
}

// A table is opened by a generic function, which takes the store and the table's name.
var opensTable = regexp.MustCompile(`\w\[[^()]+\]\([\w.]+, "([a-z-]+)"\)`)

// This fails for a release with a new table, until an archive has that too.
func TestEveryReleasedTableIsInAnArchive(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		archived, named := archivedTables(t), map[string]bool{}
		e2e.Must(t, filepath.WalkDir(filepath.Join(old.tree, "gateway"), func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
				if source := read(t, path); strings.Contains(source, "store.NewTable") {
					for _, match := range opensTable.FindAllStringSubmatch(source, -1) {
						named[match[1]] = true
					}
				}
			}
			return err
		}))
		if !named["registrations"] || !named["isolation-users"] {
			t.Fatalf("the search for tables found only %v", named)
		}
		for table := range named {
			if !archived[table] {
				t.Errorf("no archive has a record of the table %s", table)
			}
		}
		t.Logf("%d tables", len(named))
	})
}

// archivedTables returns the tables that have a record in some archive.
func archivedTables(t *testing.T) map[string]bool {
	tables := map[string]bool{}
	for _, path := range today(t).glob(t, "test/release/testdata/*.tar.gz") {
		state := filepath.Join(unpack(t, filepath.Base(path)), "state")
		if _, err := os.Stat(filepath.Join(state, "primary")); err == nil {
			state = filepath.Join(state, "primary")
		}
		db, err := bbolt.Open(filepath.Join(state, "state.db"), 0o600, &bbolt.Options{ReadOnly: true})
		e2e.Must(t, err)
		e2e.Must(t, db.View(func(tx *bbolt.Tx) error {
			return tx.ForEach(func(name []byte, records *bbolt.Bucket) error {
				tables[string(name)] = tables[string(name)] || records.Stats().KeyN > 0
				return nil
			})
		}))
		e2e.Must(t, db.Close())
	}
	return tables
}
