package sipnet

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const options = "OPTIONS sip:iops@x SIP/2.0\r\nVia: SIP/2.0/TCP h;branch=z9hG4bK1\r\nFrom: <sip:a@x>;tag=1\r\n" +
	"To: <sip:a@x>\r\nCall-ID: c\r\nCSeq: 1 OPTIONS\r\nl: 2\r\n\r\nhi"

// okHandler answers 200. It begins a transaction for a request with a Subject.
type okHandler struct{}

func (okHandler) Disconnected(Peer) {}

func (okHandler) Request(r *Request) {
	if HeaderValue(r, "Subject") != "" {
		r.Begin()
	}
	r.Respond(Response{Status: sip.StatusOK})
}

var far = Peer{Transport: TCP, Addr: netip.MustParseAddrPort("127.0.0.1:9")}

func listen(t testing.TB, addr netip.AddrPort) *Endpoint {
	e, err := Listen(Options{Listen: addr, AcceptTCP: true, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	e.handler = okHandler{}
	return e
}

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

// piped returns an endpoint that reads no socket, and the far end of a connection to it. Both run on fake time.
func piped(t *testing.T) (*Endpoint, net.Conn) {
	e := listen(t, anyPort)
	ours, theirs := net.Pipe()
	if err := e.addConn(ours, far, false); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.Close)
	return e, theirs
}

func TestConnectionsAreFramedAndTimedOut(t *testing.T) {
	for name, c := range map[string]struct {
		send     string
		want     []string
		closesAt time.Duration
	}{
		"silent":     {"", nil, untrustedLifetime},
		"keep-alive": {"\r\n\r\n" + options + options, []string{"", "SIP/2.0 200 OK", "SIP/2.0 200 OK"}, untrustedLifetime},
		"trusted":    {strings.Replace(options, "l: 2", "Subject: x\r\nl: 2", 1), []string{"SIP/2.0 200 OK"}, idleTimeout},
		"slow":       {options[:len(options)-1], []string{"SIP/2.0 408 Request Timeout"}, messageTimeout},
		"no length":  {strings.Replace(options, "l: 2\r\n", "", 1), []string{"SIP/2.0 400 Bad Request"}, 0},
		"endless":    {options[:100] + strings.Repeat("x", 70000), []string{"SIP/2.0 513 Message Too Large"}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				_, conn := piped(t)
				start := time.Now()
				go func() {
					for piece := range slices.Chunk([]byte(c.send), 7) {
						if _, err := conn.Write(piece); err != nil {
							return
						}
					}
				}()
				all, _ := io.ReadAll(conn)
				var got []string
				for i, line := range strings.Split(string(all), "\r\n") {
					if strings.HasPrefix(line, "SIP/2.0 ") || i == 0 && len(all) > 0 {
						got = append(got, line)
					}
				}
				if !slices.Equal(got, c.want) || time.Since(start) != c.closesAt {
					t.Errorf("got %q, closed after %v", got, time.Since(start))
				}
			})
		})
	}
}

func TestARequestIsRepeatedUntilTimerF(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := listen(t, anyPort)
		defer e.Close()
		peer, copies := deafPeer(t, e)
		start := time.Now()
		if _, err := e.Do(t.Context(), notify, peer); !errors.Is(err, ErrTimeout) || time.Since(start) != 32*time.Second {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
		if got := copies(); got != 11 { // at 0, 0.5, 1.5 and 3.5 s, and then every 4 s
			t.Errorf("sent %d copies", got)
		}
	})
}

func TestAPeerThatDoesNotReadIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, _ := piped(t)
		start := time.Now()
		_, err := e.Do(t.Context(), Outgoing{Method: sip.NOTIFY, URI: sip.Uri{Scheme: "sip", Host: "x"}}, far)
		if !errors.Is(err, ErrDisconnected) || time.Since(start) != messageTimeout {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}

func TestAnswersAreBounded(t *testing.T) {
	var a answers
	now, answer := time.Now(), &Response{Body: make([]byte, 1<<20)}
	for key := range transactionKey(200) {
		a.begin(key, now)
		a.finish(key, answer)
	}
	if _, kept := a.find(199); !kept || a.bytes > maxAnswerBytes+answer.size() {
		t.Errorf("holds %d bytes; the newest: %v", a.bytes, kept)
	}
	if a.begin(200, now.Add(timerJ+1)); len(a.byKey) != 1 || a.bytes != 0 {
		t.Errorf("after Timer J: %d answers, %d bytes", len(a.byKey), a.bytes)
	}
}

func TestCloseFreesThePortAtOnce(t *testing.T) {
	if _, err := os.Stat("/proc/self/fd"); err != nil {
		t.Skip("needs /proc")
	}
	before, _ := os.ReadDir("/proc/self/fd")
	for range 200 {
		e := listen(t, anyPort)
		e.Serve(okHandler{})
		e.Close()
	}
	if after, _ := os.ReadDir("/proc/self/fd"); len(after) > len(before)+3 { // the poller's own
		t.Errorf("%d descriptors became %d", len(before), len(after))
	}
}

// Whatever comes in, what goes out is SIP.
func FuzzReceive(f *testing.F) {
	f.Add([]byte(options))
	f.Add([]byte(strings.ReplaceAll(options, "\r\n", "\n")))
	f.Add([]byte("SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP h;branch=1\r\n\r\n"))
	e, c := listen(f, anyPort), &conn{queue: newQueue(), close: func() {}}
	e.conns[far] = c
	f.Cleanup(e.Close)
	f.Fuzz(func(t *testing.T, data []byte) {
		if message, err := readMessage(bufio.NewReader(bytes.NewReader(data))); err == nil && !bytes.HasPrefix(data, message) {
			t.Errorf("framed %q", message)
		}
		c.queue = newQueue()
		if e.receive(data, far); len(c.queue.messages) == 0 {
			return
		}
		answer := string(c.queue.messages[0])
		head, rest, _ := strings.Cut(answer, "\r\n\r\n")
		if !strings.HasPrefix(head, "SIP/2.0 ") || !strings.HasSuffix(head, "Content-Length: 0") || rest != "" ||
			strings.ContainsAny(strings.ReplaceAll(head, "\r\n", ""), "\r\n") {
			t.Errorf("answered %q", answer)
		}
	})
}

func TestUnderOverloadTheUrgentGoFirstAndTheStaleAreTurnedAway(t *testing.T) {
	var fates []string
	note := func(fate string) func([]byte, Peer) {
		return func(data []byte, _ Peer) { fates = append(fates, fate+" "+string(data[:min(len(data), 5)])) }
	}
	b, now := backlog{serve: note("served"), shed: note("shed")}, time.Now()
	b.add(datagram{data: append([]byte("large"), make([]byte, maxBacklogBytes-5)...), at: now}, false)
	b.add(datagram{data: []byte("stale"), at: now.Add(-time.Second)}, false)
	b.add(datagram{data: []byte("SIP/2"), at: now.Add(-time.Second)}, false)
	b.add(datagram{data: []byte("fresh"), at: now}, false)
	b.add(datagram{data: []byte("chief"), at: now.Add(-time.Second)}, true)
	for !b.empty() {
		b.next(now)
	}
	if want := []string{"shed large", "served chief", "shed stale", "served SIP/2", "served fresh"}; !slices.Equal(fates, want) {
		t.Errorf("%q, want %q", fates, want)
	}
}

func TestSheddingKeepsToTransactions(t *testing.T) {
	e, c := listen(t, anyPort), &conn{queue: newQueue(), close: func() {}}
	defer e.Close()
	e.conns[far] = c
	request := []byte(options)
	e.shed(request, far)

	served := e.validate(request, far)
	e.answers.begin(served.key, time.Now())
	e.shed(request, far) // while it is being served
	e.answers.finish(served.key, &Response{Status: sip.StatusOK})
	e.shed(request, far)
	answers := c.queue.take()
	if len(answers) != 2 {
		t.Fatalf("answered %q", answers)
	}
	for i, status := range []string{"503", "200"} {
		for _, part := range []string{"SIP/2.0 " + status, ";received=127.0.0.1;rport=9", "To: <sip:a@x>;tag=" + served.LocalTag()} {
			if !strings.Contains(string(answers[i]), part) {
				t.Errorf("no %q in\n%s", part, answers[i])
			}
		}
	}

	final := make(chan error, 1)
	c.pending = map[*transaction]struct{}{}
	e.Send(t.Context(), Outgoing{Method: sip.NOTIFY, URI: sip.Uri{Host: "x"}}, far, func(_ *sip.Response, err error) { final <- err })
	_, headers, _ := bytes.Cut(c.queue.take()[0], []byte("\r\nVia"))
	via, _, _ := strings.Cut(string(headers), "\r\n")
	e.shed([]byte("SIP/2.0 200 OK\r\nVia"+via+"\r\n\r\n"), far)
	if err := <-final; err != nil {
		t.Errorf("a response was lost: %v", err)
	}
}

func TestIdleUntrustedConnectionsMakeWayForNewOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, responder := piped(t)
		connect := func(host byte, n int) {
			for port := range n {
				ours, _ := net.Pipe()
				_ = e.addConn(ours, Peer{Transport: TCP, Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 9, host}), uint16(port))}, false)
			}
			synctest.Wait()
		}
		if connect(1, 2*maxUntrustedPerSource); len(e.conns) != maxUntrustedPerSource+1 || e.conn(far) == nil {
			t.Errorf("one source left %d connections", len(e.conns))
		}
		_, _ = responder.Write([]byte(strings.Replace(options, "l: 2", "Subject: x\r\nl: 2", 1)))
		synctest.Wait()
		for host := range byte(6) {
			connect(2+host, maxUntrustedPerSource)
		}
		if len(e.conns) != maxUntrusted+1 || e.conn(far) == nil {
			t.Errorf("many sources left %d connections", len(e.conns))
		}
	})
}

func TestAnAnsweredRequestParksNoGoroutine(t *testing.T) {
	const requests = 2000
	e := listen(t, anyPort)
	defer e.Close()
	before := runtime.NumGoroutine()
	for n := range requests {
		e.receive([]byte(strings.Replace(options, "Call-ID: c", "Subject: x\r\nCall-ID: "+strconv.Itoa(n), 1)), Peer{Transport: UDP, Addr: e.Addr()})
	}
	runtime.GC() // while a collection runs, goroutines that have ended may be counted
	if after := runtime.NumGoroutine(); len(e.answers.byKey) != requests || after > before {
		t.Errorf("%d transactions; %d goroutines became %d", len(e.answers.byKey), before, after)
	}
}

func TestARefusalIsSIPWhateverItsCause(t *testing.T) {
	m, err := sip.ParseMessage(Refuse(sip.StatusForbidden, "two\r\nX: \"lines\\\n\r\n").Response().marshal(nil))
	if err != nil {
		t.Fatal(err)
	}
	if res := m.(*sip.Response); res.Reason != "Forbidden" || len(res.Headers()) != 2 || !strings.Contains(RefusalOf(res).Cause, "lines") {
		t.Errorf("got\n%s", res)
	}
}
