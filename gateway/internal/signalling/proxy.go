package signalling

import (
	"bytes"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// Behind a proxy many users share one source, and the gateway's requests need a route to go on from there.

// pathExtension is the option tag of RFC 3327, the one extension that is supported.
const pathExtension = "path"

var supported = sipnet.Header{Name: "Supported", Value: pathExtension}

// unsupported returns the extensions that a request requires and the gateway lacks, as a header's value.
func unsupported(r *Request) string {
	return strings.Join(slices.DeleteFunc(sipnet.List(r, "Require"), func(tag string) bool { return strings.EqualFold(tag, pathExtension) }), ", ")
}

// pathOf returns the proxies that a REGISTER names, nearest first, as one header value.
func pathOf(r *Request) (string, error) {
	hops, err := sipnet.Addresses(r, "Path")
	if err != nil {
		return "", err
	}
	var texts []string
	for _, hop := range hops {
		texts = append(texts, hop.Text)
	}
	path := strings.Join(texts, ", ")
	if len(path) > maxHeaderValue {
		return "", sipnet.Refuse(sip.StatusBadRequest, "Path is longer than %d bytes", maxHeaderValue)
	}
	return path, nil
}

// withRoute adds a Route to headers, if there is one.
func withRoute(headers []sipnet.Header, route string) []sipnet.Header {
	if route == "" {
		return headers
	}
	return append(slices.Clip(headers), sipnet.Header{Name: "Route", Value: route})
}

// origin tells one handset from another, even behind a proxy.
type origin struct {
	peer sipnet.Peer
	hop  string // where the proxy had the request from; empty with no proxy
}

func originOf(r *sipnet.Request) origin {
	o := origin{peer: farEnd(r.Peer)}
	if via := sipnet.SecondVia(r); via != "" {
		received, _ := sipnet.Param(via, "received")
		port, _ := sipnet.Param(via, "rport")
		o.hop = sipnet.Printable(received + " " + port + " " + sipnet.Bare(via))
	}
	return o
}

// sender returns who seems to have sent a datagram, without parsing it.
func (s *Server) sender(from sipnet.Peer, datagram []byte) mc.UserID {
	_, rest, _ := bytes.Cut(datagram, []byte(`username="`))
	if name, _, found := bytes.Cut(rest, []byte(`"`)); found {
		if user := userNamed(string(name), s.realm); s.registrar.originOf(user).peer == farEnd(from) {
			return user
		}
	}
	return s.registrar.userAt(from)
}
