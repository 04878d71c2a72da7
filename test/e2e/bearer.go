package e2e

import (
	"bytes"
	"net"
	"net/netip"
	"testing"
	"time"
)

// The one bearer that OneBearer configures, and the fire group on it.
const (
	BearerTMGI    = "00000100F110"
	BearerAddress = "239.20.0.1:5080"
	OneBearer     = `bearers: [{tmgi: "` + BearerTMGI + `", address: "` + BearerAddress + `"}]`
	usageType     = "Content-Type: application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	FireVoice     = "239.10.0.1:5000"

	// The MCMC messages of sip:fire@iops.example on that bearer.
	FireField = "0215 7369703a6669726540696f70732e6578616d706c65 00"
	FireMap   = "80cc000e 00000001 4d434d43" + FireField + "0106 00000100f110  000e 1200 000013d8 000013d8 ef140001"
	FireUnmap = "81cc0008 00000001 4d434d43" + FireField
)

// Report sends a lone usage-info body.
func (p *Phone) Report(status string) Message {
	p.T.Helper()
	return p.Do("MESSAGE", `<?xml version="1.0" encoding="UTF-8"?>
<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><mbms-listening-status>
  <mbms-listening-status>`+status+`</mbms-listening-status><general-purpose>true</general-purpose><TMGI>`+BearerTMGI+`</TMGI>
</mbms-listening-status><version>1</version></mcptt-mbms-usage-info>`, usageType)
}

// Listen takes the announcement of the bearer, and reports that the phone hears it.
func (p *Phone) Listen() *Phone {
	p.T.Helper()
	p.Expect("multipart/mixed", "<TMGI>"+BearerTMGI+"</TMGI>", "<GPMS>2</GPMS>", "m=application 5080 udp MCPTT\r\nc=IN IP4 239.20.0.1\r\n")
	p.Report("listening").Want(p.T, 200)
	return p
}

// Antenna hears the bearer.
type Antenna struct {
	T *testing.T
	*net.UDPConn
}

// NewAntenna joins the multicast group of the bearer on lo. Use it only inside testenv.InNamespace.
func NewAntenna(t *testing.T) Antenna { return NewAntennaOn(t, "lo") }

// NewAntennaOn is NewAntenna for another interface.
func NewAntennaOn(t *testing.T, name string) Antenna {
	link, err := net.InterfaceByName(name)
	Must(t, err)
	conn, err := net.ListenMulticastUDP("udp4", link, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(BearerAddress)))
	Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return Antenna{t, conn}
}

// Hears checks that only subchannel control comes before a datagram that ends in want.
func (a Antenna) Hears(want []byte) {
	a.T.Helper()
	Must(a.T, a.SetReadDeadline(time.Now().Add(Patience)))
	for b := make([]byte, 2000); ; {
		n, err := a.Read(b)
		Must(a.T, err)
		if bytes.HasSuffix(b[:n], want) {
			return
		}
		if n < 40 || string(b[36:40]) != "MCMC" || !bytes.Equal(b[16:20], []byte{239, 20, 0, 1}) {
			a.T.Fatalf("the bearer has\n%x\nwant\n%x", b[:n], want)
		}
	}
}
