package e2e

import (
	"testing"

	"example.com/iopsgw/test/testenv"
)

func TestBearersAndLinksAreShown(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() { // where nothing answers on the PCRF's port
		g := serve(t, listeners+crew+kept+`
broadcast: {mode: multicast, interface: lo, bearers: [{tmgi: "00000100F110", address: "239.20.0.1:5080"}]}
qos: {mode: rx, rx: {peer: "127.0.0.1:3868", origin_host: af.iops.example, realm: iops.example}}`, nil)
		d := g.desk()
		d.await("GET /status", `"bearers":[{"tmgi":"00000100F110","address":"239.20.0.1:5080","up":true,"listeners":0}]`, "the rx link to 127.0.0.1:3868 is down")
		checkMetrics(t, d.want("GET metrics", "", 200, `iopsgw_core_link_up{interface="multicast"} 1`, `iopsgw_core_link_up{interface="rx"} 0`, "iopsgw_warnings 1\n"))
		g.shell("iopsgw status", true, "WARNING the rx link", "Bearer 00000100F110, up, 0 listening: no groups")
		d.want("GET healthz", "", 200)
	})
}
