package signalling

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

var proxy = sipnet.Peer{Transport: sipnet.UDP, Addr: netip.MustParseAddrPort("10.0.0.1:5060")}

func TestASourceThatKeepsGuessingLocksOutNoOtherName(t *testing.T) {
	const names, duration = 200, 10 * time.Minute
	g, checked := newGuesses(), 0
	for elapsed := time.Duration(0); elapsed < duration; elapsed += time.Second {
		now := g.started.Add(elapsed)
		for n := range names {
			_, _ = g.try(now, attempt{from: proxy, name: mc.UserID(fmt.Sprint("old", n)), exists: true}, func() bool { checked++; return false })
		}
		_, known := g.try(now, attempt{from: proxy, name: mc.UserID(fmt.Sprint("real", elapsed)), exists: true}, func() bool { return false })
		_, unknown := g.try(now, attempt{from: proxy, name: mc.UserID(fmt.Sprint("unreal", elapsed))}, func() bool { return false })
		if known == nil || unknown == nil || known.Error() != unknown.Error() {
			t.Fatalf("after %v a wrong password gets %v, and an unknown name %v", elapsed, known, unknown)
		}
		if ok, refusal := g.try(now, attempt{from: proxy, name: "good", exists: true}, func() bool { return true }); !ok {
			t.Fatalf("after %v a good user gets %v", elapsed, refusal)
		}
	}
	// As the manual has it: 100 and five a second for the source, and beyond that 3 and one each 30 s for a name.
	if most := 100 + 5*600 + names*(3+20); checked > most || checked < most*9/10 {
		t.Errorf("%d guesses were checked, of %d allowed", checked, most)
	}
}

func TestManySourcesFillNoMoreThanTheTable(t *testing.T) {
	g := newGuesses()
	guess := func(from sipnet.Peer) (checked bool) {
		_, _ = g.try(g.started, attempt{from: from, name: "engine1", exists: true}, func() bool { checked = true; return false })
		return checked
	}
	for guess(proxy) {
	}
	for n := range maxAccounts {
		if !guess(sipnet.Peer{Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 1, byte(n >> 8), byte(n)}), 5060)}) {
			t.Fatalf("source %d was refused for what others did", n)
		}
	}
	if len(g.repaid) > maxAccounts || guess(proxy) {
		t.Errorf("%d accounts; or else the one that owed most was forgotten", len(g.repaid))
	}
}

func TestBehindAProxyEachDatagramHasItsOwnSender(t *testing.T) {
	s := &Server{realm: "x", registrar: newRegistrar(nil, nil)}
	s.registrar.bind("chief", binding{source: proxy})
	s.registrar.bind("elsewhere", binding{source: sipnet.Peer{Transport: sipnet.UDP, Addr: netip.MustParseAddrPort("10.0.0.2:5060")}})
	s.registrar.bind("last", binding{source: proxy})
	for name, want := range map[string]mc.UserID{"chief": "chief", "chief@x": "chief", "elsewhere": "last"} {
		if got := s.sender(proxy, []byte(`PUBLISH sip:x SIP/2.0\r\nAuthorization: Digest username="`+name+`", realm="x"`)); got != want {
			t.Errorf("%s was taken for %s", name, got)
		}
	}
}
