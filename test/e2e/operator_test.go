package e2e

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/test/testenv"
)

// shell runs a line in the gateway's folder, with iopsgw on the path, and checks the output and whether it succeeded.
func (g *gateway) shell(line string, succeeds bool, parts ...string) string {
	g.t.Helper()
	bin := g.t.TempDir()
	must(g.t, os.Symlink(testenv.Binary(g.t), filepath.Join(bin, "iopsgw")))
	command := exec.CommandContext(patient(g.t), testenv.Program(g.t, "bash"), "-ec", line)
	command.Dir, command.Env = g.dir, append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0")
	if g.admin.IsValid() {
		command.Env = append(command.Env, fmt.Sprint("IOPSGW_ADMIN_LISTEN=", g.admin))
	}
	out, err := command.CombinedOutput()
	if (err == nil) != succeeds || !holdsAll(strings.Join(strings.Fields(string(out)), " "), parts) {
		g.t.Fatalf("%s: %v, want %q in:\n%s", line, err, parts, out)
	}
	return string(out)
}

var freePorts = []string{"IOPSGW_LOG_FORMAT=json", "IOPSGW_SIP_LISTEN=127.0.0.1:0", "IOPSGW_MEDIA_LISTEN=127.0.0.1:0", "IOPSGW_ADMIN_LISTEN=127.0.0.1:0"}

func TestInitWritesASiteThatWorks(t *testing.T) {
	t.Parallel()
	g := &gateway{t: t, dir: t.TempDir()}
	g.shell("iopsgw init --realm 'two words'", false, "iopsgw: realm: a domain name is required")
	g.shell("iopsgw init --address 192.0.2.1", false, "--ue-network is needed")
	g.shell("iopsgw init --address 192.0.2.1 --ue-network 127.0.0.0/8; stat -c %a admin.key roster.csv", true, "600 600")
	g.shell("iopsgw init", false, "site.yaml is there already")
	g.shell("iopsgw init other --address 2001:db8::1 --ue-network 2001:db8::/64; ! cmp -s roster.csv other/roster.csv", true)
	g.start(freePorts...)

	rows, err := csv.NewReader(strings.NewReader(g.shell("cat roster.csv", true))).ReadAll()
	must(t, err)
	p := g.phone(rows[1][0], "127.0.1.1", "udp")
	p.password = rows[1][1]
	p.register()
	p.publish("", refs("group", "command")).want(t, 200)
	g.shell("iopsgw status", true, "1 of 5 present", "mutual-aid, healthy")
	g.shell(`iopsgw users --state present --url "$(iopsgw console)" --cert admin.crt`, true, "command1 fire present")
	g.shell("iopsgw status --cert other/admin.crt", false, "its certificate is not the one in other/admin.crt")
	g.shell(`iopsgw status --url "$(iopsgw console)"`, false, "give a copy of it with --cert")
}

func TestTheCommands(t *testing.T) {
	t.Parallel()
	config := listeners + strings.Replace(crew, "agency: ems", `agency: "ems\e[2J\nx"`, 1) + kept + "plugins: [{name: p, path: p.wasm}]\n"
	g := serve(t, config, map[string][]byte{"p.wasm": stock(t, "mutual-aid"), "plugin.wasm": stock(t, "visibility")})
	p := g.discovered("engine1", "127.0.1.1", "fire")
	p.announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	g.desk().await("GET /journal", "emergency-started")

	g.shell("iopsgw status | head -1", true, "EMERGENCY sip:fire@iops.example, raised by engine1")
	g.shell("iopsgw calls", true, "sip:fire@iops.example emergency_group emergency - engine1")
	g.shell("iopsgw users", true, "engine1 fire present routine 127.0.1.1 ", `medic1 "ems\x1b[2J\nx" absent`)
	var page struct{ Total int }
	if must(t, json.Unmarshal([]byte(g.shell("iopsgw users engine --json", true)), &page)); page.Total != 3 {
		t.Errorf("%d engines, want 3", page.Total)
	}
	g.shell("iopsgw plugin push p --shadow; iopsgw plugin push p", true, "p is now shadowed by", "p now runs")
	p.subscribe(refs("user", "medic1")).want(t, 403)
	g.shell("iopsgw decisions engine1 --refused", true, "engine1 subscribe sip:medic1@iops.example deny p fire may not see ems")
	g.shell("iopsgw bar engine2; iopsgw users --state barred; iopsgw unbar engine2; iopsgw remove engine1; iopsgw period 1m; iopsgw status", true,
		"engine2 fire barred", "0 of 4 present, 0 in priority state, 0 barred", "every 60 s")
	g.shell("iopsgw token add wall > t; iopsgw token list --token-file t; iopsgw bar engine1 --token-file t", false, "wall read-only", "the token wall is read-only")
	g.shell("iopsgw token revoke wall; IOPSGW_TOKEN=$(cat t) iopsgw status", false, "revoked")
	g.shell("iopsgw export -o a.csv --since 1h; cat a.csv; iopsgw export -o a.csv", false, ",emergency-started,engine1,", "a.csv is there already")
	g.shell("iopsgw capture c.pcapng --duration 1s; od -An -tx1 -N4 c.pcapng", true, "0a 0d 0d 0a")
	g.shell("iopsgw capture d.pcapng --duration 1h || ls d.pcapng", false, "from 1 to 600", "No such file")

	// A slip must not pass for "nobody is missing", or for a clean record.
	g.shell("iopsgw users --group ems --state absent", true, "medic1")
	g.shell("iopsgw users --agency Fire", false, `there is no agency "Fire"; did you mean "fire"?`)
	g.shell("iopsgw decisions engin1", true, `did you mean "engine1"?`, "No such decision")

	// A file that is being edited does not hide the gateway.
	g.write("site.yaml", []byte(config+"discovry: {}"))
	g.shell("iopsgw status; iopsgw reload", false, "every 60 s", `did you mean "discovery"?`)
	g.write("site.yaml", []byte(config+"users: [\n\t- {id: 'half"))
	g.shell("iopsgw bar engine3; iopsgw check", false, "engine3 is barred", "indented with a tab")
	g.write("site.yaml", []byte(config+`"\e[2J": 1`))
	g.shell("iopsgw reload", false, `\x1b[2J`)
}

func TestAWrongCommandLine(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	outcome(t, dir, "", "help passwd", 0, "Usage: iopsgw passwd")
	outcome(t, dir, "", "--version", 0, "iopsgw ")
	outcome(t, dir, "", "stauts", 2, `did you mean "status"?`, "See iopsgw --help")
	outcome(t, dir, "", "token", 2, "token revoke")
	outcome(t, dir, "", "init --ue-network 10.0.0.1", 2, "is not a network, such as 10.45.0.0/16", "See iopsgw init --help")
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	g := &gateway{t: t, dir: t.TempDir()}
	g.shell(`source <(iopsgw completion bash); COMP_LINE="iopsgw decisions --ref x" COMP_POINT=22; _iopsgw; echo "[${COMPREPLY[*]}]"`, true, "[--refused]")
}

func TestARosterBesideTheConfigsUsers(t *testing.T) {
	t.Parallel()
	g := &gateway{t: t, dir: t.TempDir()}
	g.write("site.yaml", []byte(listeners+crew+"users_file: roster.csv"))
	heading, digests, _ := strings.Cut(g.shell("printf 'p4ss\r\n' | iopsgw passwd 007 --csv", true), "\n")
	header := "ID,MCPTT ID,Groups," + heading + "\n"
	g.write("roster.csv", []byte(header+"007,sip:007@iops.example,sip:fire@iops.example,"+digests))
	g.start()
	p := g.phone("007", "127.0.1.7", "udp")
	p.password = "p4ss"
	p.register()
	p.sha256 = true
	p.publish("", refs("group", "fire")).want(t, 200)
	other := g.discovered("engine1", "127.0.1.1", "fire")

	g.write("roster.csv", []byte("Night shift\n\n"+header+"engine1,sip:x@iops.example,sip:fir@iops.example,"+digests))
	d := g.desk()
	d.want("POST /reload", "", 422, `roster.csv: row 4, column A (id): the user \"engine1\" is listed twice`,
		`roster.csv: row 4, column C (groups): no group \"sip:fir@iops.example\" is defined; did you mean \"sip:fire@iops.example\"?`)
	p.hears(other.transmit("239.10.0.1:5000", voiceFrame))

	g.write("roster.csv", []byte(header))
	d.want("POST /reload", "", 204)
	d.want("GET /users?state=present", "", 200, `{"total":1,"users":[{"id":"engine1"`)
}

func TestTheServiceManagerIsTold(t *testing.T) {
	t.Parallel()
	g := &gateway{t: t, dir: t.TempDir()}
	manager, err := net.ListenPacket("unixgram", filepath.Join(g.dir, "notify"))
	must(t, err)
	defer manager.Close()
	must(t, manager.SetDeadline(time.Now().Add(patience)))
	told := func() string {
		buf := make([]byte, 100)
		n, _, err := manager.ReadFrom(buf)
		must(t, err)
		return string(buf[:n])
	}
	g.write("site.yaml", []byte(listeners+crew))
	g.start("NOTIFY_SOCKET="+manager.LocalAddr().String(), "WATCHDOG_USEC=600000")
	if got := told() + " " + told(); got != "READY=1 WATCHDOG=1" {
		t.Errorf("told %s", got)
	}
	go g.stop()
	for state := told(); state != "STOPPING=1"; state = told() {
		if state != "WATCHDOG=1" {
			t.Errorf("told %s", state)
		}
	}
}
