package diameter

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// fakePeer is the other end of a connection, played by hand.
type fakePeer struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func (f fakePeer) next(command Command) *Message {
	f.t.Helper()
	m, err := readMessage(f.reader)
	if err != nil || m.Command != command {
		f.t.Fatalf("got %+v, %v; want command %d", m, err, command)
	}
	return m
}

func (f fakePeer) write(b []byte) {
	f.t.Helper()
	if _, err := f.Write(b); err != nil {
		f.t.Fatal(err)
	}
}

func (f fakePeer) answer(m *Message, fields ...Field) {
	f.t.Helper()
	h := m.header
	h.flags = 0
	f.write(encode(h, fields))
}

// garbled is an AVP that is longer than any message here.
var garbled = Field{0, 0, 0, 99, 0, 0, 9, 9}

var node = Node{Host: "af.test", Realm: "test", Apps: []App{Rx}, Timeout: 3 * time.Second, Watchdog: 6 * time.Second,
	Handle: func(c *Conn, m *Message) {
		AbortCause.Need(m.Group)
		c.Answer(m, Success)
	}}

func open(t *testing.T, greet func(fakePeer)) (conn *Conn, f fakePeer, err error) {
	ours, theirs := net.Pipe()
	t.Cleanup(func() { theirs.Close() })
	f = fakePeer{theirs, t, bufio.NewReader(theirs)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		conn, err = Open(t.Context(), ours, node)
	}()
	greet(f)
	<-done
	return conn, f, err
}

func connect(t *testing.T) (*Conn, fakePeer) {
	conn, f, err := open(t, func(f fakePeer) {
		f.answer(f.next(capabilitiesExchange), Success.field(), AuthApplicationID.Of(uint32(appRelay)))
		for range openingWatchdogs {
			f.answer(f.next(deviceWatchdog), CommandUnsupported.field()) // any answer will do
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return conn, f
}

func TestFailedGreetings(t *testing.T) {
	for want, reply := range map[string]func(fakePeer, *Message){
		`unknown peer (3010): "who?\n"`: func(f fakePeer, m *Message) { f.answer(m, UnknownPeer.field(), errorMessage.Of("who?\n")) },
		"no common application":         func(f fakePeer, m *Message) { f.answer(m, Success.field(), AuthApplicationID.Of(uint32(MB2C))) },
		"Result-Code is missing":        func(f fakePeer, m *Message) { f.answer(m) },
		"no answer in 3s":               func(fakePeer, *Message) {},
		"no answer to the watchdog in 3s": func(f fakePeer, m *Message) {
			f.answer(m, Success.field(), AuthApplicationID.Of(uint32(Rx)))
			f.next(deviceWatchdog)
		},
		"closed the connection":       func(f fakePeer, _ *Message) { f.Close() },
		`the peer sent "HTTP/1.1 400`: func(f fakePeer, _ *Message) { _, _ = f.Write([]byte("HTTP/1.1 400 Bad Request\r\n")) },
		"of up to 64 KiB":             func(f fakePeer, _ *Message) { _, _ = f.Write(append([]byte{1, 1, 0, 4}, make([]byte, 16)...)) },
	} {
		synctest.Test(t, func(t *testing.T) {
			if _, _, err := open(t, func(f fakePeer) { reply(f, f.next(capabilitiesExchange)) }); err == nil || !strings.Contains(err.Error(), want) {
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
		f.answer(requests[2], Success.field(), garbled)
		f.answer(requests[1], NoIPCANSession.field())
		f.answer(requests[0], Success.field())
		f.answer(requests[0], UnableToComply.field())
		time.Sleep(2 * time.Second)
		f.answer(requests[3], Success.field())
		synctest.Wait()
		for i, want := range []string{"<nil>", NoIPCANSession.Error(), "in the answer, AVP 99 has an invalid length", "context deadline exceeded"} {
			if fmt.Sprint(outcomes[i]) != want {
				t.Errorf("request %d: got %v, want %v", i, outcomes[i], want)
			}
		}
		if conn.Err() != nil || len(conn.pending) != 0 {
			t.Errorf("the connection: %v, with %d pending", conn.Err(), len(conn.pending))
		}
	})
}

func TestTheLastAnswerOfAConnectionCounts(t *testing.T) {
	for range 100 {
		synctest.Test(t, func(t *testing.T) {
			conn, f := connect(t)
			outcome := make(chan error)
			conn.writing.Lock() // so that the request finds both the answer and the end waiting
			go func() {
				_, err := conn.Request(t.Context(), Rx, AA, "s")
				outcome <- err
			}()
			var id uint32
			for found := false; !found; runtime.Gosched() {
				conn.mu.Lock()
				for id = range conn.pending {
					found = true
				}
				conn.mu.Unlock()
			}
			f.write(encode(header{Rx, AA, 0, id, id}, []Field{Success.field()}))
			f.Close()
			<-conn.Done()
			conn.writing.Unlock()
			if err := <-outcome; err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestIDsGoOnInTheNextConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ids []uint32
		for range 2 {
			_, _, _ = open(t, func(f fakePeer) {
				ids = append(ids, f.next(capabilitiesExchange).endToEnd)
				f.Close()
			})
		}
		if ids[1] != ids[0]+1 {
			t.Errorf("the end-to-end IDs are %d", ids)
		}
	})
}

func TestRequestsOfThePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, f := connect(t)
		for _, c := range []struct {
			app           App
			command       Command
			field         Field
			asked, answer uint8 // flags
			want          error
		}{
			{appBase, deviceWatchdog, nil, 0x80, 0, nil},
			{Rx, AbortSession, AbortCause.Of(0), 0xd0, 0x40, nil},
			{Rx, AbortSession, AbortCause.Of(0), 0xe0, 0x60, InvalidHeaderBits},
			{Rx, AbortSession, nil, 0xc0, 0x60, MissingAVP},
			{Rx, AbortSession, text(AbortCause.kind).Of("x"), 0xc0, 0x60, InvalidAVPValue},
			{Rx, AbortSession, garbled, 0xc0, 0x60, InvalidAVPLength},
			{MB2C, GCSNotification, nil, 0xc0, 0x60, ApplicationUnsupported},
			{appBase, 271, nil, 0xc0, 0x60, CommandUnsupported},
			{appBase, disconnectPeer, disconnectCause.Of(1), 0x80, 0, nil},
		} {
			f.write(encode(header{c.app, c.command, c.asked, 7, 8}, []Field{SessionID.Of("s"), proxyInfo.Of(), c.field}))
			m := f.next(c.command)
			_, proxied := proxyInfo.Get(m.Group)
			_, inSession := SessionID.value(m.fields[0])
			if err := m.refusal(); !errors.Is(err, c.want) || m.header != (header{c.app, c.command, c.answer, 7, 8}) || !inSession || !proxied {
				t.Errorf("%+v: got %v in %+v", c, err, m.header)
			}
		}

		go func() {
			if m, err := readMessage(f.reader); err == nil {
				t.Errorf("command %d went to a peer that is leaving", m.Command)
			}
		}()
		if _, err := conn.Request(t.Context(), Rx, AA, "s"); fmt.Sprint(err) != "the peer disconnected: it is busy" {
			t.Error(err)
		}
	})
}
