package signalling

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// secureSite is a gateway with TLS and bearer tokens, whose keys, certificate and signatures are OpenSSL's.
type secureSite struct {
	*e2e.Gateway
	keys string // the folder
	tls  netip.AddrPort
}

func serveSecurely(t *testing.T, moreUsers string) *secureSite {
	t.Helper()
	openssl, s := testenv.Program(t, "openssl"), &secureSite{keys: t.TempDir()}
	e2e.Run(t, s.keys, openssl, "req", "-x509", "-newkey", "ed25519", "-nodes", "-keyout", "key.pem", "-out", "cert.pem",
		"-subj", "/CN=gateway", "-addext", "subjectAltName=DNS:iops.example")
	for _, name := range []string{"issuer", "forger"} {
		e2e.Run(t, s.keys, openssl, "genpkey", "-algorithm", "ed25519", "-out", name+".key")
	}
	e2e.Run(t, s.keys, openssl, "pkey", "-in", "issuer.key", "-pubout", "-out", "issuer.pem")
	s.Gateway = e2e.Serve(t, e2e.Crew+moreUsers+fmt.Sprintf(`
media: {listen: "127.0.0.1:0"}
sip:
  listen: 127.0.0.1:0
  tls: {listen: "127.0.0.1:0", cert: "%[1]s/cert.pem", key: "%[1]s/key.pem"}
  tokens: {keys: ["%[1]s/issuer.pem"], issuer: "https://idms.example", audience: iops.example}
`, s.keys), nil)
	var listening struct{ Listen netip.AddrPort }
	e2e.Must(t, json.Unmarshal([]byte(s.Logged("SIP over TLS")[0]), &listening))
	s.tls = listening.Listen
	return s
}

// token signs claims, which come after the defaults and so replace them.
func (s *secureSite) token(signer string, claims map[string]any) string {
	s.T.Helper()
	all := map[string]any{"iss": "https://idms.example", "aud": "iops.example", "iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix()}
	for name, value := range claims {
		all[name] = value
	}
	payload, _ := json.Marshal(all)
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode(payload)
	e2e.Must(s.T, os.WriteFile(filepath.Join(s.keys, "signed"), []byte(signed), 0o600))
	return signed + "." + encode([]byte(e2e.Run(s.T, s.keys, "openssl", "pkeyutl", "-sign", "-rawin", "-inkey", signer+".key", "-in", "signed")))
}

func (s *secureSite) securePhone(user, address string) *e2e.Phone {
	s.T.Helper()
	p := (&e2e.Gateway{T: s.T, SIP: s.tls, Media: s.Media}).Phone(user, address, "tcp")
	certificate, _ := os.ReadFile(filepath.Join(s.keys, "cert.pem"))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certificate)
	p.Conn = tls.Client(p.Conn, &tls.Config{RootCAs: roots, ServerName: "iops.example"})
	p.Stream.Reset(p.Conn)
	return p
}

func TestTLSAndBearerTokens(t *testing.T) {
	t.Parallel()
	s := serveSecurely(t, "")
	p := s.securePhone("engine1", "127.0.1.1")
	p.Send(p.Text("REGISTER", "")).Want(t, 401, "WWW-Authenticate: Digest", `WWW-Authenticate: Bearer realm="iops.example", authz_server="https://idms.example"`)
	p.Register()

	type claims = map[string]any
	good := s.token("issuer", claims{"sub": "engine1"})
	for _, p.Token = range []string{good, s.token("issuer", claims{"sub": "opaque", "mcptt_id": "sip:engine1@iops.example"})} {
		p.Publish("", "").Want(t, 200)
	}
	p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200, "Contact: <sip:iops@"+s.tls.String()+";transport=tls>")
	p.Expect("NOTIFY ", "Via: SIP/2.0/TLS "+s.tls.String())

	parts := strings.Split(good, ".")
	for cause, token := range map[string]string{
		"no provisioned key": s.token("forger", claims{"sub": "engine1"}),
		"has expired":        s.token("issuer", claims{"sub": "engine1", "exp": time.Now().Add(-time.Hour).Unix()}),
		"has no expiry":      s.token("issuer", claims{"sub": "engine1", "exp": nil}),
		"another issuer":     s.token("issuer", claims{"sub": "engine1", "iss": "https://other.example"}),
		"another audience":   s.token("issuer", claims{"sub": "engine1", "aud": "other"}),
		"were refused":       s.token("issuer", claims{"sub": "nobody"}),
		"not a JWT signed":   base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
	} {
		p.Token = token
		p.Send(p.Text("REGISTER", "")).Want(t, 401, cause, `error="invalid_token"`)
	}
	p.Token = s.token("issuer", claims{"sub": "engine2"})
	p.Send(p.Text("REGISTER", "")).Want(t, 403, "From is not")

	for _, network := range []string{"udp", "tcp"} {
		plain := s.Phone("engine1", "127.0.1.1", network)
		if res := plain.Send(plain.Text("REGISTER", "")); strings.Contains(res.Raw, "Bearer") {
			t.Errorf("a token was invited in the clear:\n%s", res.Raw)
		}
		plain.Token = good
		plain.Send(plain.Text("REGISTER", "")).Want(t, 403, "only over TLS")
		plain.Token = ""
		plain.Send(plain.Text("REGISTER", "", "Authorization Bearer "+good)).Want(t, 400)
	}
	s.Stop()
	for _, secret := range []string{parts[1][:20], "secret"} {
		if lines := s.Logged(secret); len(lines) > 0 {
			t.Errorf("a secret reached the log: %s", lines)
		}
	}
}

func TestATokenFromTheFutureExpiresNoOther(t *testing.T) {
	t.Parallel()
	s := serveSecurely(t, "")
	// To the last token, the site's clock looks years behind.
	for i, years := range []int{20, 0, 10} {
		user, issued := fmt.Sprint("engine", i+1), time.Now().AddDate(years, 0, 0)
		p := s.securePhone(user, fmt.Sprint("127.0.1.", i+1))
		p.Token = s.token("issuer", map[string]any{"sub": user, "iat": issued.Unix(), "exp": issued.Add(time.Hour).Unix()})
		p.Register()
	}
}

func TestReplayedCredentialsAreRefused(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Phone("engine1", "127.0.1.1", "udp")
	p.Register()
	captured, unsent := p.Last, p.Text("REGISTER", "")

	g.Phone("engine1", "127.0.1.1", "udp").Send(captured).Want(t, 401, "used before")
	g.Phone("engine1", "127.0.1.66", "udp").Send(unsent).Want(t, 401, "stale")
	p.Send(strings.Replace(captured, "z9hG4bK", "z9hG4bKnew", 1)).Want(t, 401, "used before")
	p.Send(unsent).Want(t, 200)
	g.Restart()
	p.Send(unsent).Want(t, 401, "stale")
}

func TestGuessingIsThrottledAndLocksNobodyOut(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	responder := g.Discovered("engine1", "127.0.1.1")
	for _, c := range [][2]string{{"engine1", "127.0.1.66"}, {"nobody", "127.0.1.66"}, {"engine1", "127.0.1.1"}} {
		guesser, checked := g.Phone(c[0], c[1], "udp"), 0
		for guesser.Password = "guess"; strings.Contains(guesser.Do("REGISTER", "").Line, "401"); checked++ {
			if checked > 30 {
				t.Fatalf("%s was never throttled", c)
			}
		}
		guesser.Send(guesser.Text("REGISTER", "")).Want(t, 503, "Retry-After: ", "too many failed attempts")
		responder.Publish("", "").Want(t, 200)
	}
	g.Phone("engine1", "127.0.1.7", "udp").Register()
	g.Phone("engine2", "127.0.1.1", "udp").Register()
}

func TestTheClientSignsInOverTLS(t *testing.T) {
	t.Parallel()
	s := serveSecurely(t, `  - {id: drone1, token_only: true, mcptt_id: "sip:drone1@iops.example"}`)
	secure := func(user, address string) client.Config {
		c := s.ClientConfig(user, address)
		c.Server, c.Transport, c.TLS.CAFile = s.tls.String(), "tls", filepath.Join(s.keys, "cert.pem")
		return c
	}
	watcher := e2e.StartClient(t, secure("engine1", "127.0.1.1"))
	_, err := watcher.Subscribe(e2e.Context(t), mc.MCPTT, client.User("sip:drone1@iops.example"))
	e2e.Must(t, err)

	drone := secure("drone1", "127.0.1.2")
	drone.Password, drone.MCDataID, drone.Groups, drone.TLS.TokenFile = "", "", nil, filepath.Join(s.keys, "token")
	e2e.Must(t, os.WriteFile(drone.TLS.TokenFile, []byte(s.token("issuer", map[string]any{"sub": "drone1"})+"\n"), 0o600))
	e2e.StartClient(t, drone)
	e2e.NextEvent(t, watcher, func(p client.Presence) bool { return p.Status == client.Present })

	noPassword := s.Phone("drone1", "127.0.1.2", "udp")
	noPassword.Password = ""
	noPassword.Do("REGISTER", "").Want(t, 401)

	misled := secure("engine2", "127.0.1.3")
	misled.TLS.ServerName = "other.example"
	c, err := client.Start(misled)
	e2e.Must(t, err)
	defer c.Close()
	if err := c.Ready(e2e.Context(t)); err == nil || !strings.Contains(err.Error(), "certificate is valid for iops.example") {
		t.Errorf("got %v", err)
	}
}

func TestBadTokensDoNotLockOutARegisteredNeighbour(t *testing.T) {
	t.Parallel()
	s := serveSecurely(t, "")
	responder, neighbour := s.securePhone("engine1", "127.0.1.1"), s.securePhone("engine2", "127.0.1.1")
	responder.Token, neighbour.Token = s.token("issuer", map[string]any{"sub": "engine1"}), "bad"
	responder.Register()
	for checked := 0; strings.Contains(neighbour.Send(neighbour.Text("REGISTER", "")).Line, "401"); checked++ {
		if checked > 30 {
			t.Fatal("bad tokens were never throttled")
		}
	}
	responder.Publish("", "").Want(t, 200)
}
