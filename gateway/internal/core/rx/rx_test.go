package rx

import (
	"errors"
	"net"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/internal/diameter"
)

// oneSession has the session "a", and takes no report.
type oneSession struct{ reconcile.Reports }

func (oneSession) Taken(name string) bool { return name == "a" }

// connect returns the back end, and the end of a PCRF that grants everything, with those AVPs.
func connect(t *testing.T, fields ...diameter.Field) (*Policy, *diameter.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	timing := link.Timing{Timeout: time.Minute, Watchdog: time.Minute}
	p := New(link.DiameterConfig{Peer: listener.Addr().String(), OriginHost: "af.x", Realm: "x", Timing: timing}, 1, session.Profile{}, oneSession{})
	opened := make(chan error)
	go func() { opened <- p.Open(t.Context()) }()
	tcp, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	pcrf, err := diameter.Accept(t.Context(), tcp, diameter.Node{
		Host: "pcrf.x", Realm: "x", Apps: []diameter.App{diameter.Rx}, Timeout: timing.Timeout, Watchdog: timing.Watchdog,
		Handle: func(c *diameter.Conn, m *diameter.Message) { c.Answer(m, diameter.Success, fields...) },
	})
	if err := errors.Join(err, <-opened); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p, pcrf
}

func TestAReportThatSaysNothingStillNeedsItsSession(t *testing.T) {
	p, pcrf := connect(t)
	for id, want := range map[string]error{p.SessionID("a"): nil, p.SessionID("b"): diameter.UnknownSession, "a": diameter.UnknownSession} {
		if _, err := pcrf.Request(t.Context(), diameter.Rx, diameter.ReAuth, id); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", id, err, want)
		}
	}
}

func TestAnOversizedClassIsNotKept(t *testing.T) {
	p, _ := connect(t, diameter.Class.Of(make([]byte, 2*maxClass)))
	if ref, err := p.Create(t.Context(), "a", session.Flow{}); err == nil || ref.Class != nil || ref.Name == "" {
		t.Errorf("got %d classes for %q, %v", len(ref.Class), ref.Name, err)
	}
}
