package operator

import (
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestBearersAndLinksAreShown(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() { // where nothing answers on the PCRF's port
		g := e2e.Serve(t, e2e.Site+e2e.StateDir+`
broadcast: {mode: multicast, interface: lo, bearers: [{tmgi: "00000100F110", address: "239.20.0.1:5080"}]}
qos: {mode: rx, rx: {peer: "127.0.0.1:3868", origin_host: af.iops.example, realm: iops.example}}`, nil)
		d := g.API()
		d.Await("GET /status", `"bearers":[{"tmgi":"00000100F110","address":"239.20.0.1:5080","up":true,"listeners":0}]`, "the rx link to 127.0.0.1:3868 is down")
		e2e.CheckMetrics(t, d.Want("GET metrics", "", 200, `iopsgw_core_link_up{interface="multicast"} 1`, `iopsgw_core_link_up{interface="rx"} 0`, "iopsgw_warnings 1\n"))
		g.Shell("iopsgw status", true, "WARNING the rx link", "Bearer 00000100F110, up, 0 listening: no groups")
		d.Want("GET healthz", "", 200)
	})
}
