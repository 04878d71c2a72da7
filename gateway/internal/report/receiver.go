package report

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"unicode"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

const keyHeader = "Idempotency-Key"

// Receiver is where reports go.
type Receiver struct {
	Name string `koanf:"name"`
	URL  string `koanf:"url"`
	CA   string `koanf:"ca"`

	Token directory.Secret `koanf:"token"` // HTTP

	User     mc.UserID        `koanf:"user"` // SIP
	Password directory.Secret `koanf:"password"`
	Realm    string           `koanf:"realm"`

	Roots []byte `koanf:"-"` // what the file CA holds
}

func (r Receiver) isSIP() bool {
	return strings.HasPrefix(r.URL, "sip:") || strings.HasPrefix(r.URL, "sips:")
}

// Check says what is wrong with the receiver, and under which key.
func (r Receiver) Check() (key string, err error) {
	if r.isSIP() {
		to, err := parseSIP(r.URL)
		switch {
		case err != nil:
			return "url", err
		case r.Token != "":
			return "token", errors.New("a SIP receiver takes user and password")
		case (r.User == "") != (r.Password == ""):
			return "user", errors.New("give both user and password, or neither")
		case r.CA != "" && to.transport != sipnet.TLS:
			return "ca", errors.New("ca can be used only with a sips: URL")
		}
		return "", nil
	}
	u, err := url.Parse(r.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return "url", errors.New("use https://HOST/PATH, http://HOST/PATH, sip:USER@HOST or sips:USER@HOST")
	}
	switch ip, _ := netip.ParseAddr(u.Hostname()); {
	case u.User != nil:
		return "url", errors.New("the URL appears in the log, so it must not contain credentials; use token")
	case r.User != "" || r.Password != "":
		return "user", errors.New("an HTTP receiver takes a token")
	case strings.ContainsFunc(string(r.Token), func(c rune) bool { return c <= ' ' || c >= unicode.MaxASCII }):
		return "token", errors.New("a token is printable ASCII, without spaces")
	case r.Token != "" && u.Scheme == "http" && !ip.IsLoopback():
		return "token", errors.New("the token would cross the network in the clear; use https")
	case r.CA != "" && u.Scheme == "http":
		return "ca", errors.New("ca can be used only with an https URL")
	}
	return "", nil
}

// link is for a receiver that has passed its Check.
func (r Receiver) link(log *slog.Logger) link {
	secure := &tls.Config{}
	if r.Roots != nil {
		secure.RootCAs = x509.NewCertPool()
		secure.RootCAs.AppendCertsFromPEM(r.Roots)
	}
	if r.isSIP() {
		to, _ := parseSIP(r.URL)
		secure.ServerName = to.host
		return sipLink{r, to, secure, log}
	}
	// A bare transport follows no redirect and uses no proxy. Each probe makes a connection, which is its point.
	return httpLink{r, &http.Transport{
		DialContext: (&net.Dialer{Control: pathmtu.Control}).DialContext, TLSClientConfig: secure, DisableKeepAlives: true, MaxResponseHeaderBytes: 64 << 10,
	}}
}

type httpLink struct {
	Receiver
	transport *http.Transport
}

func (l httpLink) probe(ctx context.Context) error {
	_, err := l.do(ctx, http.MethodHead, http.Header{}, nil)
	return err
}

func (l httpLink) deliver(ctx context.Context, key string, c content) error {
	status, err := l.do(ctx, http.MethodPost, http.Header{"Content-Type": {c.mediaType}, keyHeader: {`"` + key + `"`}}, c.data)
	if err == nil && status/100 != 2 {
		return refusal{status, http.StatusText(status)}
	}
	return err
}

func (l httpLink) do(ctx context.Context, method string, header http.Header, data []byte) (status int, err error) {
	request, err := http.NewRequestWithContext(ctx, method, l.URL, bytes.NewReader(data))
	if err != nil {
		return 0, err
	}
	if request.Header = header; l.Token != "" {
		header.Set("Authorization", "Bearer "+string(l.Token))
	}
	response, err := l.transport.RoundTrip(request)
	if err != nil {
		return 0, err
	}
	response.Body.Close()
	return response.StatusCode, nil
}
