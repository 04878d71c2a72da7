package primary

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/client"
)

// server takes every REGISTER, and refuses every MESSAGE.
type server chan *sipnet.Request

func (server) Disconnected(sipnet.Peer) {}

func (s server) Request(r *sipnet.Request) {
	if r.Begin(); r.Method == sip.MESSAGE {
		r.Respond(sipnet.Refuse(sip.StatusBadRequest, "not today").Response())
		s <- r
	} else {
		r.Respond(sipnet.Response{Status: sip.StatusOK})
	}
}

func TestRefusalsAndRepeats(t *testing.T) {
	endpoint, err := sipnet.Listen(sipnet.Options{Listen: netip.MustParseAddrPort("127.0.0.1:0"), Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	defer endpoint.Close()
	messages := make(server, 8)
	endpoint.Serve(messages)

	m := NewMemory(handset)
	m.Observe(client.Discovered{})
	must(t, m.Locate(Fix{Lat: 1, Lon: 2}))
	outcome, shown := make(chan error, 1), make(chan Notification, 8)
	c, err := Start(Config{
		Server: endpoint.Addr(), Address: endpoint.Addr().Addr(), Realm: "x", ID: "me", Password: "secret", ServiceID: "sip:me@x", Memory: m,
		Formats: []string{"application/json"}, OnReport: func(_ System, err error) { outcome <- err }, OnNotification: func(n Notification) { shown <- n },
	})
	must(t, err)
	defer c.Close()
	if err := <-outcome; err == nil || !strings.Contains(err.Error(), "not today") {
		t.Errorf("the report ended with %v", err)
	}
	report := <-messages
	if _, _, kept := m.unreported(); kept || !strings.Contains(string(report.Body()), `<system plmn="00101" server="sip:iops@x"><location lat="1" lon="2"`) {
		t.Errorf("kept %v, after sending %s", kept, report.Body())
	}

	const standard = `<iops-notification xmlns="urn:iopsgw:1" key="k"><system server="sip:iops@x"><location lat="1" lon="2"/></system></iops-notification>`
	for _, c := range []struct {
		contentType, text string
		status, shown     int
	}{
		{"application/vnd.iopsgw+xml", standard, 200, 1},
		{"application/vnd.iopsgw+xml", standard, 200, 1},
		{"application/vnd.iopsgw+xml", strings.Replace(standard, `lat="1"`, `lat="100"`, 1), 400, 1},
		{"application/cap+xml", "<alert/>", 415, 1},
		{"application/json", "{}", 200, 2},
	} {
		res, err := endpoint.Do(t.Context(), sipnet.Outgoing{
			Method: sip.MESSAGE, URI: report.Recipient, From: "<sip:iops@x>;tag=a", To: "<sip:me@x>", CallID: sipnet.Token(), CSeq: 1,
			ContentType: c.contentType, Body: []byte(c.text),
		}, report.Peer)
		if must(t, err); res.StatusCode != c.status || len(shown) != c.shown {
			t.Errorf("%s: status %d, and %d shown so far", c.text, res.StatusCode, len(shown))
		}
	}
}
