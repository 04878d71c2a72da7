package webradio

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/webphone"
)

const (
	fire, text = "sip:fire@iops.example", "sip:text@iops.example"
	withRadio  = e2e.Site + `radio: {listen: "127.0.0.1:0"}` + "\n"
)

// site is a gateway with a radio.
type site struct {
	*e2e.Gateway
	origin string
	http   *http.Client // it trusts the site's authority alone
}

func serve(t *testing.T, config string, files map[string][]byte) site {
	t.Helper()
	return siteOf(e2e.Serve(t, config, files))
}

func siteOf(g *e2e.Gateway) site {
	g.T.Helper()
	var status struct{ Radio string }
	e2e.Must(g.T, json.Unmarshal([]byte(g.API().Want("GET /status", "", 200)), &status))
	g.Env = append(g.Env, "IOPSGW_RADIO_LISTEN="+strings.TrimPrefix(status.Radio, "https://")) // for a restart

	res, err := http.Get(strings.Replace(status.Radio, "https", "http", 1) + "/ca.crt")
	e2e.Must(g.T, err)
	defer res.Body.Close()
	der, _ := io.ReadAll(res.Body)
	roots := x509.NewCertPool()
	if root, err := x509.ParseCertificate(der); err == nil {
		roots.AddCert(root)
	}
	return site{g, status.Radio, &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}}
}

type invitation struct{ URL, Code string }

func (s site) invite(user string) invitation {
	s.T.Helper()
	var made struct{ Invitations []invitation }
	e2e.Must(s.T, json.Unmarshal([]byte(s.API().Want("POST /invitations", fmt.Sprintf(`{"users": [%q]}`, user), 200)), &made))
	return made.Invitations[0]
}

// phone stands in for a page, and fails the test if anything goes wrong.
type phone struct {
	t *testing.T
	*webphone.Phone
}

func (s site) newPhone() phone { return phone{s.T, webphone.New(s.origin, s.http)} }

func (s site) signedIn(user string) phone {
	s.T.Helper()
	p := s.newPhone()
	_, err := p.SignIn(e2e.Context(s.T), s.invite(user).Code)
	e2e.Must(s.T, err)
	return p
}

func (s site) onAir(user string) phone {
	s.T.Helper()
	return s.signedIn(user).switchOn()
}

func (p phone) switchOn() phone {
	p.t.Helper()
	e2e.Must(p.t, p.SwitchOn(p.t.Context()))
	p.sees(`"on_air":true`)
	return p
}

func (p phone) sees(parts ...string) string {
	p.t.Helper()
	event, err := p.Await(e2e.Context(p.t), parts...)
	e2e.Must(p.t, err)
	return event
}

func (p phone) do(format string, args ...any) {
	p.t.Helper()
	e2e.Must(p.t, p.Command(e2e.Context(p.t), fmt.Sprintf(format, args...)))
}

func (p phone) isRefused(request, body string, parts ...string) {
	p.t.Helper()
	if answer, err := p.Call(e2e.Context(p.t), request, body); err == nil || !e2e.HoldsAll(err.Error(), parts) {
		p.t.Errorf("%s: got %q and %v, want a refusal with %q", request, answer, err, parts)
	}
}

func (p phone) codeIsRefused(code string) {
	p.t.Helper()
	p.isRefused("POST session", fmt.Sprintf(`{"code": %q, "token": %q}`, code, p.Token), "422", "wrong, has been used, or has run out")
}
