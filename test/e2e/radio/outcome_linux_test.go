package radio

import (
	"io"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
)

// fails ends the input, and wants status 1 with the parts in what is left of the output.
func (p *talker) fails(parts ...string) {
	p.t.Helper()
	e2e.Must(p.t, p.in.Close())
	var rest strings.Builder
	for p.out.Scan() {
		_, _ = io.WriteString(&rest, p.out.Text()+"\n")
	}
	if _ = p.command.Wait(); p.command.ProcessState.ExitCode() != 1 || !e2e.HoldsAll(rest.String(), parts) {
		p.t.Errorf("%v: %v, want %q in:\n%s", p.command, p.command.ProcessState, parts, &rest)
	}
}

func TestAScriptThatOnlyRaisesIsHeard(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "PCMU")
	listener := startRadio(t, g, "engine2", "")
	listener.await("ready")
	e2e.Outcome(t, g.Dir, "locate 48.8584,2.2945\nemergency fire\nsend incident help\n", "client -c engine1.yaml", 0, "state=confirmed", "taken by the gateway")
	listener.await("emergency user=engine1 target=fire state=confirmed", "location=48.858")
	listener.await("call-started", "emergency_by=engine1")

	const told = "wait emergency user=engine1\n"
	e2e.Outcome(t, g.Dir, told+"cancel fire engine2\n", "client -c chief1.yaml", 1, "no emergency of sip:engine2@")
	e2e.Outcome(t, g.Dir, told+"cancel fire engine1\n", "client -c chief1.yaml", 0, "state=ended", "by=chief1")
	e2e.Outcome(t, g.Dir, "cancel ems\n", "client -c chief1.yaml", 1, "there is no emergency with ems") // fire may still have its call
}

func TestAScriptFailsIfTheGatewayIsGone(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "PCMU")
	scripts := map[string][2]string{
		"engine1": {"emergency fire", "the gateway has NOT confirmed the emergency of engine1 with fire"},
		"engine2": {"send incident hello", "to incident: NOT delivered: failed"},
		"medic1":  {"talk ems 100ms", "voice did NOT get through: the gateway does not answer"},
	}
	radios := map[string]*talker{}
	for user := range scripts {
		radios[user] = startRadio(t, g, user, "")
		radios[user].await("ready")
	}
	g.Kill()
	for user, script := range scripts {
		radios[user].tell(script[0] + "\nquit")
	}
	for user, script := range scripts {
		radios[user].fails(script[1])
	}
}

func TestAScriptLearnsWhatTheSiteNoLongerAllows(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "PCMU")
	g.HangUp(strings.NewReplacer("floor_priority: 10", "floor_priority: 4", "address: 239.10.0.1", "address: 239.10.0.1, emergency_calls: false").Replace(e2e.ExerciseSite(t)) +
		"handset: {mcptt: {codecs: [PCMU]}}\n")
	g.API().Await("GET /journal", "config-reloaded")
	e2e.Outcome(t, g.Dir, "emergency fire\n", "client -c chief1.yaml", 1, "not authorised: emergency calls are not permitted")

	// A radio that keeps to its own file hears it from the gateway.
	g.Write("own.yaml", []byte(`{version: 1, follow_site: false, server: "`+g.SIP.String()+`", address: 127.0.9.1, realm: iops.example,
  id: chief1, password: exercise, mcptt_id: "sip:chief1@iops.example", mcptt: {floor_priority: 10},
  groups: [{id: "sip:fire@iops.example", address: 239.10.0.1}]}`))
	e2e.Outcome(t, g.Dir, "emergency fire\n", "client -c own.yaml", 1,
		"the site allows you floor priority 4, though this radio's file has 10", "was REFUSED: emergency calls are not permitted")
}
