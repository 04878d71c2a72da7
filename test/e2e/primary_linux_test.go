package e2e

import (
	"net"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/testenv"
)

func TestPrimaryBroadcastsByMulticast(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		lo, err := net.InterfaceByName("lo")
		must(t, err)
		bearer, err := net.ListenMulticastUDP("udp4", lo, &net.UDPAddr{IP: net.IPv4(239, 20, 1, 1), Port: 5090})
		must(t, err)
		defer bearer.Close()
		p := servePrimary(t, county+`primary: {bearers: [{address: "239.20.1.1:5090", interface: lo}]}`, nil)
		p.user("scout1").do("MESSAGE", iopsReport(48.8584, "")).want(t, 200)

		must(t, bearer.SetReadDeadline(time.Now().Add(patience)))
		datagram := make([]byte, 1<<16)
		if n, err := bearer.Read(datagram); err != nil || !strings.Contains(string(datagram[:n]), `lat="48.8584"`) {
			t.Errorf("heard %s, %v", datagram[:n], err)
		}
	})
}
