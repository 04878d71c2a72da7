package release

import (
	"bufio"
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/textproto"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/test/testenv"
)

const bearerAddress = "239.20.0.1:5080"

const fireVoice = "239.10.0.1:5000"

const fireField = "0215 7369703a6669726540696f70732e6578616d706c65 00"

const fireMap = "80cc000e 00000001 4d434d43" + fireField + "0106 00000100f110  000e 1200 000013d8 000013d8 ef140001"

type antenna struct {
	t *testing.T
	*net.UDPConn
}

func newAntenna(t *testing.T) antenna {
	lo, err := net.InterfaceByName("lo")
	must(t, err)
	conn, err := net.ListenMulticastUDP("udp4", lo, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(bearerAddress)))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return antenna{t, conn}
}

// hears checks that only subchannel control comes before a datagram that ends in want.
func (a antenna) hears(want []byte) {
	a.t.Helper()
	must(a.t, a.SetReadDeadline(time.Now().Add(patience)))
	for b := make([]byte, 2000); ; {
		n, err := a.Read(b)
		must(a.t, err)
		if bytes.HasSuffix(b[:n], want) {
			return
		}
		if n < 40 || string(b[36:40]) != "MCMC" || !bytes.Equal(b[16:20], []byte{239, 20, 0, 1}) {
			a.t.Fatalf("the bearer has\n%x\nwant\n%x", b[:n], want)
		}
	}
}

// voice sends RTP packet n to the fire group.
func (p *phone) voice(n int) []byte {
	return p.transmit(fireVoice, fmt.Appendf([]byte{0x80, 0, byte(n >> 8), byte(n), 0, 0, 0, 0, 0, 0, 0, 1}, "word %d", n))
}

const patience = 30 * time.Second

type gateway struct {
	t                 *testing.T
	isPrimary         bool // it is `iopsgw primary` instead
	dir               string
	sip, media, admin netip.AddrPort
	stop              func() // by SIGTERM, which must end it cleanly

	process *os.Process
	killed  bool
	mu      sync.Mutex
	lines   []string
	next    int           // the first line that no wait has passed
	grew    chan struct{} // closed and replaced at each line
}

func (g *gateway) start(env ...string) {
	g.t.Helper()
	g.lines, g.next, g.grew, g.killed = nil, 0, make(chan struct{}), false
	verb, ready := "serve", "gateway started"
	if g.isPrimary {
		verb, ready, env = "primary", "primary started", append(env, "IOPSGW_ADMIN_TOKEN="+primaryToken)
	}
	command := exec.Command(testenv.Binary(g.t), verb, "--config", filepath.Join(g.dir, "site.yaml"))
	command.Env = append(os.Environ(), env...)
	stderr, err := command.StderrPipe()
	must(g.t, err)
	must(g.t, command.Start())
	g.process = command.Process

	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			g.mu.Lock()
			g.lines = append(g.lines, lines.Text())
			close(g.grew)
			g.grew = make(chan struct{})
			g.mu.Unlock()
		}
	}()
	g.stop = sync.OnceFunc(func() {
		_ = command.Process.Signal(syscall.SIGTERM)
		killer := time.AfterFunc(patience, func() { _ = command.Process.Kill() })
		defer killer.Stop()
		<-ended
		if err := command.Wait(); err != nil && !g.killed {
			g.t.Errorf("iopsgw %s did not end cleanly: %v", verb, err)
		}
		if lines := g.logged(); g.t.Failed() {
			g.t.Logf("the end of the log of iopsgw %s:\n%s", verb, strings.Join(lines[max(0, len(lines)-80):], "\n"))
		}
	})
	g.t.Cleanup(g.stop)

	var started struct{ SIP, Media, Admin netip.AddrPort }
	must(g.t, json.Unmarshal([]byte(g.awaitLog(ready)), &started))
	g.sip, g.media, g.admin = started.SIP, started.Media, started.Admin
}

// awaitLog returns the next line of the log that holds all the parts.
func (g *gateway) awaitLog(parts ...string) string {
	g.t.Helper()
	for deadline := time.After(patience); ; {
		g.mu.Lock()
		lines, grew := g.lines, g.grew
		g.mu.Unlock()
		for ; g.next < len(lines); g.next++ {
			if line := lines[g.next]; holdsAll(line, parts) {
				g.next++
				return line
			}
		}
		select {
		case <-grew:
		case <-deadline:
			g.t.Fatalf("the log has no line with %q", parts)
		}
	}
}

// logged returns the lines so far that hold all the parts.
func (g *gateway) logged(parts ...string) []string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.lines), func(line string) bool { return !holdsAll(line, parts) })
}

func holdsAll(text string, parts []string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run runs a program to its end in dir, and returns its standard output.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	var stderr strings.Builder
	command.Dir, command.Stderr = dir, &stderr
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s\n%s", command, err, out, &stderr)
	}
	return string(out)
}

// dscp returns the mark on the next datagram.
func (p *phone) dscp() uint32 {
	p.t.Helper()
	must(p.t, p.media.SetReadDeadline(time.Now().Add(patience)))
	control := make([]byte, 64)
	_, n, _, _, err := p.media.ReadMsgUDP(make([]byte, 1<<16), control)
	must(p.t, err)
	messages, err := unix.ParseSocketControlMessage(control[:n])
	if err != nil || len(messages) != 1 {
		p.t.Fatalf("control messages: %v, %v", messages, err)
	}
	if mark := messages[0].Data; len(mark) == 4 {
		return binary.NativeEndian.Uint32(mark) >> 2
	}
	return uint32(messages[0].Data[0] >> 2)
}

func (p *phone) watchDSCP() *phone {
	raw, err := p.media.SyscallConn()
	must(p.t, err)
	level, option := unix.IPPROTO_IP, unix.IP_RECVTOS
	if p.addr.Addr().Is6() {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS
	}
	must(p.t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 1) }))
	must(p.t, err)
	return p
}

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

// sdsBytes is an SDS of one text payload to a group, written out as TS 24.282 15.1.7 has it.
func sdsBytes(t *testing.T, id byte, sender, text string) []byte {
	uri := func(name string) string { return fmt.Sprintf("%04x %x", len(name)+17, "sip:"+name+"@iops.example") }
	return testenv.Hex(t, fmt.Sprintf("15 07 006553f100 01 %s %s %s 7b %s 78 %04x 01 %x",
		strings.Repeat("11", 16), strings.Repeat(fmt.Sprintf("%02x", id), 16), uri(sender), uri("text"), len(text)+1, text))
}

const primaryToken = "a-token-for-the-primary-in-tests"

type primary struct{ *gateway }

// shows checks the answer to a GET.
func (p primary) shows(path, token string, status int, parts ...string) {
	p.t.Helper()
	request, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, fmt.Sprint("http://", p.admin, path), nil)
	must(p.t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	must(p.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if must(p.t, err); response.StatusCode != status || !holdsAll(string(text), parts) {
		p.t.Fatalf("%s: want %d with %q, got %s: %s", path, status, parts, response.Status, text)
	}
}

type posted struct{ key, text string }

type controlRoom struct {
	*httptest.Server
	status atomic.Int32
	posts  chan posted
}

func newControlRoom(t *testing.T) *controlRoom {
	c := &controlRoom{posts: make(chan posted, 1000)}
	c.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status := int(c.status.Load())
		if status == 0 {
			panic(http.ErrAbortHandler)
		}
		if r.URL.Path != "/reports" {
			t.Errorf("a redirect was followed to %s", r.URL)
		}
		if content, _ := io.ReadAll(r.Body); r.Method == http.MethodPost {
			c.posts <- posted{r.Header.Get("Idempotency-Key"), fmt.Sprintf("%s\n%s\n%s", r.Header.Get("Authorization"), r.Header.Get("Content-Type"), content)}
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	}))
	t.Cleanup(c.Close)
	return c
}

// expect returns the key of the next POST that holds all the parts.
func (c *controlRoom) expect(t *testing.T, parts ...string) {
	t.Helper()
	for deadline := time.After(patience); ; {
		select {
		case p := <-c.posts:
			if holdsAll(p.text, parts) {
				return
			}
			t.Log("passed over", p.text)
		case <-deadline:
			t.Fatalf("no report holds %q", parts)
		}
	}
}
