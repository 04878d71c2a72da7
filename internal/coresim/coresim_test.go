package coresim

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/diameter"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/test/testenv"
)

func start(t *testing.T, opts Options) *Sim {
	t.Helper()
	s, err := Start(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

// dial connects as a GCS AS and AF, and returns the requests that the core sends too.
func dial(t *testing.T, address string) (*diameter.Conn, <-chan *diameter.Message) {
	t.Helper()
	tcp, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	requests := make(chan *diameter.Message, 8)
	conn, err := diameter.Open(t.Context(), tcp, diameter.Node{
		Host: "af.iops.example", Realm: "iops.example", Apps: []diameter.App{diameter.MB2C, diameter.Rx}, Timeout: time.Minute, Watchdog: time.Minute,
		Handle: func(c *diameter.Conn, m *diameter.Message) { c.Answer(m, diameter.Success); requests <- m },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return conn, requests
}

// without builds a message's AVPs, less the one that it names.
type without string

func (w without) keep(name string, f diameter.Field) diameter.Field {
	if name == string(w) {
		return nil
	}
	return f
}

func (w without) start() []diameter.Field {
	return []diameter.Field{
		w.keep("Destination-Realm", diameter.DestinationRealm.Of("iops.example")),
		w.keep("Auth-Session-State", diameter.AuthSessionState.Of(diameter.NoStateMaintained)),
		w.keep("Supported-Features", diameter.HeartbeatFeature()),
		diameter.BearerRequest.Of(
			w.keep("MBMS-StartStop-Indication", diameter.StartStopIndication.Of(diameter.Start)),
			w.keep("MBMS-Service-Area", diameter.ServiceArea.Of([]uint16{1})),
			w.keep("QoS-Information", diameter.QoSInformation.Of(
				w.keep("QoS-Class-Identifier", diameter.QCI.Of(65)),
				w.keep("Guaranteed-Bitrate-DL", diameter.GuaranteedBitrateDL.Of(1000)), diameter.MaxRequestedBandwidthDL.Of(1000),
				diameter.ARP.Of(w.keep("Priority-Level", diameter.PriorityLevel.Of(3)))))),
	}
}

func (w without) authorize(filter string) []diameter.Field {
	return []diameter.Field{
		diameter.DestinationRealm.Of("iops.example"), diameter.MCPTTIdentifier.Of("mcpttp"),
		w.keep("Reservation-Priority", diameter.ReservationPriority.Of(15)),
		w.keep("Framed-IP-Address", diameter.FramedIPAddress.Of(netip.MustParseAddr("10.45.0.1"))),
		w.keep("Media-Component-Description", diameter.MediaComponent.Of(
			w.keep("Media-Component-Number", diameter.MediaComponentNumber.Of(1)),
			w.keep("Media-Type", diameter.MediaType.Of(diameter.MediaAudio)),
			diameter.MediaSubComponent.Of(w.keep("Flow-Number", diameter.FlowNumber.Of(1)), diameter.FlowDescription.Of(filter)))),
	}
}

const filter = "permit out 17 from any to 10.45.0.1 6000"

func TestDiameterIsStrict(t *testing.T) {
	s := start(t, Options{})
	conn, _ := dial(t, s.DiameterAddr())
	check := func(w without, err error) {
		t.Helper()
		if !errors.Is(err, diameter.MissingAVP) || !strings.Contains(err.Error(), string(w)+" is missing") {
			t.Errorf("without %s: %v", w, err)
		}
	}
	for _, w := range []without{"Destination-Realm", "Auth-Session-State", "Supported-Features", "MBMS-StartStop-Indication",
		"MBMS-Service-Area", "QoS-Information", "QoS-Class-Identifier", "Guaranteed-Bitrate-DL", "Priority-Level"} {
		_, err := conn.Request(t.Context(), diameter.MB2C, diameter.GCSAction, "s", w.start()...)
		check(w, err)
	}
	for _, w := range []without{"Reservation-Priority", "Framed-IP-Address", "Media-Component-Description", "Media-Component-Number", "Media-Type", "Flow-Number"} {
		_, err := conn.Request(t.Context(), diameter.Rx, diameter.AA, "s", w.authorize(filter)...)
		check(w, err)
	}
	for _, bad := range []string{"deny out 17 from any to 10.45.0.1", filter + "-6001", filter + " frag", "permit in 17 from any to 10.45.0.1"} {
		if _, err := conn.Request(t.Context(), diameter.Rx, diameter.AA, "s", without("").authorize(bad)...); !errors.Is(err, diameter.FilterRestrictions) {
			t.Errorf("%s: %v", bad, err)
		}
	}
	if state := s.State(); len(state.TMGIs)+len(state.Sessions) != 0 {
		t.Errorf("refused requests left\n%v", state)
	}
}

func TestUnrefreshedTMGIExpires(t *testing.T) {
	s := start(t, Options{Lifetime: time.Second})
	conn, requests := dial(t, s.DiameterAddr())
	if _, err := conn.Request(t.Context(), diameter.MB2C, diameter.GCSAction, "s", without("").start()...); err != nil {
		t.Fatal(err)
	}
	m := <-requests
	if id := diameter.TMGI.Need(diameter.TMGIExpiry.Need(m.Group)); id != tmgi.New(firstAllocated, s.opts.PLMN) || len(s.State().TMGIs) != 0 {
		t.Errorf("%v expired, and this is left:\n%v", id, s.State())
	}
}

func TestOneHostWithAConnectionForEachApplication(t *testing.T) {
	s := start(t, Options{})
	gcs, notifications := dial(t, s.DiameterAddr())
	af, others := dial(t, s.DiameterAddr())
	_, started := gcs.Request(t.Context(), diameter.MB2C, diameter.GCSAction, "s", without("").start()...)
	_, authorized := af.Request(t.Context(), diameter.Rx, diameter.AA, "s", without("").authorize(filter)...)
	if _, err := s.Do("expire"); errors.Join(started, authorized, err) != nil {
		t.Fatal(started, authorized, err)
	}
	select {
	case <-notifications:
	case <-others:
		t.Error("the GNR came by the connection of Rx")
	}
}

// omissions returns every copy of a JSON value that lacks one member, at any depth, by the member's name.
func omissions(v any) map[string]any {
	copies := map[string]any{}
	object, _ := v.(map[string]any)
	for key, member := range object {
		less := maps.Clone(object)
		delete(less, key)
		copies[key] = less
		for name, inner := range omissions(member) {
			changed := maps.Clone(object)
			changed[key] = inner
			copies[key+"."+name] = changed
		}
	}
	return copies
}

func TestServicesAreStrict(t *testing.T) {
	s := start(t, Options{})
	transport := &http.Transport{Protocols: sbi.Protocols()}
	defer transport.CloseIdleConnections()
	const id = `"mbsSessionId": {"tmgi": {"mbsServiceId": "100000", "plmnId": {"mcc": "001", "mnc": "01"}}}`
	uri := fmt.Sprintf("%q", s.URL()+"/unused")
	for _, c := range [][2]string{ // every member of these is mandatory
		{sbi.TMGIs, `{"tmgiNumber": 1}`},
		{sbi.MBSSessions, `{"mbsSession": {` + id + `, "serviceType": "BROADCAST", "ingressTunAddrReq": true,
			"mbsServiceArea": {"taiList": [{"plmnId": {"mcc": "001", "mnc": "01"}, "tac": "000001"}]},
			"mbsServInfo": {"mbsMediaComps": {"1": {"mbsMedCompNum": 1, "mbsQoSReq": {"5qi": 65, "guarBitRate": "64 Kbps", "maxBitRate": "1.5 Mbps",
				"reqMbsArp": {"priorityLevel": 1, "preemptCap": "MAY_PREEMPT", "preemptVuln": "PREEMPTABLE"}}}}}}}`},
		{sbi.MBSSubscriptions, `{"subscription": {` + id + `, "notifyUri": ` + uri + `, "eventList": [{"eventType": "MBS_REL_TMGI_EXPIRY"}]}}`},
		{sbi.AppSessions, `{"ascReqData": {"ueIpv4": "10.45.0.1", "notifUri": ` + uri + `, "suppFeat": "0", "medComponents": {"1": {
			"medCompN": 1, "medType": "AUDIO", "marBwDl": "64 Kbps", "marBwUl": "64 Kbps", "medSubComps": {"1": {"fNum": 1, "fDescs": ["` + filter + `"]}}}}}}`},
	} {
		var whole any
		if err := json.Unmarshal([]byte(c[1]), &whole); err != nil {
			t.Fatal(err)
		}
		post := func(mediaType string, body any) int {
			_, err := sbi.Request{Method: http.MethodPost, URL: s.URL() + c[0], Type: mediaType, Body: body}.Do(t.Context(), transport)
			if p, ok := errors.AsType[*sbi.Problem](err); ok {
				return p.Status
			} else if err != nil {
				t.Fatal(err)
			}
			return 0
		}
		for name, body := range omissions(whole) {
			if status := post(sbi.JSON, body); status != http.StatusBadRequest {
				t.Errorf("%s without %s: %d", c[0], name, status)
			}
		}
		if wrong, right := post("text/plain", whole), post(sbi.JSON, whole); wrong != http.StatusUnsupportedMediaType || right != 0 {
			t.Errorf("%s: %d as text, %d as JSON", c[0], wrong, right)
		}
	}
}

func FuzzDo(f *testing.F) {
	s, err := Start(Options{})
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(s.Close)
	for line := range strings.Lines(Help) {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, command string) {
		if _, err := s.Do(command); err != nil && strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Errorf("%q: %q", command, err)
		}
	})
}

func TestBinary(t *testing.T) {
	sim := exec.CommandContext(t.Context(), testenv.Binary(t), "sim", "core", "--diameter=127.0.0.1:0", "--sbi=127.0.0.1:0")
	in, _ := sim.StdinPipe()
	out, _ := sim.StdoutPipe()
	if err := sim.Start(); err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewScanner(out)
	lines.Scan()
	var address, url string
	if _, err := fmt.Sscanf(lines.Text(), "simulated core ready: diameter=%s sbi=%s", &address, &url); err != nil {
		t.Fatalf("%q: %v", lines.Text(), err)
	}
	say := func(command string, want ...string) {
		t.Helper()
		fmt.Fprintln(in, command)
		var got []string
		for lines.Scan() {
			if got = append(got, lines.Text()); lines.Text() == "ok" || strings.HasPrefix(lines.Text(), "error:") {
				break
			}
		}
		if !slices.EqualFunc(got, want, strings.HasPrefix) {
			t.Errorf("%s: got %q, want %q", command, got, want)
		}
	}

	conn, requests := dial(t, address)
	authorize := func() error {
		_, err := conn.Request(t.Context(), diameter.Rx, diameter.AA, "s", without("").authorize(filter)...)
		return err
	}
	say("refuse", "ok")
	if err := authorize(); !errors.Is(err, diameter.ServiceNotAuthorized) {
		t.Errorf("while refusing: %v", err)
	}
	say("accept", "ok")
	if _, err := conn.Request(t.Context(), diameter.MB2C, diameter.GCSAction, "s", without("").start()...); errors.Join(err, authorize()) != nil {
		t.Fatal(err)
	}
	say("list", "mb2  10000000F110  tunnel=127.0.0.1:", "rx   10.45.0.1     priority=15 filters=1", "TMGIs: 1, sessions: 1", "ok")
	say("expire 00000100F110", "error: nothing allocated matches")
	say("expire 10000000F110", "ok")
	if m := <-requests; m.Command != diameter.GCSNotification {
		t.Errorf("got command %d", m.Command)
	}
	say("reboot", `error: unknown command "reboot": try help`)
	say("restart", "ok")
	<-conn.Done()
	say("list", "TMGIs: 0, sessions: 0", "ok")

	in.Close()
	dial(t, address) // it runs on without its input
	if err := errors.Join(sim.Process.Signal(os.Interrupt), sim.Wait()); err != nil {
		t.Error(err)
	}
}
