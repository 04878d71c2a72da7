package core_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// The bodies of Nmb10, written from the OpenAPI files of TS 29.580, 29.581 and 29.571.
const (
	userServices   = "/nmbsf-mbs-us/v1/mbs-user-services"
	ingestSessions = "/nmbsf-mbs-ud-ingest/v1/sessions"
	subscriptions  = "/nmbsf-mbs-ud-ingest/v1/status-subscriptions"

	userService = `{"extServiceIds": ["urn:iopsgw:bearer:127.0.0.1/232.20.0.1/5080"], "servType": "BROADCAST", "servClass": "urn:iopsgw:mc",
		"servAnnModes": ["PASSED_BACK"], "servNameDescs": [{"servName": "IOPS bearer 232.20.0.1:5080", "language": "eng"}]}`
	ssm       = `"ssm": {"sourceIpAddr": {"ipv4Addr": "127.0.0.1"}, "destIpAddr": {"ipv4Addr": "232.20.0.1"}}`
	givenTMGI = `"tmgi": {"mbsServiceId": "0A0B0C", "plmnId": {"mcc": "310", "mnc": "260"}}`

	routineARP   = `"priorityLevel": 8, "preemptCap": "NOT_PREEMPT", "preemptVuln": "PREEMPTABLE"`
	emergencyARP = `"priorityLevel": 1, "preemptCap": "MAY_PREEMPT", "preemptVuln": "NOT_PREEMPTABLE"`
)

func ingestRequest(key, identifiers, arp string) string {
	return `{"mbsUserServId": "us-1", "mbsDisSessInfos": {"` + key + `": {` + identifiers + `, "distrMethod": "PACKET", "maxContBitRate": "512000 bps",
		"pckDistrInfo": {"operatingMode": "PACKET_FORWARD_ONLY", "pckIngMethod": "UNICAST",
			"ingEndpointAddrs": {"afEgressTunAddr": {"ipv4Addr": "127.0.0.1", "portNumber": OWN_PORT}}},
		"mbsDistSessState": "ACTIVE", "tgtServAreas": {"taiList": [{"plmnId": {"mcc": "001", "mnc": "01"}, "tac": "000001"}]},
		"mbsServInfo": {"mbsMediaComps": {"1": {"mbsMedCompNum": 1,
			"mbsQoSReq": {"5qi": 65, "guarBitRate": "512000 bps", "maxBitRate": "512000 bps", "reqMbsArp": {` + arp + `}}}}}}}}`
}

// mbsf is a script with an MBSTF's socket, and a bearer that is up through both.
type mbsf struct {
	*script
	mbstf   *net.UDPConn
	session string // as the MBSF shows it
	b       *broadcaster
	id      mbms.BearerID
	bearer  mbms.Bearer
}

func startMBSF(t *testing.T) *mbsf {
	m := &mbsf{script: startScript(t)}
	var err error
	if m.mbstf, err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { m.mbstf.Close() })
	m.session = fmt.Sprintf(`{"mbsUserServId": "us-1", "mbsDisSessInfos": {"ds-9": {"mbsDistSessionId": "ds-9", "mbsDistSessState": "ESTABLISHED",
		"mbsSessionId": {%s, %s}, "distrMethod": "PACKET", "maxContBitRate": "512 Kbps", "mbsFSAId": "00000A",
		"pckDistrInfo": {"operatingMode": "PACKET_FORWARD_ONLY", "pckIngMethod": "UNICAST",
			"ingEndpointAddrs": {"mbStfIngressTunAddr": {"ipv4Addr": "127.0.0.1", "portNumber": %d}}}}}}`, givenTMGI, ssm, m.mbstf.LocalAddr().(*net.UDPAddr).Port)

	m.b = startBearers(t, keys(core.Nmb10, "", m.URL, "timeout: 30s")+`, wrap: true, bearers: [{address: "232.20.0.1:5080"}]`)
	m.id = m.b.establish(m.b.config.Bearers[0], mc.Routine)
	m.expect("GET "+ingestSessions, "", 405, "", "")
	m.expect("POST "+userServices+" application/json", userService, 201, m.URL+userServices+"/us-1", userService)
	// The first answer comes before the MB-SMF's and the MBSTF's.
	m.expect("POST "+ingestSessions+" application/json", ingestRequest("1", `"mbsSessionId": {`+ssm+`}`, routineARP), 201, m.URL+ingestSessions+"/in-1",
		`{"mbsUserServId": "us-1", "mbsDisSessInfos": {"1": {"distrMethod": "PACKET", "maxContBitRate": "512 Kbps", "mbsDistSessState": "INACTIVE"}}}`)
	m.expect("GET "+ingestSessions+"/in-1", "", 200, "", m.session)
	m.expect("POST "+subscriptions+" application/json", `{"mbsIngSessionId": "in-1", "notifUri": "NOTIFY", "eventSubscs": [
		{"statusEvent": "USER_DATA_ING_SESS_TERMINATED"}, {"statusEvent": "DIST_SESS_TERMINATED"}, {"statusEvent": "DIST_SESS_SERV_MNGT_FAILURE"},
		{"statusEvent": "DIST_SESS_POL_CRTL_FAILURE"}, {"statusEvent": "DATA_INGEST_FAILURE"}]}`, 201, m.URL+subscriptions+"/su-1", "{}")
	m.bearer = m.b.up(m.id)
	return m
}

func (m *mbsf) report(event string) {
	m.t.Helper()
	m.notify(m.uri, `{"mbsIngSessionId": "in-1", "eventNotifs": [{"statusEvent": "`+event+`", "mbsDisSessionId": "ds-9", "timeStamp": "2030-01-01T12:00:00Z"}]}`, 204)
}

func (m *mbsf) release() {
	m.t.Helper()
	m.b.Release(m.id)
	m.expect("GET "+userServices+"/us-1", "", 200, "", userService)
	m.expect("DELETE "+subscriptions+"/su-1", "", 204, "", "")
	m.expect("DELETE "+ingestSessions+"/in-1", "", 204, "", "")
	m.expect("DELETE "+userServices+"/us-1", "", 204, "", "")
}

func TestNmb10Bodies(t *testing.T) {
	t.Parallel()
	m := startMBSF(t)
	if w := m.b.Warnings(); m.bearer.TMGI.String() != "0A0B0C130062" || len(w) != 1 || !strings.Contains(w[0], "belongs to network 310260") {
		t.Errorf("the TMGI is %v, and the warnings are %q", m.bearer.TMGI, w)
	}

	// Nmb8: a whole packet from the SSM source to its group, sent from the port that was named.
	if err := m.bearer.Sender.Send([]byte{0xca, 0xfe}, mc.Routine); err != nil {
		t.Fatal(err)
	}
	got := make([]byte, 100)
	_ = m.mbstf.SetReadDeadline(time.Now().Add(30 * time.Second))
	n, from, err := m.mbstf.ReadFromUDPAddrPort(got)
	if err != nil || n != 30 || from != netip.MustParseAddrPort("127.0.0.1:"+m.port) ||
		string(got[12:26]) != string(testenv.Hex(t, "7f000001 e8140001 13d8 13d8 000a")) || string(got[28:n]) != "\xca\xfe" {
		t.Errorf("the MBSTF got %x from %v: %v", got[:n], from, err)
	}

	raised := ingestRequest("ds-9", `"mbsDistSessionId": "ds-9", "mbsSessionId": {`+givenTMGI+`, `+ssm+`}`, emergencyARP)
	m.b.SetClass(m.id, mc.Emergency)
	m.expect("GET "+ingestSessions+"/in-1", "", 200, "", m.session)
	m.expect("PUT "+ingestSessions+"/in-1 application/json", raised, 404, "", "") // which does not mean that it is gone
	waitStatus(t, m.b, "the refusal shows", func(s core.Status) bool { return strings.Contains(s.Problem, "stays at routine priority") })
	m.b.quiet(m.id)

	m.b.SetClass(m.id, mc.Routine)
	m.expect("GET "+ingestSessions+"/in-1", "", 200, "", strings.Replace(m.session, "ESTABLISHED", "DEACTIVATING", 1))
	m.b.down(m.id, "DEACTIVATING")
	m.release()
}

func TestNmb10NoticesASessionThatHasChanged(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ was, is, reason string }{
		{`Addr": {"ipv4Addr": "127.0.0.1", "portNumber"`, `Addr": {"ipv4Addr": "127.0.0.2", "portNumber"`, "the MBSTF has moved"},
		{`"us-1"`, `"us-2"`, "uses its name for another session"},
	} {
		m := startMBSF(t)
		m.b.SetClass(m.id, mc.High)
		m.expect("GET "+ingestSessions+"/in-1", "", 200, "", strings.Replace(m.session, c.was, c.is, 1))
		m.b.down(m.id, c.reason)
		m.release()
	}
}

func TestNmb10Reports(t *testing.T) {
	t.Parallel()
	for event, reason := range map[string]string{
		"USER_DATA_ING_SESS_TERMINATED": "terminated", "DIST_SESS_TERMINATED": "terminated", "DIST_SESS_SERV_MNGT_FAILURE": "could not start",
		"DIST_SESS_POL_CRTL_FAILURE": "policy", "DATA_INGEST_FAILURE": "do not reach the MBSTF",
	} {
		m := startMBSF(t)
		m.report("DELIVERY_STARTED")
		m.report("DATA_INGEST_FAILURE") // of a bearer that is idle
		if status := m.b.Status(); status.Held != 1 {
			t.Errorf("%+v", status)
		}
		eventually(t, event+" ends the bearer", func() (bool, any) {
			err := m.bearer.Sender.Send([]byte{1}, mc.Routine)
			m.report(event)
			return m.b.Status().Held == 0, err
		})
		m.b.down(m.id, reason)
		m.release()
	}
}

func TestNmb10AcrossOutageAndRestart(t *testing.T) {
	t.Parallel()
	l := startLab(t, coresim.Options{})
	b := startBearers(t, l.keys(core.Nmb10, "")+", "+twoBearers)
	routine := b.establish(b.config.Bearers[0], mc.Routine)
	kept := b.up(routine)
	urgent := b.establish(dynamic, mc.Emergency)
	lost := b.up(urgent)

	l.do("offline")
	b.down(routine, "")
	b.down(urgent, "")
	l.do("terminate " + lost.TMGI.String())
	l.do("online")
	if after := b.up(routine); after.TMGI != kept.TMGI {
		t.Errorf("%v follows %v", after.TMGI, kept.TMGI)
	}
	l.reaches(b.up(urgent))

	l.do("restart") // the emergency is served first, and so gets the paths and the TMGI that the other had
	for _, id := range []mbms.BearerID{routine, urgent} {
		b.down(id, "")
		l.reaches(b.up(id))
	}
	if s := l.State(); len(s.TMGIs) != 2 || s.Services != 2 || s.TMGIs[0].ARP != 1 {
		t.Errorf("the core holds:\n%v", s)
	}
	l.closeEmpty(b)
}
