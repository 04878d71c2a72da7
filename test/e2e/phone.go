package e2e

import (
	"bufio"
	"cmp"
	"crypto/md5"
	"crypto/rand"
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
)

// Phone is a handset made of literal text. It shares no SIP, digest or XML code with the product.
type Phone struct {
	T        *testing.T
	User     string
	Login    string // the digest's user name, if it is not User
	Password string
	URI      string // of its requests, if that is not the gateway's own
	SHA256   bool
	Token    string   // in place of the password
	Conn     net.Conn // connected, so it hears only the gateway's listening port
	Stream   *bufio.Reader
	Media    *net.UDPConn
	Addr     netip.AddrPort // of media
	Tunnel   netip.AddrPort

	Nonce            string
	NonceCount, cseq int
	Last             string    // the request last sent
	Requests         []Message // from the gateway, not yet taken
	seen             []string  // Vias of the gateway's requests
	Bodies           []string  // all that the gateway sent
}

// Phone returns a phone at a local address, which speaks SIP over "udp" or "tcp". It has sent nothing yet.
func (g *Gateway) Phone(user, address, network string) *Phone {
	g.T.Helper()
	ip := netip.MustParseAddr(address)
	p := &Phone{T: g.T, User: user, Password: "secret", Tunnel: g.Media}
	dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))}
	if network == "tcp" {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))
	}
	server := g.SIP
	if server.Addr().IsUnspecified() {
		server = netip.AddrPortFrom(map[bool]netip.Addr{true: netip.MustParseAddr("127.0.0.1"), false: netip.IPv6Loopback()}[ip.Is4()], server.Port())
	}
	var err error
	p.Conn, err = dialer.Dial(network, server.String())
	Must(g.T, err)
	p.Stream = bufio.NewReaderSize(p.Conn, 1<<16)
	p.Media, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
	Must(g.T, err)
	p.Addr = netip.AddrPortFrom(ip, p.Media.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	g.T.Cleanup(func() { p.Conn.Close(); p.Media.Close() })
	return p
}

// Discovered returns a phone that is registered, and discovered for MCPTT in the groups.
func (g *Gateway) Discovered(user, address string, groups ...string) *Phone {
	g.T.Helper()
	p := g.Phone(user, address, "udp")
	p.Register()
	p.Publish(`priority="false"`, Refs("group", groups...)).Want(g.T, 200)
	return p
}

// Refs returns an XML element, such as "user" or "group", for each name in the realm.
func Refs(element string, names ...string) (xml string) {
	for _, name := range names {
		xml += fmt.Sprintf(`<%s id="sip:%s@iops.example"/>`, element, name)
	}
	return xml
}

// Text returns a request. A given header replaces the default one. Via and Contact are those of a handset behind a NAT.
func (p *Phone) Text(method, body string, headers ...string) string {
	p.cseq++
	self := "<sip:" + p.User + "@iops.example>"
	defaults := []string{
		fmt.Sprintf("Via: SIP/2.0/%s 192.0.2.1:9;branch=z9hG4bK%s", strings.ToUpper(p.Conn.LocalAddr().Network()), rand.Text()),
		"From: " + self + ";tag=near", "To: " + self, fmt.Sprintf("Call-ID: %s-%d", p.User, p.cseq),
		fmt.Sprintf("CSeq: %d %s", p.cseq, method), "Max-Forwards: 70", "Contact: <sip:" + p.User + "@192.0.2.1:9>",
		fmt.Sprint("Content-Length: ", len(body)),
	}
	if body != "" {
		defaults = append(defaults, "Content-Type: application/vnd.iopsgw+xml")
	}
	if p.Token != "" {
		defaults = append(defaults, "Authorization: Bearer "+p.Token)
	} else if p.Nonce != "" {
		defaults = append(defaults, p.authorization(method))
	}
	for _, h := range headers {
		name, _, _ := strings.Cut(h, ":")
		defaults = slices.DeleteFunc(defaults, func(d string) bool { return strings.HasPrefix(d, name+":") })
	}
	return method + " " + p.uri() + " SIP/2.0\r\n" + strings.Join(append(defaults, headers...), "\r\n") + "\r\n\r\n" + body
}

func (p *Phone) uri() string { return cmp.Or(p.URI, "sip:iops@iops.example") }

func (p *Phone) authorization(method string) string {
	algorithm, hash := "MD5", func(s string) string { return fmt.Sprintf("%x", md5.Sum([]byte(s))) }
	if p.SHA256 {
		algorithm, hash = "SHA-256", func(s string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(s))) }
	}
	p.NonceCount++
	login := cmp.Or(p.Login, p.User)
	response := hash(fmt.Sprintf("%s:%s:%08x:abc:auth:%s", hash(login+":iops.example:"+p.Password), p.Nonce, p.NonceCount, hash(method+":"+p.uri())))
	return fmt.Sprintf(`Authorization: Digest username="%s", realm="iops.example", nonce="%s", uri="%s", `+
		`qop=auth, nc=%08x, cnonce="abc", response="%s", algorithm=%s`, login, p.Nonce, p.uri(), p.NonceCount, response, algorithm)
}

// write sends text as it is.
func (p *Phone) write(text string) {
	p.T.Helper()
	_, err := io.WriteString(p.Conn, text)
	Must(p.T, err)
}

// read returns the next request or response.
func (p *Phone) read() (m Message) {
	p.T.Helper()
	Must(p.T, p.Conn.SetReadDeadline(time.Now().Add(Patience)))
	for !strings.HasSuffix(m.Raw, "\r\n\r\n") {
		line, err := p.Stream.ReadString('\n')
		Must(p.T, err)
		m.Raw += line
	}
	var head string
	var err error
	m.Line, head, _ = strings.Cut(m.Raw, "\r\n")
	m.Header, err = textproto.NewReader(bufio.NewReader(strings.NewReader(head))).ReadMIMEHeader()
	Must(p.T, err)
	length, err := strconv.Atoi(m.Header.Get("Content-Length"))
	Must(p.T, err)
	body := make([]byte, length)
	_, err = io.ReadFull(p.Stream, body)
	Must(p.T, err)
	m.Body, m.Raw = string(body), m.Raw+string(body)
	if length > 0 {
		p.Bodies = append(p.Bodies, m.Body)
	}
	return m
}

// sort keeps a request of the gateway for later, unless it is a retransmission, and reports whether m was one.
func (p *Phone) sort(m Message) (isRequest bool) {
	if strings.HasPrefix(m.Line, "SIP/2.0 ") {
		return false
	}
	if via := m.Header.Get("Via"); !slices.Contains(p.seen, via) {
		p.seen, p.Requests = append(p.seen, via), append(p.Requests, m)
	}
	return true
}

// Send sends text, and returns the next response.
func (p *Phone) Send(text string) Message {
	p.T.Helper()
	p.Last = text
	p.write(text)
	for {
		if m := p.read(); !p.sort(m) {
			return m
		}
	}
}

// NonceIn finds the nonce of a digest challenge.
var NonceIn = regexp.MustCompile(`nonce="([^"]+)"`)

// Do sends a request, and once more if it is challenged.
func (p *Phone) Do(method, body string, headers ...string) Message {
	p.T.Helper()
	res := p.Send(p.Text(method, body, headers...))
	if nonce := NonceIn.FindStringSubmatch(res.Header.Get("WWW-Authenticate")); nonce != nil {
		p.Nonce, p.NonceCount = nonce[1], 0
		res = p.Send(p.Text(method, body, headers...))
	}
	return res
}

// Register registers the phone, which must succeed.
func (p *Phone) Register() {
	p.T.Helper()
	p.Do("REGISTER", "").Want(p.T, 200)
}

// DiscoveryRequest returns the body of a PUBLISH. The service is MCPTT unless the attributes name one.
func (p *Phone) DiscoveryRequest(attributes, children string) string {
	if !strings.Contains(attributes, "service=") {
		attributes += ` service="mcptt" id="sip:` + p.User + `@iops.example"`
	}
	return fmt.Sprintf(`<discovery-request xmlns="urn:iopsgw:1" %s><connectivity address="%s" port="%d"/>%s</discovery-request>`,
		attributes, p.Addr.Addr(), p.Addr.Port(), children)
}

// Publish sends a discovery request, and returns the response.
func (p *Phone) Publish(attributes, children string, headers ...string) Message {
	p.T.Helper()
	return p.Do("PUBLISH", p.DiscoveryRequest(attributes, children), append(headers, "Event: iops-discovery")...)
}

// Subscribe subscribes to the targets, which Refs makes. With none, the request has no body.
func (p *Phone) Subscribe(targets string, headers ...string) Message {
	p.T.Helper()
	if targets != "" {
		targets = `<subscribe-request xmlns="urn:iopsgw:1" service="mcptt" id="sip:` + p.User + `@iops.example">` + targets + `</subscribe-request>`
	}
	return p.Do("SUBSCRIBE", targets, append(headers, "Event: iops-connectivity")...)
}

// Request returns the gateway's next request, unanswered.
func (p *Phone) Request() (m Message) {
	p.T.Helper()
	for len(p.Requests) == 0 {
		p.sort(p.read())
	}
	m, p.Requests = p.Requests[0], p.Requests[1:]
	return m
}

// Answer responds to a request of the gateway, with a status such as "200 OK".
func (p *Phone) Answer(m Message, status, body string) {
	p.T.Helper()
	text := "SIP/2.0 " + status + "\r\n"
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		text += name + ": " + strings.Join(m.Header.Values(name), ", ") + "\r\n"
	}
	p.write(fmt.Sprintf("%sContent-Type: application/vnd.iopsgw+xml\r\nContent-Length: %d\r\n\r\n%s", text, len(body), body))
}

// Expect takes the gateway's next request, checks that it holds the parts, and answers 200.
func (p *Phone) Expect(parts ...string) Message {
	p.T.Helper()
	m := p.Request()
	if !HoldsAll(m.Raw, parts) {
		p.T.Fatalf("%s expected %q in:\n%s", p.User, parts, m.Raw)
	}
	p.Answer(m, "200 OK", "")
	return m
}

// Message is a SIP request or response that a phone received.
type Message struct {
	Raw, Line string
	Header    textproto.MIMEHeader
	Body      string
}

// Dialog returns the headers of a request in the dialog that this response made.
func (m Message) Dialog(more ...string) []string {
	return append(more, "To: "+m.Header.Get("To"), "Call-ID: "+m.Header.Get("Call-ID"))
}

// Want checks a response's status, and that it holds the parts.
func (m Message) Want(t *testing.T, status int, parts ...string) Message {
	t.Helper()
	if !strings.HasPrefix(m.Line, fmt.Sprintf("SIP/2.0 %d ", status)) || !HoldsAll(m.Raw, parts) {
		t.Fatalf("want %d with %q, got:\n%s", status, parts, m.Raw)
	}
	return m
}
