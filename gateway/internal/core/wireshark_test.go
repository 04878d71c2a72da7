package core_test

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// dissect returns the fields that tshark finds in each message, as name=values with _ for a space.
// Diameter's own fields are named without their prefix.
func dissect(t *testing.T, messages [][]byte, fields []string) (found [][]string) {
	t.Helper()
	var dump strings.Builder
	for _, m := range messages {
		fmt.Fprintf(&dump, "000000 % x\n", m)
	}
	capture := filepath.Join(t.TempDir(), "diameter.pcap")
	convert := exec.CommandContext(t.Context(), testenv.Program(t, "text2pcap"), "-T", "3868,3868", "-", capture)
	convert.Stdin = strings.NewReader(dump.String())
	if out, err := convert.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}
	args := []string{"-n", "-r", capture, "-T", "fields"}
	for _, field := range fields {
		if protocol, _, _ := strings.Cut(field, "."); !slices.Contains([]string{"_ws", "e212", "gtp"}, protocol) {
			field = "diameter." + field
		}
		args = append(args, "-e", field)
	}
	out, err := exec.CommandContext(t.Context(), testenv.Program(t, "tshark"), args...).Output()
	if err != nil {
		t.Fatalf("tshark: %v", err)
	}
	for line := range strings.Lines(string(out)) {
		var pairs []string
		for i, value := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			if value != "" {
				pairs = append(pairs, fields[i]+"="+strings.ReplaceAll(value, " ", "_"))
			}
		}
		found = append(found, pairs)
	}
	if len(found) != len(messages) {
		t.Fatalf("tshark read %d of %d messages", len(found), len(messages))
	}
	return found
}

func TestWiresharkReadsEveryMessage(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	l := startLab(t, coresim.Options{Lifetime: 25 * time.Hour})
	wire := startTap(t, l.DiameterAddr())

	b := startBearers(t, keys(core.MB2, wire.address, "", "timeout: 20s")+", service_areas: [1, 258], "+twoBearers)
	id := b.establish(dynamic, mc.Routine)
	b.up(id)
	port := fmt.Sprint(l.State().TMGIs[0].Tunnel.Port())
	b.SetClass(id, mc.Emergency)
	l.wait("the bearer is raised", func(s coresim.State) bool { return s.TMGIs[0].ARP == 1 })
	for _, command := range []string{"terminate", "expire"} {
		l.do(command)
		b.down(id, "")
		b.up(id)
	}
	b.up(b.establish(b.config.Bearers[0], mc.High))

	q := startQoS(t, keys(core.Rx, wire.address, "", "timeout: 20s"))
	set(t, q, "engine1", flow(1, mc.Routine))
	waitSession(t, q, "engine1", true, "")
	set(t, q, "engine1", flow(1, mc.Emergency))
	l.wait("the session is raised", func(s coresim.State) bool { return s.Sessions[0].Priority == 15 })
	l.do("lose")
	waitSession(t, q, "engine1", true, "lost")
	l.do("refuse")
	l.do("abort")
	waitSession(t, q, "engine1", false, "5063")
	l.do("accept")
	set(t, q, "engine1", core.Flow{UE: netip.MustParseAddr("2001:db8::7"), Class: mc.High})
	waitSession(t, q, "engine1", true, "")
	l.closeEmpty(b, q)

	const (
		gar    = "cmd.code=8388662 flags=0xc0 applicationId=16777335 Auth-Session-State=1 Feature-List=1"
		gaa    = "cmd.code=8388662 flags=0x40 applicationId=16777335 Result-Code=2001 Auth-Session-State=1 Feature-List=1"
		gnr    = "cmd.code=8388663 flags=0xc0 applicationId=16777335 Auth-Session-State=1"
		aar    = "cmd.code=265 flags=0xc0 applicationId=16777236 Media-Type=0 Flow-Status=2 MCPTT-Identifier=6d6370747470 Max-Requested-Bandwidth-UL=128000"
		first  = " 3gpp.mbms_service_id=0x100000 e212.mcc=1 e212.mnc=1"
		qos    = " QoS-Class-Identifier=65 Guaranteed-Bitrate-DL=512000 Max-Requested-Bandwidth-DL=512000"
		lease  = " gtp.mbms_ses_dur_days=1 gtp.mbms_ses_dur_s=3600"
		bound  = " Destination-Host=core.iops.example Class=73696d"
		flowV4 = " Framed-IP-Address.IPv4=10.45.0.1 Flow-Description=" +
			"permit_out_17_from_192.0.2.1_5070_to_10.45.0.1_6000,permit_in_17_from_10.45.0.1_6000_to_192.0.2.1_5070"
	)
	wanted := map[string]string{
		"CER":          "cmd.code=257 flags=0x80 Origin-Host=mb2.iops.example Auth-Application-Id=16777335 Host-IP-Address.IPv4=127.0.0.1",
		"allocation":   gar + " TMGI-Number=1 Destination-Realm=iops.example",
		"its answer":   gaa + first + lease + " TMGI-Allocation-Result=1",
		"refresh":      gar + " TMGI-Number=0 3gpp.mbms_service_id=0x000001",
		"start":        gar + first + qos + " MBMS-StartStop-Indication=0 gtp.mbms_sa_code=1,258 Priority-Level=8 Pre-emption-Capability=1 Pre-emption-Vulnerability=0",
		"started":      gaa + first + " MBMS-Flow-Identifier=0001 BMSC-Address.IPv4=127.0.0.1 BMSC-Port=" + port,
		"update":       gar + first + qos + " MBMS-StartStop-Indication=2 MBMS-Flow-Identifier=0001 Priority-Level=1 Pre-emption-Capability=0 Pre-emption-Vulnerability=1",
		"updated":      gaa + first + " MBMS-Bearer-Result=1",
		"stop":         gar + first + " MBMS-StartStop-Indication=1 MBMS-Flow-Identifier=0001",
		"deallocation": gar + first + " avp.code=263,258,264,296,283,277,628,266,629,630,3512,900,932",
		"deallocated":  gaa + first + " TMGI-Deallocation-Result=1",
		"heartbeat":    gar + " avp.code=263,258,264,296,283,277,628,266,629,630,932",
		"status":       gnr + first + " MBMS-Flow-Identifier=0001 MBMS-Bearer-Event=1 Destination-Host=mb2.iops.example",
		"expiry":       gnr + " 3gpp.mbms_service_id=0x100001 avp.code=263,258,264,296,283,293,277,3515,900,932",
		"GNA":          "cmd.code=8388663 flags=0x40 Result-Code=2001 Auth-Application-Id=16777335 Auth-Session-State=1",
		"initial AAR":  aar + flowV4 + " Rx-Request-Type=0 Reservation-Priority=0,0 Specific-Action=2,3,4,9",
		"raising AAR":  aar + flowV4 + " Rx-Request-Type=1 Reservation-Priority=15,15" + bound,
		"IPv6 AAR":     aar + " framed_ipv6_prefix_ipv6=2001:db8::7 Reservation-Priority=8,8",
		"AAA":          "cmd.code=265 flags=0x40 Result-Code=2001 Auth-Application-Id=16777236",
		"refusing AAA": "cmd.code=265 flags=0x40 Experimental-Result-Code=5063",
		"RAR":          "cmd.code=258 flags=0xc0 applicationId=16777236 Specific-Action=2 Destination-Host=rx.iops.example",
		"RAA":          "cmd.code=258 flags=0x40 Result-Code=2001",
		"ASR":          "cmd.code=274 flags=0xc0 applicationId=16777236 Abort-Cause=0",
		"ASA":          "cmd.code=274 flags=0x40 Result-Code=2001",
		"STR":          "cmd.code=275 flags=0xc0 applicationId=16777236 Termination-Cause=1" + bound,
		"STA":          "cmd.code=275 flags=0x40 Result-Code=2001",
		"DPR":          "cmd.code=282 flags=0x80 Disconnect-Cause=0",
	}
	fields := []string{"_ws.malformed", "_ws.expert.message"}
	for _, want := range wanted {
		for _, pair := range strings.Fields(want) {
			if name, _, _ := strings.Cut(pair, "="); !slices.Contains(fields, name) {
				fields = append(fields, name)
			}
		}
	}
	messages := dissect(t, wire.diameterMessages(), fields)
	for _, m := range messages {
		if slices.ContainsFunc(m, func(pair string) bool { return strings.HasPrefix(pair, "_ws.") }) {
			t.Errorf("tshark complains of %v", m)
		}
	}
	for what, want := range wanted {
		if !slices.ContainsFunc(messages, func(m []string) bool {
			return !slices.ContainsFunc(strings.Fields(want), func(pair string) bool { return !slices.Contains(m, pair) })
		}) {
			t.Errorf("no %s with %s", what, want)
		}
	}
}
