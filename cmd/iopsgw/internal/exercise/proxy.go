package exercise

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

var (
	handsetPort   = regexp.MustCompile(`<connectivity [^>]*\bport="(\d+)"`)
	gatewayMedia  = regexp.MustCompile(`<discovery-response [^>]*\bmedia="([^"]+)"`)
	contentLength = regexp.MustCompile(`(?im)^(?:content-length|l) *: *(\d+)`)
)

// proxy stands between a handset and the gateway, so that an exercise can give it a poor link, or cut it off without notice.
// It relays SIP and packets from the handset's own address, and puts its port into the discovery.
type proxy struct {
	lost         atomic.Bool
	sip, packets relay
	running      sync.WaitGroup
}

// openProxy tells onLoss of each packet that the link loses.
func openProxy(name string, handset netip.Addr, server netip.AddrPort, link Link, onLoss func([]byte)) (p *proxy, err error) {
	p = &proxy{}
	own := net.UDPAddrFromAddrPort(netip.AddrPortFrom(handset, 0))
	if p.sip.conn, err = net.ListenUDP("udp", own); err != nil {
		return nil, err
	}
	if p.packets.conn, err = net.ListenUDP("udp", own); err != nil {
		return nil, errors.Join(err, p.sip.conn.Close())
	}
	p.sip.gateway.Store(&server)
	p.sip.edit, p.packets.onLoss = p.redirect, onLoss
	began := time.Now()
	for traffic, r := range map[string]*relay{"sip": &p.sip, "packets": &p.packets} {
		r.up, r.down, r.began = link.hop(name, traffic+" up"), link.hop(name, traffic+" down"), began
		p.running.Go(func() { r.run(&p.lost) })
	}
	return p, nil
}

func (p *proxy) server() netip.AddrPort { return p.sip.addr() }

func (p *proxy) close() {
	_, _ = p.sip.conn.Close(), p.packets.conn.Close()
	p.running.Wait()
}

// redirect takes the two ends of the tunnel from a SIP message, and puts the relay in their place.
func (p *proxy) redirect(message []byte) []byte {
	head, body, _ := bytes.Cut(message, []byte("\r\n\r\n"))
	own := p.packets.addr()
	if edited, port := replace(body, handsetPort, strconv.Itoa(int(own.Port()))); port != "" {
		n, _ := strconv.ParseUint(port, 10, 16)
		p.packets.handset.Store(new(netip.AddrPortFrom(own.Addr(), uint16(n))))
		body = edited
	} else if edited, media := replace(body, gatewayMedia, own.String()); media != "" {
		if gateway, err := netip.ParseAddrPort(media); err == nil {
			p.packets.gateway.Store(&gateway)
		}
		body = edited
	} else {
		return message
	}
	head, _ = replace(head, contentLength, strconv.Itoa(len(body)))
	return fmt.Appendf(nil, "%s\r\n\r\n%s", head, body)
}

// replace returns text with another value for the pattern's group, and the old value.
func replace(text []byte, pattern *regexp.Regexp, value string) (edited []byte, old string) {
	at := pattern.FindSubmatchIndex(text)
	if at == nil {
		return text, ""
	}
	return fmt.Appendf(nil, "%s%s%s", text[:at[2]], value, text[at[3]:]), string(text[at[2]:at[3]])
}
