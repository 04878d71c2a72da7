package signalling

import (
	"testing"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

func TestARequestUnderWayDoesNotOutliveABar(t *testing.T) {
	discovered := false
	s := &Server{registrar: newRegistrar(nil, func(mc.UserID, discovery.Cause) { discovered = false }), revoked: func(mc.UserID, discovery.Cause) {}}
	routes := Routes{Methods: map[sip.RequestMethod]Handler{sip.PUBLISH: func(r *Request) (sipnet.Response, error) {
		s.SetBarred(r.User.ID, true)
		discovered = true
		return sipnet.Response{Status: sip.StatusOK}, nil
	}}}
	s.registrar.bind("engine1", binding{})

	publish := sip.NewRequest(sip.PUBLISH, sip.Uri{})
	publish.SetBody([]byte("<discovery-request/>"))
	if _, err := newRouter(s, routes).dispatch(&Request{Request: &sipnet.Request{Request: publish, From: sipnet.Address{URI: sip.Uri{User: "engine1"}}}, User: &directory.User{ID: "engine1"}}); err != nil || discovered {
		t.Errorf("discovered: %v; error: %v", discovered, err)
	}
}

func TestARegisterUnderWayDoesNotOutliveAReload(t *testing.T) {
	s, removed := &Server{registrar: newRegistrar(nil, func(mc.UserID, discovery.Cause) {})}, dt.New(2).User(dt.User(1))
	s.access.Store(&Access{Directory: dt.New(1)})
	m, err := sip.ParseMessage([]byte("REGISTER sip:x SIP/2.0\r\nCall-ID: c\r\nCSeq: 1 REGISTER\r\nContact: <sip:a@x>\r\n\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	_, err = s.register(&Request{User: removed, Request: &sipnet.Request{Request: m.(*sip.Request), To: sipnet.Address{URI: sip.Uri{User: string(removed.ID)}}}})
	if _, registered := s.Registration(removed.ID); registered || err == nil {
		t.Errorf("registered: %v; error: %v", registered, err)
	}
}
