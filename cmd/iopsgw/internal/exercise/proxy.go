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
)

var (
	handsetPort   = regexp.MustCompile(`<connectivity [^>]*\bport="(\d+)"`)
	gatewayMedia  = regexp.MustCompile(`<discovery-response [^>]*\bmedia="([^"]+)"`)
	contentLength = regexp.MustCompile(`(?im)^(?:content-length|l) *: *(\d+)`)
)

// proxy stands between a handset and the gateway, so that an exercise can cut the handset off without notice.
// It relays SIP and packets from the handset's own address, and puts its port into the discovery.
type proxy struct {
	lost         atomic.Bool
	sip, packets relay
	running      sync.WaitGroup
}

// relay passes datagrams between two ends.
type relay struct {
	conn             *net.UDPConn
	handset, gateway atomic.Pointer[netip.AddrPort]
}

func openProxy(handset netip.Addr, server netip.AddrPort) (p *proxy, err error) {
	p = &proxy{}
	own := net.UDPAddrFromAddrPort(netip.AddrPortFrom(handset, 0))
	if p.sip.conn, err = net.ListenUDP("udp", own); err != nil {
		return nil, err
	}
	if p.packets.conn, err = net.ListenUDP("udp", own); err != nil {
		return nil, errors.Join(err, p.sip.conn.Close())
	}
	p.sip.gateway.Store(&server)
	p.running.Go(func() { p.sip.run(&p.lost, p.redirect) })
	p.running.Go(func() { p.packets.run(&p.lost, func(datagram []byte) []byte { return datagram }) })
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

func (r *relay) addr() netip.AddrPort { return r.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

func (r *relay) run(lost *atomic.Bool, edit func([]byte) []byte) {
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := r.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		to := r.gateway.Load()
		switch {
		case err != nil || to == nil || lost.Load():
			continue
		case from == *to:
			to = r.handset.Load()
		case from.Addr() == r.addr().Addr():
			r.handset.Store(&from)
		default:
			continue
		}
		if to != nil {
			_, _ = r.conn.WriteToUDPAddrPort(edit(buffer[:n]), *to) // a radio link may lose a datagram too
		}
	}
}
