package diameter

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"

	"example.com/iopsgw/internal/testenv"
	"example.com/iopsgw/internal/wire/tmgi"
)

func read(b []byte) (*Message, error) { return readMessage(bufio.NewReader(bytes.NewReader(b))) }

const sample = `01 000094 c0 800036 01000077 00000001 00000002
	00000db0 c0 000044 000028af
		00000384 c0 000012 000028af 123456 00f110 0000
		00000387 c0 000011 000028af 01 0001 0002 000000
		00000388 c0 00000f 000028af 070801 00
	00000dac c0 000012 000028af 0001 c0000201 0000
	00000008 40 00000c 0a2d0001
	000001ca 80 000010 000032db 0000000f
	00000107 40 00000b 613b62 00`

func TestLiteralBytes(t *testing.T) {
	id := tmgi.TMGI{0x12, 0x34, 0x56, 0x00, 0xf1, 0x10}
	bmsc, ue := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("10.45.0.1")
	want := testenv.Hex(t, sample)

	got, err := encode(diam.Header{CommandFlags: 0xc0, CommandCode: uint32(GCSAction), ApplicationID: uint32(MB2C), HopByHopID: 1, EndToEndID: 2}, []Field{
		BearerRequest.Of(TMGI.Of(id), nil, ServiceArea.Of([]uint16{1, 2}), SessionDuration.Of(25*time.Hour)),
		BMSCAddress.Of(bmsc), FramedIPAddress.Of(ue), ReservationPriority.Of(15), SessionID.Of("a;b"),
	})
	if err != nil || !bytes.Equal(got, want) {
		t.Errorf("encoded %x, %v", got, err)
	}

	m, err := read(want)
	if err != nil {
		t.Fatal(err)
	}
	g := BearerRequest.Need(m.Group)
	if m.App != MB2C || m.Command != GCSAction || TMGI.Need(g) != id || !slices.Equal(ServiceArea.Need(g), []uint16{1, 2}) ||
		SessionDuration.Need(g) != 25*time.Hour || BMSCAddress.Need(m.Group) != bmsc || FramedIPAddress.Need(m.Group) != ue ||
		ReservationPriority.Need(m.Group) != 15 || m.Fault() != nil {
		t.Errorf("decoded %v, %v", m.fields, m.Fault())
	}
	if FlowIdentifier.Need(g); m.Fault().Error() != "MBMS-Flow-Identifier is missing" {
		t.Error(m.Fault())
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(testenv.Hex(f, sample))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := read(b)
		if err != nil {
			return
		}
		_ = m.refusal()
		for _, g := range append(BearerRequest.All(m.Group), m.Group) {
			TMGI.All(g)
			BMSCAddress.All(g)
			FramedIPAddress.All(g)
			FramedIPv6Prefix.All(g)
			SessionDuration.All(g)
			ReservationPriority.All(g)
			for _, areas := range ServiceArea.All(g) {
				if again, _ := decodeAreas(encodeAreas(areas)); len(areas) == 0 || !slices.Equal(again, areas) {
					t.Errorf("%v became %v", areas, again)
				}
			}
		}
		if _, err := encode(*m.header, m.fields); err != nil {
			t.Error(err)
		}
	})
}

// far is the other end of a connection, played by hand.
type far struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func (f far) next(command Command) *Message {
	f.t.Helper()
	m, err := readMessage(f.reader)
	if err != nil || m.Command != command {
		f.t.Fatalf("got %+v, %v; want command %d", m, err, command)
	}
	return m
}

func (f far) send(header diam.Header, fields ...Field) {
	f.t.Helper()
	b, err := encode(header, fields)
	if err == nil {
		_, err = f.Write(b)
	}
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f far) answer(m *Message, fields ...Field) {
	f.t.Helper()
	header := *m.header
	header.CommandFlags = 0
	f.send(header, fields...)
}

var node = Node{Host: "af.test", Realm: "test", Apps: []App{Rx}, Timeout: 3 * time.Second, Watchdog: 6 * time.Second,
	Handle: func(c *Conn, m *Message) {
		AbortCause.Need(m.Group)
		c.Answer(m, Success)
	}}

func open(t *testing.T, greet func(far)) (conn *Conn, f far, err error) {
	ours, theirs := net.Pipe()
	t.Cleanup(func() { theirs.Close() })
	f = far{theirs, t, bufio.NewReader(theirs)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		conn, err = Open(t.Context(), ours, node)
	}()
	greet(f)
	<-done
	return conn, f, err
}

func connect(t *testing.T) (*Conn, far) {
	conn, f, err := open(t, func(f far) {
		f.answer(f.next(capabilitiesExchange), Success.field(), AuthApplicationID.Of(uint32(appRelay)))
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return conn, f
}

func TestFailedGreetings(t *testing.T) {
	for want, reply := range map[string]func(far, *Message){
		`unknown peer (3010): "who?\n"`: func(f far, m *Message) { f.answer(m, UnknownPeer.field(), errorMessage.Of("who?\n")) },
		"no common application":         func(f far, m *Message) { f.answer(m, Success.field(), AuthApplicationID.Of(uint32(MB2C))) },
		"Result-Code is missing":        func(f far, m *Message) { f.answer(m) },
		"no answer in 3s":               func(far, *Message) {},
		"closed the connection":         func(f far, _ *Message) { f.Close() },
		`the peer sent "HTTP/1.1 400`:   func(f far, _ *Message) { _, _ = f.Write([]byte("HTTP/1.1 400 Bad Request\r\n")) },
		"of up to 64 KiB":               func(f far, _ *Message) { _, _ = f.Write(append([]byte{1, 1, 0, 4}, make([]byte, 16)...)) },
	} {
		synctest.Test(t, func(t *testing.T) {
			if _, _, err := open(t, func(f far) { reply(f, f.next(capabilitiesExchange)) }); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		})
	}
}

func TestWatchdog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, f := connect(t)
		began := time.Now()
		for range 1000 { // answers that come at once must not be missed
			f.answer(f.next(deviceWatchdog), Success.field())
		}
		f.next(deviceWatchdog)
		<-conn.Done()
		if took := time.Since(began); took != 1001*node.Watchdog+node.Timeout || !strings.Contains(conn.Err().Error(), "watchdog") {
			t.Errorf("after %v: %v", took, conn.Err())
		}
	})
}

func TestAnswersFindTheirRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, f := connect(t)
		var requests []*Message
		outcomes := make([]error, 4)
		for i := range outcomes {
			go func() {
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				_, outcomes[i] = conn.Request(ctx, Rx, AA, "s")
			}()
			requests = append(requests, f.next(AA))
		}
		garbled, _ := encode(diam.Header{CommandCode: uint32(AA), HopByHopID: requests[2].header.HopByHopID}, []Field{Success.field()})
		garbled[27] = 200 // the AVP's length
		_, _ = f.Write(garbled)
		f.answer(requests[1], NoIPCANSession.field())
		f.answer(requests[0], Success.field())
		f.answer(requests[0], UnableToComply.field())
		time.Sleep(2 * time.Second)
		f.answer(requests[3], Success.field())
		synctest.Wait()
		for i, want := range []error{nil, NoIPCANSession, errGarbled, context.DeadlineExceeded} {
			if !errors.Is(outcomes[i], want) {
				t.Errorf("request %d: got %v, want %v", i, outcomes[i], want)
			}
		}
		if conn.Err() != nil || len(conn.pending) != 0 {
			t.Errorf("the connection: %v, with %d pending", conn.Err(), len(conn.pending))
		}
	})
}

func TestRequestsOfThePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, f := connect(t)
		for _, c := range []struct {
			app     App
			command Command
			field   Field
			flags   uint8
			want    error
		}{
			{appBase, deviceWatchdog, nil, 0x40, nil},
			{Rx, AbortSession, AbortCause.Of(0), 0x40, nil},
			{Rx, AbortSession, nil, 0x40, MissingAVP},
			{Rx, AbortSession, text(AbortCause.kind).Of("x"), 0x40, InvalidAVPValue},
			{MB2C, GCSNotification, nil, 0x60, ApplicationUnsupported},
			{appBase, 271, nil, 0x60, CommandUnsupported},
			{appBase, disconnectPeer, nil, 0x40, nil},
		} {
			f.send(diam.Header{CommandFlags: 0xc0, CommandCode: uint32(c.command), ApplicationID: uint32(c.app), HopByHopID: 7},
				SessionID.Of("s"), proxyInfo.Of(), c.field)
			m := f.next(c.command)
			_, proxied := proxyInfo.Get(m.Group)
			if err := m.refusal(); !errors.Is(err, c.want) || m.header.CommandFlags != c.flags || m.header.HopByHopID != 7 || !SessionID.matches(m.fields[0]) || !proxied {
				t.Errorf("%+v: got %v in %v", c, err, m.header)
			}
		}
		<-conn.Done()
		if !errors.Is(conn.Err(), errDisconnected) {
			t.Error(conn.Err())
		}
	})
}
