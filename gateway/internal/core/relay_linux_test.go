package core_test

import (
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

func TestThroughFreeDiameter(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		bridge(t)
		l := startLab(t, coresim.Options{Interface: "br0"})
		relay := testenv.DiameterRelay(t, l.DiameterAddr())
		b := startBearers(t, keys(core.MB2, relay, "", "watchdog: 200ms, timeout: 2s")+", "+twoBearers)
		q := startQoS(t, keys(core.Rx, relay, "", "watchdog: 200ms, timeout: 2s, destination_host: core.iops.example"))

		id := b.establish(b.config.Bearers[0], mc.Routine)
		up := b.up(id)
		listener := handset(t, 1, up.Address)[0]
		tune(t, up, listener)
		set(t, q, "engine1", flow(1, mc.Routine))
		set(t, q, "medic2", flow(2, mc.Routine))
		waitSession(t, q, "engine1", true, "")
		b.SetClass(id, mc.Emergency)
		set(t, q, "engine1", flow(1, mc.Emergency))
		raised := func(s coresim.State) bool {
			return len(s.TMGIs) == 1 && s.TMGIs[0].ARP == 1 && len(s.Sessions) == 2 && s.Sessions[0].Priority == 15
		}
		l.wait("both are raised", raised)

		waitWarnings(t, q) // a relay is not taken for Open5GS

		// The core's own requests find their way back.
		l.do("terminate")
		b.down(id, "terminated")
		b.up(id)
		l.do("refuse")
		l.do("abort 10.45.0.2")
		l.wait("the aborted session is ended", func(s coresim.State) bool { return len(s.Sessions) == 1 })
		l.do("accept")
		l.wait("it is made anew", raised)

		// The connections to the relay stay up throughout, so only the answers tell.
		l.do("offline")
		waitStatus(t, b, "the BM-SC's absence shows", func(s core.Status) bool { return strings.Contains(s.Reason, "unable to deliver (3002)") })
		waitStatus(t, q, "the PCRF's absence shows", func(s core.Status) bool { return strings.Contains(s.Reason, "unable to deliver (3002)") })
		b.down(id, "")
		l.do("restart")
		l.reaches(b.up(id))
		l.wait("everything is back", raised)
		l.closeEmpty(b, q)
	})
}
