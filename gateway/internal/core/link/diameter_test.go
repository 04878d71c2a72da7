package link

import (
	"log/slog"
	"net"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/diameter"
)

func TestTheEpochRisesWhateverTheClockDoes(t *testing.T) {
	dir := t.TempDir()
	for _, start := range []struct {
		clock int64
		epoch uint32
	}{{-5, 1}, {1000, 1000}, {1000, 1001}, {0, 1002}, {2000, 2000}} {
		s, err := store.Open(dir, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		if got := NextEpoch(s, "rx", time.Unix(start.clock, 0)); got != start.epoch {
			t.Errorf("at %d the epoch is %d, want %d", start.clock, got, start.epoch)
		}
		s.Close()
	}
}

func TestASessionIsAskedOfTheRealmOnceItsHostIsLost(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	asked := make(chan string, 8)
	go func() {
		if tcp, err := listener.Accept(); err == nil {
			_, _ = diameter.Accept(t.Context(), tcp, diameter.Node{
				Host: "relay.x", Realm: "x", Apps: []diameter.App{diameter.Rx}, Timeout: time.Minute, Watchdog: time.Minute,
				Handle: func(c *diameter.Conn, m *diameter.Message) {
					host, _ := diameter.DestinationHost.Get(m.Group)
					if asked <- host; host == "lost.x" {
						c.Answer(m, diameter.UnableToDeliver)
					} else {
						c.Answer(m, diameter.Success)
					}
				},
			})
		}
	}()
	d := NewDiameter(DiameterConfig{Peer: listener.Addr().String(), OriginHost: "af.x", Realm: "x", Timing: Timing{time.Minute, time.Minute}}, diameter.Rx, 1, nil, nil)
	if err := d.Open(t.Context()); err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	for _, host := range []string{"pcrf.x", "lost.x"} {
		if _, err := d.RequestAt(t.Context(), host, diameter.AA, "s"); err != nil {
			t.Fatal(err)
		}
	}
	if got := []string{<-asked, <-asked, <-asked}; !slices.Equal(got, []string{"pcrf.x", "lost.x", ""}) {
		t.Errorf("the requests went to %q", got)
	}
}
