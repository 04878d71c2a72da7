package sipnet

import (
	"context"
	"errors"
	"net"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
)

// deafPeer returns a peer that never answers, and a count of the datagrams that it has had since the last count.
func deafPeer(t *testing.T, e *Endpoint) (Peer, func() int) {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(anyPort))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	peer := Peer{Transport: UDP, Addr: socket.LocalAddr().(*net.UDPAddr).AddrPort()}
	return peer, func() (copies int) {
		_ = e.write([]byte("end"), peer)
		buf := make([]byte, 2000)
		for n, _ := socket.Read(buf); string(buf[:n]) != "end"; n, _ = socket.Read(buf) {
			copies++
		}
		return copies
	}
}

var notify = Outgoing{Method: sip.NOTIFY, URI: sip.Uri{Scheme: "sip", Host: "x"}}

func TestARequestIsRepeatedAsItsOwnerAsksUntilItIsOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := listen(t, anyPort)
		defer e.Close()
		peer, copies := deafPeer(t, e)
		ctx, cancel := context.WithCancel(t.Context())
		o, outcome := notify, make(chan error, 2)
		o.Repeater, o.RepeatEvery = NewRepeater(), time.Second
		e.Send(ctx, o, peer, func(_ *sip.Response, err error) { outcome <- err })
		o.Repeater.Now()
		time.Sleep(5 * time.Second)
		if got := copies(); got != 7 { // twice at 0, and at 0.5, 1.5, 2.5, 3.5 and 4.5 s
			t.Errorf("sent %d copies", got)
		}
		cancel()
		err := <-outcome
		o.Repeater.Now()
		time.Sleep(timerF)
		if got := copies(); !errors.Is(err, context.Canceled) || got+len(outcome)+len(e.pending) > 0 {
			t.Errorf("after %v: %d copies, %d more outcomes, %d transactions", err, got, len(outcome), len(e.pending))
		}
	})
}

func TestAnUnansweredRequestParksNoGoroutine(t *testing.T) {
	const requests = 500
	e := listen(t, anyPort)
	peer, _ := deafPeer(t, e)
	before, outcomes := runtime.NumGoroutine(), make(chan error, requests)
	for range requests {
		e.Send(t.Context(), notify, peer, func(_ *sip.Response, err error) { outcomes <- err })
	}
	runtime.GC()                                                    // while a collection runs, goroutines that have ended may be counted
	if after := runtime.NumGoroutine(); after > before+requests/2 { // a timer that fires has one for a moment
		t.Errorf("%d goroutines became %d", before, after)
	}
	if e.Close(); len(outcomes) != requests || !errors.Is(<-outcomes, net.ErrClosed) {
		t.Errorf("closing ended %d of the transactions", len(outcomes))
	}
}
