//go:build slow

package emergency

import (
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// The link carries 4 Mbit/s in order of arrival, whatever the marks. The flooder is in an emergency, and sends 8 Mbit/s to their own address.
func TestAFlooderLeavesRoomOnALinkThatKnowsNoClasses(t *testing.T) {
	testenv.Program(t, "tc")
	testenv.InNamespace(t, func() {
		far, err := testnet.Link()
		e2e.Must(t, err)
		e2e.Must(t, testnet.Run("tc qdisc add dev t0 root handle 1: tbf rate 4mbit burst 4k limit 1m; tc qdisc add dev t0 parent 1:1 pfifo limit 200"))
		g := e2e.Serve(t, e2e.Crew+`
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.78.0.0/16]}`, nil)
		var flooder, talker, listener *e2e.Phone
		far.Do(func() {
			flooder, talker = g.Discovered("medic1", "10.78.0.4", "ems"), g.Discovered("engine1", "10.78.0.1", "fire")
			listener = g.Discovered("engine2", "10.78.0.2", "fire")
		})
		request(flooder, `action="raise" press="p" group="sip:ems@iops.example"`, "").Want(t, 200)

		frames, junk := time.NewTicker(20*time.Millisecond), slices.Concat(e2e.VoiceFrame[:12], make([]byte, 1000))
		defer frames.Stop()
		for n := range 150 {
			for range 20 {
				flooder.Transmit("10.78.0.4:5000", junk)
			}
			talker.Voice(n)
			<-frames.C
		}
		for range 145 {
			listener.Receive()
		}
		g.AwaitLog("packets dropped", "over-rate", `"user":"medic1"`)
	})
}
