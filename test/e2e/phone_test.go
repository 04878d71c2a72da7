package e2e

import (
	"bufio"
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/textproto"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/packet"
)

// phone is a handset made of literal text. It shares no SIP, digest or XML code with the product.
type phone struct {
	t        *testing.T
	user     string
	password string
	sha256   bool
	token    string   // in place of the password
	conn     net.Conn // connected, so it hears only the gateway's listening port
	stream   *bufio.Reader
	media    *net.UDPConn
	addr     netip.AddrPort // of media
	tunnel   netip.AddrPort

	nonce       string
	count, cseq int
	last        string    // the request last sent
	requests    []message // from the gateway, not yet taken
	seen        []string  // Vias of the gateway's requests
	bodies      []string  // all that the gateway sent
}

type message struct {
	raw, line string
	header    textproto.MIMEHeader
	body      string
}

func (g *gateway) phone(user, address, network string) *phone {
	g.t.Helper()
	ip := netip.MustParseAddr(address)
	p := &phone{t: g.t, user: user, password: "secret", tunnel: g.media}
	dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))}
	if network == "tcp" {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))
	}
	server := g.sip
	if server.Addr().IsUnspecified() {
		server = netip.AddrPortFrom(map[bool]netip.Addr{true: netip.MustParseAddr("127.0.0.1"), false: netip.IPv6Loopback()}[ip.Is4()], server.Port())
	}
	var err error
	p.conn, err = dialer.Dial(network, server.String())
	must(g.t, err)
	p.stream = bufio.NewReaderSize(p.conn, 1<<16)
	p.media, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
	must(g.t, err)
	p.addr = netip.AddrPortFrom(ip, p.media.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	g.t.Cleanup(func() { p.conn.Close(); p.media.Close() })
	return p
}

// discovered returns a phone that is registered, and discovered for MCPTT in the groups.
func (g *gateway) discovered(user, address string, groups ...string) *phone {
	g.t.Helper()
	p := g.phone(user, address, "udp")
	p.register()
	p.publish(`priority="false"`, refs("group", groups...)).want(g.t, 200)
	return p
}

func refs(element string, names ...string) (xml string) {
	for _, name := range names {
		xml += fmt.Sprintf(`<%s id="sip:%s@iops.example"/>`, element, name)
	}
	return xml
}

// text returns a request. A given header replaces the default one. Via and Contact are those of a handset behind a NAT.
func (p *phone) text(method, body string, headers ...string) string {
	p.cseq++
	self := "<sip:" + p.user + "@iops.example>"
	defaults := []string{
		fmt.Sprintf("Via: SIP/2.0/%s 192.0.2.1:9;branch=z9hG4bK%d", strings.ToUpper(p.conn.LocalAddr().Network()), p.cseq),
		"From: " + self + ";tag=near", "To: " + self, fmt.Sprintf("Call-ID: %s-%d", p.user, p.cseq),
		fmt.Sprintf("CSeq: %d %s", p.cseq, method), "Max-Forwards: 70", "Contact: <sip:" + p.user + "@192.0.2.1:9>",
		fmt.Sprint("Content-Length: ", len(body)),
	}
	if body != "" {
		defaults = append(defaults, "Content-Type: application/vnd.iopsgw+xml")
	}
	if p.token != "" {
		defaults = append(defaults, "Authorization: Bearer "+p.token)
	} else if p.nonce != "" {
		defaults = append(defaults, p.authorization(method))
	}
	for _, h := range headers {
		name, _, _ := strings.Cut(h, ":")
		defaults = slices.DeleteFunc(defaults, func(d string) bool { return strings.HasPrefix(d, name+":") })
	}
	return method + " sip:iops@iops.example SIP/2.0\r\n" + strings.Join(append(defaults, headers...), "\r\n") + "\r\n\r\n" + body
}

func (p *phone) authorization(method string) string {
	algorithm, hash := "MD5", func(s string) string { return fmt.Sprintf("%x", md5.Sum([]byte(s))) }
	if p.sha256 {
		algorithm, hash = "SHA-256", func(s string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(s))) }
	}
	p.count++
	response := hash(fmt.Sprintf("%s:%s:%08x:abc:auth:%s", hash(p.user+":iops.example:"+p.password), p.nonce, p.count, hash(method+":sip:iops@iops.example")))
	return fmt.Sprintf(`Authorization: Digest username="%s", realm="iops.example", nonce="%s", uri="sip:iops@iops.example", `+
		`qop=auth, nc=%08x, cnonce="abc", response="%s", algorithm=%s`, p.user, p.nonce, p.count, response, algorithm)
}

func (p *phone) write(text string) {
	p.t.Helper()
	_, err := io.WriteString(p.conn, text)
	must(p.t, err)
}

func (p *phone) read() (m message) {
	p.t.Helper()
	must(p.t, p.conn.SetReadDeadline(time.Now().Add(patience)))
	for !strings.HasSuffix(m.raw, "\r\n\r\n") {
		line, err := p.stream.ReadString('\n')
		must(p.t, err)
		m.raw += line
	}
	var head string
	var err error
	m.line, head, _ = strings.Cut(m.raw, "\r\n")
	m.header, err = textproto.NewReader(bufio.NewReader(strings.NewReader(head))).ReadMIMEHeader()
	must(p.t, err)
	length, err := strconv.Atoi(m.header.Get("Content-Length"))
	must(p.t, err)
	body := make([]byte, length)
	_, err = io.ReadFull(p.stream, body)
	must(p.t, err)
	m.body, m.raw = string(body), m.raw+string(body)
	if length > 0 {
		p.bodies = append(p.bodies, m.body)
	}
	return m
}

// sort keeps a request of the gateway for later, unless it is a retransmission, and reports whether m was one.
func (p *phone) sort(m message) (isRequest bool) {
	if strings.HasPrefix(m.line, "SIP/2.0 ") {
		return false
	}
	if via := m.header.Get("Via"); !slices.Contains(p.seen, via) {
		p.seen, p.requests = append(p.seen, via), append(p.requests, m)
	}
	return true
}

// send sends text, and returns the next response.
func (p *phone) send(text string) message {
	p.t.Helper()
	p.last = text
	p.write(text)
	for {
		if m := p.read(); !p.sort(m) {
			return m
		}
	}
}

var nonceIn = regexp.MustCompile(`nonce="([^"]+)"`)

// do sends a request, and once more if it is challenged.
func (p *phone) do(method, body string, headers ...string) message {
	p.t.Helper()
	res := p.send(p.text(method, body, headers...))
	if nonce := nonceIn.FindStringSubmatch(res.header.Get("WWW-Authenticate")); nonce != nil {
		p.nonce, p.count = nonce[1], 0
		res = p.send(p.text(method, body, headers...))
	}
	return res
}

func (p *phone) register() {
	p.t.Helper()
	p.do("REGISTER", "").want(p.t, 200)
}

func (p *phone) discoveryRequest(attributes, children string) string {
	if !strings.Contains(attributes, "service=") {
		attributes += ` service="mcptt" id="sip:` + p.user + `@iops.example"`
	}
	return fmt.Sprintf(`<discovery-request xmlns="urn:iopsgw:1" %s><connectivity address="%s" port="%d"/>%s</discovery-request>`,
		attributes, p.addr.Addr(), p.addr.Port(), children)
}

func (p *phone) publish(attributes, children string, headers ...string) message {
	p.t.Helper()
	return p.do("PUBLISH", p.discoveryRequest(attributes, children), append(headers, "Event: iops-discovery")...)
}

func (p *phone) subscribe(targets string, headers ...string) message {
	p.t.Helper()
	if targets != "" {
		targets = `<subscribe-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:` + p.user + `@iops.example">` + targets + `</subscribe-request>`
	}
	return p.do("SUBSCRIBE", targets, append(headers, "Event: iops-connectivity")...)
}

// dialog returns the headers of a request in the dialog that res made.
func (m message) dialog(more ...string) []string {
	return append(more, "To: "+m.header.Get("To"), "Call-ID: "+m.header.Get("Call-ID"))
}

// request returns the gateway's next request, unanswered.
func (p *phone) request() (m message) {
	p.t.Helper()
	for len(p.requests) == 0 {
		p.sort(p.read())
	}
	m, p.requests = p.requests[0], p.requests[1:]
	return m
}

func (p *phone) answer(m message, status, body string) {
	p.t.Helper()
	text := "SIP/2.0 " + status + "\r\n"
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		text += name + ": " + m.header.Get(name) + "\r\n"
	}
	p.write(fmt.Sprintf("%sContent-Type: application/vnd.iopsgw+xml\r\nContent-Length: %d\r\n\r\n%s", text, len(body), body))
}

// expect takes the gateway's next request, checks that it holds the parts, and answers 200.
func (p *phone) expect(parts ...string) message {
	p.t.Helper()
	m := p.request()
	if !holdsAll(m.raw, parts) {
		p.t.Fatalf("%s expected %q in:\n%s", p.user, parts, m.raw)
	}
	p.answer(m, "200 OK", "")
	return m
}

// want checks a response's status, and that it holds the parts.
func (m message) want(t *testing.T, status int, parts ...string) message {
	t.Helper()
	if !strings.HasPrefix(m.line, fmt.Sprintf("SIP/2.0 %d ", status)) || !holdsAll(m.raw, parts) {
		t.Fatalf("want %d with %q, got:\n%s", status, parts, m.raw)
	}
	return m
}

// transmit tunnels a packet from the phone's own address, and returns its bytes.
func (p *phone) transmit(to string, payload []byte) []byte {
	p.t.Helper()
	dst := netip.MustParseAddrPort(to)
	whole, err := packet.Packet{Src: netip.AddrPortFrom(p.addr.Addr(), dst.Port()), Dst: dst, Payload: payload}.AppendBinary(nil)
	must(p.t, err)
	p.transmitRaw(whole)
	return whole
}

func (p *phone) transmitRaw(datagram []byte) {
	p.t.Helper()
	_, err := p.media.WriteToUDPAddrPort(datagram, p.tunnel)
	must(p.t, err)
}

// receive returns the next datagram from the tunnel.
func (p *phone) receive() []byte {
	p.t.Helper()
	must(p.t, p.media.SetReadDeadline(time.Now().Add(patience)))
	buf := make([]byte, 1<<16)
	n, from, err := p.media.ReadFromUDPAddrPort(buf)
	must(p.t, err)
	if from != p.tunnel {
		p.t.Fatalf("a packet came from %s, not from the gateway", from)
	}
	return buf[:n]
}

// hears checks that these are the next datagrams. So a later packet shows that an earlier one never came.
func (p *phone) hears(datagrams ...[]byte) {
	p.t.Helper()
	for _, want := range datagrams {
		if got := p.receive(); !slices.Equal(got, want) {
			p.t.Fatalf("%s got\n%x\nwant\n%x", p.user, got, want)
		}
	}
}
