package primary

import (
	"net"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestPrimaryBroadcastsByMulticast(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		lo, err := net.InterfaceByName("lo")
		e2e.Must(t, err)
		bearer, err := net.ListenMulticastUDP("udp4", lo, &net.UDPAddr{IP: net.IPv4(239, 20, 1, 1), Port: 5090})
		e2e.Must(t, err)
		defer bearer.Close()
		p := e2e.ServePrimary(t, e2e.PrimarySite+`primary: {bearers: [{address: "239.20.1.1:5090", interface: lo}]}`, nil)
		p.User("scout1").Do("MESSAGE", e2e.IOPSReport(48.8584, "")).Want(t, 200)

		e2e.Must(t, bearer.SetReadDeadline(time.Now().Add(e2e.Patience)))
		datagram := make([]byte, 1<<16)
		if n, err := bearer.Read(datagram); err != nil || !strings.Contains(string(datagram[:n]), `lat="48.8584"`) {
			t.Errorf("heard %s, %v", datagram[:n], err)
		}
	})
}
