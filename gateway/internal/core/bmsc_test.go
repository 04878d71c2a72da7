package core_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/internal/diameter"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// answerAsALimitedBMSC has the ways that an MB-SMF showed, on MB2. It does not repeat a refreshed TMGI, changes
// no bearer, and has a session on the configured TMGI that it neither replaces nor frees.
func answerAsALimitedBMSC(conn *diameter.Conn, m *diameter.Message) {
	free := tmgi.TMGI{0x10, 0, 0, 0, 0xf1, 0x10}
	var answer diameter.Field
	if request, ok := diameter.TMGIAllocationRequest.Get(m.Group); ok && diameter.TMGINumber.Need(request) == 1 {
		answer = diameter.TMGIAllocationResponse.Of(diameter.TMGI.Of(free))
	}
	if request, ok := diameter.TMGIDeallocationRequest.Get(m.Group); ok && diameter.TMGI.Need(request) != free {
		answer = diameter.TMGIDeallocationResponse.Of(diameter.TMGIDeallocationResult.Of(1 << 3)) // system error
	}
	if request, ok := diameter.BearerRequest.Get(m.Group); ok {
		switch indication := diameter.StartStopIndication.Need(request); {
		case indication == diameter.Update:
			answer = diameter.BearerResponse.Of(diameter.BearerResult.Of(1 << 11)) // invalid AVP combination
		case diameter.TMGI.Need(request) != free:
			answer = diameter.BearerResponse.Of(diameter.BearerResult.Of(1 << 5)) // the service area overlaps
		case indication == diameter.Start:
			answer = diameter.BearerResponse.Of(diameter.FlowIdentifier.Of("\xff\x01"), // nothing is sent to this tunnel
				diameter.BMSCAddress.Of(netip.MustParseAddr("127.0.0.1")), diameter.BMSCPort.Of(9))
		}
	}
	conn.Answer(m, diameter.Success, answer)
}

func TestABearerComesUpUnderALimitedBMSC(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	b := startBearers(t, keys(core.MB2, listener.Addr().String(), "", "timeout: 30s")+", "+twoBearers)
	tcp, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	conn, err := diameter.Accept(t.Context(), tcp, diameter.Node{
		Host: "bmsc.iops.example", Realm: "iops.example", Apps: []diameter.App{diameter.MB2C},
		Timeout: time.Minute, Watchdog: time.Minute, Handle: answerAsALimitedBMSC,
	})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	id := b.establish(b.config.Bearers[0], mc.Routine)
	if up := b.up(id); up.TMGI.String() != "10000000F110" {
		t.Errorf("the TMGI is %v", up.TMGI)
	}
	b.SetClass(id, mc.Emergency)
	waitStatus(t, b, "the refusal shows", func(s core.Status) bool { return strings.Contains(s.Problem, "stays at routine priority") })
	b.quiet(id)
	if err := b.Close(t.Context()); err != nil {
		t.Error(err)
	}
}
