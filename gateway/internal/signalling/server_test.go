package signalling

import (
	"testing"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

func TestARequestUnderWayDoesNotOutliveABar(t *testing.T) {
	discovered := false
	s := &Server{registrar: newRegistrar(nil, func(mc.UserID) { discovered = false })}
	s.handlers = map[sip.RequestMethod]Handler{sip.PUBLISH: func(r *Request) (sipnet.Response, error) {
		s.SetBarred(r.User.ID, true)
		discovered = true
		return sipnet.Response{Status: sip.StatusOK}, nil
	}}
	s.registrar.bind("engine1", binding{})

	publish := sip.NewRequest(sip.PUBLISH, sip.Uri{})
	publish.SetBody([]byte("<discovery-request/>"))
	if _, err := s.dispatch(&Request{Request: &sipnet.Request{Request: publish, From: sipnet.Address{URI: sip.Uri{User: "engine1"}}}, User: &directory.User{ID: "engine1"}}); err != nil || discovered {
		t.Errorf("discovered: %v; error: %v", discovered, err)
	}
}
