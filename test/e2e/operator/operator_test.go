package operator

import (
	"encoding/csv"
	"encoding/json"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/test/e2e"
)

var freePorts = []string{"IOPSGW_LOG_FORMAT=json", "IOPSGW_SIP_LISTEN=127.0.0.1:0", "IOPSGW_MEDIA_LISTEN=127.0.0.1:0", "IOPSGW_ADMIN_LISTEN=127.0.0.1:0", "IOPSGW_RADIO_LISTEN=127.0.0.1:0"}

func TestInitWritesASiteThatWorks(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Shell("iopsgw init --realm 'two words'", false, "iopsgw: realm: a domain name is required")
	g.Shell("iopsgw init --address 192.0.2.1", false, "--ue-network is needed")
	g.Shell("iopsgw init --address 192.0.2.1 --ue-network 127.0.0.0/8; stat -c %a admin.key roster.csv", true, "600 600")
	g.Shell("iopsgw init", false, "site.yaml is there already")
	g.Shell("iopsgw init other --address 2001:db8::1 --ue-network 2001:db8::/64; ! cmp -s roster.csv other/roster.csv", true)
	g.Start(freePorts...)

	rows, err := csv.NewReader(strings.NewReader(g.Shell("cat roster.csv", true))).ReadAll()
	e2e.Must(t, err)
	p := g.Phone(rows[1][0], "127.0.1.1", "udp")
	p.Password = rows[1][1]
	p.Register()
	p.Publish("", e2e.Refs("group", "command")).Want(t, 200)
	g.Shell("iopsgw status", true, "1 of 5 present", "mutual-aid, healthy")
	g.Shell(`iopsgw users --state present --url "$(iopsgw console)" --cert admin.crt`, true, "command1 fire present")
	g.Shell("iopsgw status --cert other/admin.crt", false, "its certificate is not the one in other/admin.crt")
	g.Shell(`iopsgw status --url "$(iopsgw console)"`, false, "give a copy of it with --cert")
}

func TestTheCommands(t *testing.T) {
	t.Parallel()
	config := e2e.Listeners + strings.Replace(e2e.Crew, "agency: ems", `agency: "ems\e[2J\nx"`, 1) + e2e.StateDir + "plugins: [{name: p, path: p.wasm}]\n"
	g := e2e.Serve(t, config, map[string][]byte{"p.wasm": e2e.StockPolicy(t, "mutual-aid"), "plugin.wasm": e2e.StockPolicy(t, "visibility")})
	p := g.Discovered("engine1", "127.0.1.1", "fire")
	p.Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	g.API().Await("GET /journal", "emergency-started")

	g.Shell("iopsgw status | head -1", true, "EMERGENCY sip:fire@iops.example, raised by engine1")
	g.Shell("iopsgw calls", true, "sip:fire@iops.example emergency_group emergency - engine1")
	g.Shell("iopsgw users", true, "engine1 fire present, EMERGENCY high 127.0.1.1 ", `medic1 "ems\x1b[2J\nx" absent`)
	var page struct{ Total int }
	if e2e.Must(t, json.Unmarshal([]byte(g.Shell("iopsgw users engine --json", true)), &page)); page.Total != 3 {
		t.Errorf("%d engines, want 3", page.Total)
	}
	g.Shell("iopsgw plugin push p --shadow; iopsgw plugin push p", true, "p is now shadowed by", "p now runs")
	p.Subscribe(e2e.Refs("user", "medic1")).Want(t, 403)
	g.Shell("iopsgw decisions engine1 --refused", true, "engine1 subscribe sip:medic1@iops.example deny p fire may not see ems")
	g.Shell("iopsgw bar engine2; iopsgw users --state barred; iopsgw unbar engine2; iopsgw remove engine1; iopsgw period 1m; iopsgw status", true,
		"engine2 fire barred", "0 of 4 present, 0 in priority state, 0 barred", "every 60 s")
	g.Shell("iopsgw token add wall > t; iopsgw token list --token-file t; iopsgw bar engine1 --token-file t", false, "wall read-only", "the token wall is read-only")
	g.Shell("iopsgw token revoke wall; IOPSGW_TOKEN=$(cat t) iopsgw status", false, "revoked")
	g.Shell("iopsgw export -o a.csv --since 1h; cat a.csv; iopsgw export -o a.csv", false, ",emergency-started,engine1,", "a.csv is there already")
	g.Shell("iopsgw capture c.pcapng --duration 1s; od -An -tx1 -N4 c.pcapng", true, "0a 0d 0d 0a")
	g.Shell("iopsgw capture d.pcapng --duration 1h || ls d.pcapng", false, "from 1 to 600", "No such file")

	// A slip must not pass for "nobody is missing", or for a clean record.
	g.Shell("iopsgw users --group ems --state absent", true, "medic1")
	g.Shell("iopsgw users --agency Fire", false, `there is no agency "Fire"; did you mean "fire"?`)
	g.Shell("iopsgw decisions engin1", true, `did you mean "engine1"?`, "No such decision")

	// A file that is being edited does not hide the gateway.
	g.Write("site.yaml", []byte(config+"discovry: {}"))
	g.Shell("iopsgw status; iopsgw reload", false, "every 60 s", `did you mean "discovery"?`)
	g.Write("site.yaml", []byte(config+"users: [\n\t- {id: 'half"))
	g.Shell("iopsgw bar engine3; iopsgw check", false, "engine3 is barred", "indented with a tab")
	g.Write("site.yaml", []byte(config+`"\e[2J": 1`))
	g.Shell("iopsgw reload", false, `\x1b[2J`)
}

func TestAWrongCommandLine(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	e2e.Outcome(t, dir, "", "help passwd", 0, "Usage: iopsgw passwd")
	e2e.Outcome(t, dir, "", "--version", 0, "iopsgw ")
	e2e.Outcome(t, dir, "", "stauts", 2, `did you mean "status"?`, "See iopsgw --help")
	e2e.Outcome(t, dir, "", "token", 2, "token revoke")
	e2e.Outcome(t, dir, "", "init --ue-network 10.0.0.1", 2, "is not a network, such as 10.45.0.0/16", "See iopsgw init --help")
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Shell(`source <(iopsgw completion bash); COMP_LINE="iopsgw decisions --ref x" COMP_POINT=22; _iopsgw; echo "[${COMPREPLY[*]}]"`, true, "[--refused]")
}

func TestARosterBesideTheConfigsUsers(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Write("site.yaml", []byte(e2e.Site+"users_file: roster.csv"))
	heading, digests, _ := strings.Cut(g.Shell("printf 'p4ss\r\n' | iopsgw passwd 007 --csv", true), "\n")
	header := "ID,MCPTT ID,Groups," + heading + "\n"
	g.Write("roster.csv", []byte(header+"007,sip:007@iops.example,sip:fire@iops.example,"+digests))
	g.Start()
	p := g.Phone("007", "127.0.1.7", "udp")
	p.Password = "p4ss"
	p.Register()
	p.SHA256 = true
	p.Publish("", e2e.Refs("group", "fire")).Want(t, 200)
	other := g.Discovered("engine1", "127.0.1.1", "fire")

	g.Write("roster.csv", []byte("Night shift\n\n"+header+"engine1,sip:x@iops.example,sip:fir@iops.example,"+digests))
	d := g.API()
	d.Want("POST /reload", "", 422, `roster.csv: row 4, column A (id): the user \"engine1\" is listed twice`,
		`roster.csv: row 4, column C (groups): no group \"sip:fir@iops.example\" is defined; did you mean \"sip:fire@iops.example\"?`)
	p.Hears(other.Transmit("239.10.0.1:5000", e2e.VoiceFrame))

	g.Write("roster.csv", []byte(header))
	d.Want("POST /reload", "", 204)
	d.Want("GET /users?state=present", "", 200, `{"total":1,"users":[{"id":"engine1"`)
}

func TestTheServiceManagerIsTold(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	manager, err := net.ListenPacket("unixgram", filepath.Join(g.Dir, "notify"))
	e2e.Must(t, err)
	defer manager.Close()
	e2e.Must(t, manager.SetDeadline(time.Now().Add(e2e.Patience)))
	told := func() string {
		buf := make([]byte, 100)
		n, _, err := manager.ReadFrom(buf)
		e2e.Must(t, err)
		return string(buf[:n])
	}
	g.Write("site.yaml", []byte(e2e.Site))
	g.Start("NOTIFY_SOCKET="+manager.LocalAddr().String(), "WATCHDOG_USEC=600000")
	if got := told() + " " + told(); got != "READY=1 WATCHDOG=1" {
		t.Errorf("told %s", got)
	}
	go g.Stop()
	for state := told(); state != "STOPPING=1"; state = told() {
		if state != "WATCHDOG=1" {
			t.Errorf("told %s", state)
		}
	}
}
