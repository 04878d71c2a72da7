//go:build linux

package rig

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Realm and Password are those of every handset of a pool.
const (
	Realm    = "iops.example"
	Password = "secret"
)

const handsetsPerSocket = 50

// Pool is handsets that speak SIP as literal text over a few UDP sockets.
type Pool struct {
	Handsets []*Handset
	// Transactions counts final responses, challenges included. Busy counts the 503s among them.
	Transactions, Busy, Retransmissions atomic.Int64

	sockets []*net.UDPConn
}

// Handset is user "unitN". It makes one request at a time.
type Handset struct {
	N int
	// Others is the count in the last group notification, and -1 before the first.
	Others, Notifications atomic.Int64

	pool    *Pool
	socket  *net.UDPConn
	answers chan string

	mu          sync.Mutex
	nonce, qop  string
	count, cseq int
	tag         string // of the publication
	dialog      string // the To header of the subscription
}

// Site returns the users and groups of a config for a pool. Handset n is in the group that groupOf gives.
func Site(handsets, groups int, groupOf func(n int) int) string {
	var b strings.Builder
	fmt.Fprintf(&b, "realm: %s\ngroups:\n", Realm)
	for g := range groups {
		fmt.Fprintf(&b, "  - {id: %q, service: mcptt, address: %s}\n", GroupID(g), GroupAddress(g))
	}
	b.WriteString("users:\n")
	for n := range handsets {
		fmt.Fprintf(&b, "  - {id: unit%d, password: %s, agency: fire, mcptt_id: %q, groups: [%q], may_request_priority: true}\n",
			n, Password, ServiceID(n), GroupID(groupOf(n)))
	}
	return b.String()
}

// ServiceID returns the MCPTT ID of handset n.
func ServiceID(n int) string { return fmt.Sprintf("sip:unit%d@%s", n, Realm) }

// GroupID returns the ID of group g.
func GroupID(g int) string { return fmt.Sprintf("sip:group%d@%s", g, Realm) }

// GroupAddress returns the address of group g.
func GroupAddress(g int) netip.Addr {
	return netip.AddrFrom4([4]byte{239, 10, byte(g / 250), byte(1 + g%250)})
}

// NewPool opens the sockets of that many handsets.
func NewPool(server netip.AddrPort, size int) (*Pool, error) {
	c := &Pool{}
	for n := range size {
		if n%handsetsPerSocket == 0 {
			socket, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server))
			if err != nil {
				c.Close()
				return nil, err
			}
			c.sockets = append(c.sockets, socket)
		}
		h := &Handset{N: n, pool: c, socket: c.sockets[len(c.sockets)-1], answers: make(chan string, 4)}
		h.Others.Store(-1)
		c.Handsets = append(c.Handsets, h)
	}
	for _, socket := range c.sockets {
		go c.read(socket)
	}
	return c, nil
}

// Close closes the sockets.
func (c *Pool) Close() {
	for _, socket := range c.sockets {
		socket.Close()
	}
}

// Each calls f for every handset, that many at a time, and returns the first error.
func (c *Pool) Each(atOnce int, f func(*Handset) error) error {
	var running sync.WaitGroup
	var next atomic.Int64
	var first atomic.Pointer[error]
	for range atOnce {
		running.Go(func() {
			for n := next.Add(1); n <= int64(len(c.Handsets)) && first.Load() == nil; n = next.Add(1) {
				if err := f(c.Handsets[n-1]); err != nil {
					first.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	if running.Wait(); first.Load() != nil {
		return *first.Load()
	}
	return nil
}

// between returns what follows the first start in text, up to end.
func between(text, start, end string) string {
	_, rest, _ := strings.Cut(text, start)
	value, _, _ := strings.Cut(rest, end)
	return value
}

func (c *Pool) read(socket *net.UDPConn) {
	buf := make([]byte, 4096)
	for {
		n, err := socket.Read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		message := string(buf[:n])
		user, err := strconv.Atoi(between(message, "<sip:unit", "@"))
		if err != nil || user >= len(c.Handsets) {
			continue
		}
		h := c.Handsets[user]
		if strings.HasPrefix(message, "SIP/2.0 ") {
			select {
			case h.answers <- message:
			default:
			}
			continue
		}
		if others, err := strconv.Atoi(between(message, `others="`, `"`)); err == nil {
			h.Others.Store(int64(others))
			h.Notifications.Add(1)
		}
		answer := bytes.NewBufferString("SIP/2.0 200 OK")
		for _, name := range []string{"\r\nVia: ", "\r\nFrom: ", "\r\nTo: ", "\r\nCall-ID: ", "\r\nCSeq: "} {
			answer.WriteString(name + between(message, name, "\r\n"))
		}
		answer.WriteString("\r\nContent-Length: 0\r\n\r\n")
		_, _ = socket.Write(answer.Bytes())
	}
}

// Register registers, after a challenge if there has been none.
func (h *Handset) Register() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	_, err := h.do("REGISTER", h.self(), "Expires: 3600\r\n", "")
	return err
}

// ForgetNonce makes the next request start with a challenge.
func (h *Handset) ForgetNonce() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.nonce = ""
}

// Discover publishes the handset's address and group. With port 0 it is routed.
func (h *Handset) Discover(at netip.AddrPort, group int, priority bool) error {
	port := ""
	if at.Port() != 0 {
		port = fmt.Sprintf(` port="%d"`, at.Port())
	}
	return h.Publish("iops-discovery", "application/vnd.iopsgw+xml", fmt.Sprintf(
		`<discovery-request xmlns="urn:iopsgw:1" service="mcptt" id="%s" priority="%t"><connectivity address="%s"%s/><group id="%s" address="%s"/></discovery-request>`,
		ServiceID(h.N), priority, at.Addr(), port, GroupID(group), GroupAddress(group)))
}

// Publish publishes a body, or with none refreshes the last publication.
func (h *Handset) Publish(event, contentType, body string) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	headers := "Event: " + event + "\r\nExpires: 3600\r\n"
	if body == "" {
		headers += "SIP-If-Match: " + h.tag + "\r\n"
	} else {
		headers += "Content-Type: " + contentType + "\r\n"
	}
	res, err := h.do("PUBLISH", h.self(), headers, body)
	h.tag = between(res, "SIP-ETag: ", "\r\n")
	return err
}

// Subscribe watches a group, in a dialog that it makes or refreshes.
func (h *Handset) Subscribe(group int) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	to, headers, body := h.dialog, "Event: iops-connectivity\r\nExpires: 3600\r\n", ""
	if to == "" {
		to, headers = "<sip:iops@"+Realm+">", headers+"Content-Type: application/vnd.iopsgw+xml\r\n"
		body = fmt.Sprintf(`<subscribe-request xmlns="urn:iopsgw:1" service="mcptt" id="%s"><group id="%s"/></subscribe-request>`, ServiceID(h.N), GroupID(group))
	}
	res, err := h.do("SUBSCRIBE", to, headers, body)
	h.dialog = between(res, "\r\nTo: ", "\r\n")
	return err
}

// Leave unregisters.
func (h *Handset) Leave() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.dialog = ""
	_, err := h.do("REGISTER", h.self(), "Expires: 0\r\n", "")
	return err
}

func (h *Handset) self() string { return "<" + ServiceID(h.N) + ">" }

// do gets a request its 200: through a challenge, and after waiting as a 503 asks.
func (h *Handset) do(method, to, headers, body string) (string, error) {
	for range 50 {
		res, err := h.transact(h.request(method, to, headers, body))
		if err != nil {
			return "", fmt.Errorf("unit%d: %s: %w", h.N, method, err)
		}
		switch res[len("SIP/2.0 "):][:3] {
		case "200":
			return res, nil
		case "401":
			h.nonce, h.qop, h.count = between(res, `nonce="`, `"`), between(res, `qop="`, `"`), 0
		case "503":
			h.pool.Busy.Add(1)
			seconds, _ := strconv.Atoi(between(res, "Retry-After: ", "\r\n"))
			time.Sleep(time.Duration(seconds) * time.Second)
		default:
			return "", fmt.Errorf("unit%d: %s: %s", h.N, method, res)
		}
	}
	return "", fmt.Errorf("unit%d: %s was put off 50 times", h.N, method)
}

func (h *Handset) request(method, to, headers, body string) string {
	uri := to[1:strings.IndexByte(to, '>')]
	if h.nonce != "" {
		hash := func(s string) string { return fmt.Sprintf("%x", md5.Sum([]byte(s))) }
		h.count++
		response := hash(fmt.Sprintf("%s:%s:%08x:c0ffee:%s:%s", hash(fmt.Sprintf("unit%d:%s:%s", h.N, Realm, Password)), h.nonce, h.count, h.qop, hash(method+":"+uri)))
		headers += fmt.Sprintf("Authorization: Digest username=\"unit%d\", realm=%q, nonce=%q, uri=%q, qop=%s, nc=%08x, cnonce=\"c0ffee\", response=%q, algorithm=MD5\r\n",
			h.N, Realm, h.nonce, uri, h.qop, h.count, response)
	}
	h.cseq++
	local := h.socket.LocalAddr()
	return fmt.Sprintf("%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;rport;branch=z9hG4bK%d.%d\r\nMax-Forwards: 70\r\nFrom: %s;tag=%d\r\nTo: %s\r\n"+
		"Call-ID: %s-%d\r\nCSeq: %d %s\r\nContact: <sip:unit%d@%s>\r\n%sContent-Length: %d\r\n\r\n%s",
		method, uri, local, h.N, h.cseq, h.self(), h.N, to, method, h.N, h.cseq, method, h.N, local, headers, len(body), body)
}

// transact repeats a request as RFC 3261 17.1.2 has it.
func (h *Handset) transact(request string) (string, error) {
	cseq, deadline := "\r\nCSeq: "+strconv.Itoa(h.cseq)+" ", time.Now().Add(32*time.Second)
	for wait := 500 * time.Millisecond; time.Now().Before(deadline); wait = min(2*wait, 4*time.Second) {
		_, _ = h.socket.Write([]byte(request))
		for timeout := time.After(wait); timeout != nil; {
			select {
			case res := <-h.answers:
				if strings.Contains(res, cseq) && !strings.HasPrefix(res, "SIP/2.0 1") {
					h.pool.Transactions.Add(1)
					return res, nil
				}
			case <-timeout:
				h.pool.Retransmissions.Add(1)
				timeout = nil
			}
		}
	}
	return "", errors.New("no answer")
}
