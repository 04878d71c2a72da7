package core_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"io"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// The places of the exchanges in testdata/open5gs/rx.json.
const (
	rxCapabilities = 0
	rxCreate       = 1
	rxRaise        = 4
	rxEnd          = 5
	rxAbort        = 7
	rxNoSession    = 8
	rxNoRule       = 9
	rxWatchdog     = 11
	rxEndUnknown   = 13
	rxDisconnect   = 14
)

func readOpen5GS[T any](t *testing.T, name string) (all []T) {
	t.Helper()
	text, err := os.ReadFile("testdata/open5gs/" + name)
	if err == nil {
		err = json.Unmarshal(text, &all)
	}
	if err != nil {
		t.Fatal(err)
	}
	return all
}

type capturedDiameter struct{ Sender, Message, Hex string }

// replayedPCRF speaks only in the bytes that Open5GS sent.
type replayedPCRF struct {
	t         *testing.T
	conn      net.Conn
	exchanges []struct{ Request, Answer capturedDiameter }
	reopening [][]byte    // its watchdogs that are still to be answered
	messages  chan []byte // those of Rx
}

var rxSessionID = regexp.MustCompile(`af\.localdomain;\d+;0;[A-Z2-7]{26}`)

// replayPCRF connects the gateway to a PCRF that last saw it killed.
func replayPCRF(t *testing.T) (*replayedPCRF, core.QoS) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	p := &replayedPCRF{t: t, messages: make(chan []byte, 16)}
	p.exchanges = readOpen5GS[struct{ Request, Answer capturedDiameter }](t, "rx.json")
	for _, m := range readOpen5GS[capturedDiameter](t, "rx-reopen.json") {
		if m.Sender == "pcrf" && m.Message == "DWR" {
			p.reopening = append(p.reopening, testenv.Hex(t, m.Hex))
		}
	}
	q := startQoS(t, `mode: rx, rx: {peer: "`+listener.Addr().String()+`", origin_host: af.localdomain, realm: localdomain, timeout: 30s}`)
	set(t, q, "engine1", rxFlow(mc.Routine))
	if p.conn, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	go func() { defer close(done); p.serve() }()
	t.Cleanup(func() { p.conn.Close(); <-done })
	return p, q
}

func rxFlow(class mc.Class) core.Flow {
	return core.Flow{UE: netip.MustParseAddr("10.45.0.2"), Ports: [2]uint16{42214}, Gateway: netip.MustParseAddrPort("10.77.0.1:56651"), Class: class}
}

func (p *replayedPCRF) serve() {
	const capabilities, watchdog, disconnect = 0x80000101, 0x80000118, 0x8000011a // flags and command
	const watchdogAnswer = 0x118
	for {
		m := make([]byte, 20)
		if _, err := io.ReadFull(p.conn, m); err != nil {
			return
		}
		m = append(m, make([]byte, binary.BigEndian.Uint32(m)&0xffffff-20)...)
		if _, err := io.ReadFull(p.conn, m[20:]); err != nil {
			return
		}
		switch binary.BigEndian.Uint32(m[4:]) {
		case capabilities:
			p.answer(m, rxCapabilities)
			_, _ = p.conn.Write(p.reopening[0])
		case watchdogAnswer:
			if p.reopening = p.reopening[1:]; len(p.reopening) > 0 {
				_, _ = p.conn.Write(p.reopening[0])
			}
		case watchdog:
			p.answer(m, rxWatchdog)
		case disconnect:
			p.answer(m, rxDisconnect)
		default:
			if len(p.reopening) > 0 {
				p.t.Error("a request came while the PCRF would discard its answer")
			}
			p.messages <- m
		}
	}
}

// as returns a captured message with the IDs of another.
func (p *replayedPCRF) as(captured capturedDiameter, other []byte) []byte {
	m := rxSessionID.ReplaceAll(testenv.Hex(p.t, captured.Hex), rxSessionID.Find(other))
	copy(m[12:20], other[12:20])
	return m
}

func (p *replayedPCRF) answer(request []byte, exchange int) {
	_, _ = p.conn.Write(p.as(p.exchanges[exchange].Answer, request)) // the reader notices a failure
}

func (p *replayedPCRF) next() []byte {
	p.t.Helper()
	select {
	case m := <-p.messages:
		return m
	case <-time.After(30 * time.Second):
		p.t.Fatal("the gateway sent nothing")
		return nil
	}
}

// expect takes a request, which must be the one of an exchange but for its IDs, and gives it the answer of another.
func (p *replayedPCRF) expect(request, answer int) {
	p.t.Helper()
	got := p.next()
	const stateID = 4 // the last octets of each request
	if want := p.as(p.exchanges[request].Request, got); !bytes.Equal(got[:len(got)-stateID], want[:len(want)-stateID]) {
		p.t.Errorf("got\n%x, but Open5GS was given\n%x", got, want)
	}
	p.answer(got, answer)
}

func TestReplayOfOpen5GSOverRx(t *testing.T) {
	t.Parallel()
	p, q := replayPCRF(t)
	p.expect(rxCreate, rxNoSession)
	waitSession(t, q, "engine1", false, "the core knows no handset at 10.45.0.2")
	p.expect(rxCreate, rxNoRule)
	waitSession(t, q, "engine1", false, "needs a PCC rule of QCI 1")
	waitWarnings(t, q, "(0 of 1 sessions are granted)", "ignores the priority on Rx")
	p.expect(rxCreate, rxCreate)
	waitSession(t, q, "engine1", true, "")
	waitWarnings(t, q, "ignores the priority on Rx")

	set(t, q, "engine1", rxFlow(mc.Emergency))
	p.expect(rxRaise, rxRaise)
	set(t, q, "engine1", rxFlow(mc.Routine))
	last := p.next()
	p.answer(last, rxRaise)

	abort := p.as(p.exchanges[rxAbort].Request, last)
	if _, err := p.conn.Write(abort); err != nil {
		t.Fatal(err)
	}
	if got, want := p.next(), p.as(p.exchanges[rxAbort].Answer, abort); !bytes.Equal(got, want) {
		t.Errorf("the ASA is\n%x, but Open5GS was given\n%x", got, want)
	}
	p.expect(rxEnd, rxEndUnknown)
	p.expect(rxCreate, rxCreate)
	waitSession(t, q, "engine1", true, "")

	closed := make(chan error)
	go func() { closed <- q.Close(t.Context()) }()
	p.expect(rxEnd, rxEnd)
	if err := <-closed; err != nil {
		t.Error(err)
	}
}

// waitWarnings waits until there is one warning for each part, which holds it.
func waitWarnings(t *testing.T, q core.QoS, parts ...string) {
	t.Helper()
	eventually(t, "the warnings are of "+strings.Join(parts, " and "), func() (bool, any) {
		all := q.Warnings()
		return slices.EqualFunc(all, parts, strings.Contains), all
	})
}
