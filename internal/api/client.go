package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"syscall"
	"time"

	"example.com/iopsgw/internal/pathmtu"
)

const (
	dialTimeout   = 5 * time.Second
	answerTimeout = time.Minute // a reload may have plugins to compile
	maxErrorSize  = 64 << 10
)

// Client calls one gateway.
type Client struct {
	origin, token string
	http          http.Client
}

// NewClient returns a client for the gateway at origin, such as http://127.0.0.1:8080.
// It uses no proxy and follows no redirect, so the token goes nowhere else.
func NewClient(origin, token string, trust *tls.Config) *Client {
	return &Client{origin, token, http.Client{
		Transport: &http.Transport{
			DialContext: (&net.Dialer{Timeout: dialTimeout, Control: pathmtu.Control}).DialContext, TLSClientConfig: trust,
			TLSHandshakeTimeout: dialTimeout, ResponseHeaderTimeout: answerTimeout,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// ConsoleURL returns an address that opens the console signed in. A browser does not send the fragment.
func ConsoleURL(origin, token string) string { return origin + "/#token=" + url.QueryEscape(token) }

// ConsoleURL returns the address of this client's console.
func (c *Client) ConsoleURL() string { return ConsoleURL(c.origin, c.token) }

// Open makes a call, and returns the body of the answer. The path follows Root. A refusal is an *Error.
func (c *Client) Open(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	r, err := http.NewRequestWithContext(ctx, method, c.origin+Root+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	r.Header.Set("Authorization", "Bearer "+c.token)
	res, err := c.http.Do(r)
	if distrust, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return nil, fmt.Errorf("the certificate at %s is not trusted (%w); give a copy of it with --cert", c.origin, distrust.Err)
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf("nothing listens at %s; is the gateway running?", c.origin)
	} else if err != nil {
		return nil, fmt.Errorf("no answer from the gateway at %s: %w", c.origin, errors.Unwrap(err))
	}
	if res.StatusCode/100 == 2 {
		return res.Body, nil
	}
	defer res.Body.Close()
	refusal := &Error{Status: res.StatusCode}
	text, _ := io.ReadAll(io.LimitReader(res.Body, maxErrorSize))
	if json.Unmarshal(text, refusal) != nil || refusal.Message == "" {
		refusal.Message = fmt.Sprintf("%s answered %d: %.100q", c.origin, res.StatusCode, strings.TrimSpace(string(text)))
	}
	return nil, refusal
}

// Call sends in, as it is if it is a []byte and otherwise as JSON, and decodes the answer into out. Either may be nil.
func (c *Client) Call(ctx context.Context, method, path string, in, out any) (err error) {
	body, raw := in.([]byte)
	if !raw && in != nil {
		if body, err = json.Marshal(in); err != nil {
			return err
		}
	}
	answer, err := c.Open(ctx, method, path, body)
	if err != nil {
		return err
	}
	defer answer.Close()
	if out == nil {
		return nil
	}
	return json.NewDecoder(answer).Decode(out)
}

// Origin returns where a client on the gateway's own machine finds a listener.
func Origin(listen netip.AddrPort, secure bool) string {
	if listen.Addr().IsUnspecified() { // [::] takes IPv4 too
		listen = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), listen.Port())
	}
	origin := url.URL{Scheme: "http", Host: listen.String()}
	if secure {
		origin.Scheme = "https"
	}
	return origin.String()
}
