package sipnet

import (
	"crypto/md5"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

// scripted gives each request the next of its responses, and notes the credentials that came.
type scripted struct {
	responses []Response
	seen      chan string
}

func (*scripted) Disconnected(Peer) {}

var digestParams = regexp.MustCompile(`(\w+)="?([^",]*)`)

func (s *scripted) Request(r *Request) {
	r.Begin()
	seen := fmt.Sprint(r.CSeq().SeqNo)
	for _, name := range []string{"Proxy-Authorization", "Authorization"} {
		p := map[string]string{}
		for _, m := range digestParams.FindAllStringSubmatch(HeaderValue(r, name), -1) {
			p[m[1]] = m[2]
		}
		hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
		if len(p) > 0 {
			seen += fmt.Sprintf(" %s/%s/%s", p["nonce"], p["algorithm"], strings.TrimLeft(p["nc"], "0"))
		}
		if p["algorithm"] == "MD5" && p["response"] != hash(hash("site1:x:secret"), p["nonce"], p["nc"], p["cnonce"], "auth", hash("MESSAGE:sip:x")) {
			seen += " wrong"
		}
	}
	s.seen <- seen
	r.Respond(s.responses[0])
	s.responses = s.responses[1:]
}

func TestAnAgentAnswersChallenges(t *testing.T) {
	challenge := func(status int, params string, algorithms ...string) (res Response) {
		res.Status = status
		for _, algorithm := range algorithms {
			name := map[int]string{401: "WWW-Authenticate", 407: "Proxy-Authenticate"}[status]
			res.Headers = append(res.Headers, Header{name, `Digest realm="x", qop="auth", ` + params + ", algorithm=" + algorithm})
		}
		return res
	}
	both := func(params string) Response { return challenge(401, params, "UNKNOWN", "MD5", "SHA-256") }
	ok := Response{Status: sip.StatusOK}
	for name, c := range map[string]struct {
		responses []Response
		want      []string
		refused   bool // in the end
	}{
		"a nonce serves again": {responses: []Response{both("nonce=a"), ok, ok}, want: []string{"1", "2 a/SHA-256/1", "3 a/SHA-256/2"}},
		"only MD5 is held": {
			responses: []Response{both("nonce=a"), both("nonce=b"), ok, both("nonce=c, stale=true"), ok},
			want:      []string{"1", "2 a/SHA-256/1", "3 b/MD5/1", "4 b/MD5/2", "5 c/MD5/1"},
		},
		"a wrong password": {
			responses: []Response{both("nonce=a"), both("nonce=a"), both("nonce=a")},
			want:      []string{"1", "2 a/SHA-256/1", "3 a/MD5/2"}, refused: true,
		},
		"a nonce serves once, and is not called stale": {
			responses: []Response{challenge(401, "nonce=a", "MD5"), ok, challenge(401, "nonce=b", "MD5"), ok},
			want:      []string{"1", "2 a/MD5/1", "3 a/MD5/2", "4 b/MD5/1"},
		},
		"a proxy and a server": {
			responses: []Response{challenge(407, "nonce=p", "MD5"), challenge(401, "nonce=a", "MD5"), challenge(401, "nonce=b, stale=true", "MD5"), ok},
			want:      []string{"1", "2 p/MD5/1", "3 p/MD5/2 a/MD5/1", "4 p/MD5/3 b/MD5/1"},
		},
		"another realm": {responses: []Response{both(`nonce=a, realm="y"`)}, want: []string{"1"}, refused: true},
	} {
		t.Run(name, func(t *testing.T) {
			server, e, script := listen(t, anyPort), listen(t, anyPort), &scripted{c.responses, make(chan string, 99)}
			defer server.Close()
			defer e.Close()
			server.Serve(script)
			e.Serve(okHandler{})
			agent := Agent{Endpoint: e, Server: Peer{Transport: UDP, Addr: server.Addr()}, User: "site1", Password: "secret", Realm: "x"}
			o := Outgoing{Method: sip.MESSAGE, URI: sip.Uri{Scheme: "sip", Host: "x"}, From: "<sip:a@x>", To: "<sip:x>", CallID: "c"}

			var got []string
			var err error
			for err == nil && len(got) < len(c.want) {
				for _, _, err = agent.Do(t.Context(), &o); len(script.seen) > 0; {
					got = append(got, <-script.seen)
				}
			}
			if _, refused := errors.AsType[*Refusal](err); !slices.Equal(got, c.want) || refused != c.refused {
				t.Errorf("sent %q, want %q; %v", got, c.want, err)
			}
		})
	}
}
