package release

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// testdata/gateway-v1-core.tar.gz has what gateway-v1.tar.gz lacks. Its site has an LTE core and bearer tokens, and
// was killed during an emergency, with a plugin in shadow. Beside it are a radio's memory and the group keys.
// storeCoreSite wrote it with the first release. Never make it again.
func TestAGatewayOfFormat1WithACoreOpens(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() { openCoreSite(t, unpack(t, "gateway-v1-core.tar.gz")) })
}

const (
	// The site's clock was once far ahead, so only what it stored can make its Origin-State-Id rise.
	storedEpoch = 4_000_000_001
	// The tokens of two of its users were issued in this year, so only what it stored can expire an earlier token.
	agreedYear = 2090
)

func openCoreSite(t *testing.T, dir string) {
	g := &e2e.Gateway{T: t, Dir: dir}
	roots, core := writeCertificate(g), startCore(t, testenv.Binary(t))
	startWhole(g)
	defer g.Stop()

	g.RewindLog() // the sessions may end before the start is logged
	g.AwaitLog("QoS sessions from before the restart are gone", `"sessions":3`)
	core.awaitBytes(t, "the end of a stored session", 1, fmt.Appendf(nil, "af.iops.example;%d;", storedEpoch))
	originStateID := binary.BigEndian.AppendUint32(testenv.Hex(t, "00000116 4000000c"), storedEpoch+1)
	core.awaitBytes(t, "the next Origin-State-Id on MB2 and on Rx", 2, originStateID)

	registerByToken(g, roots, "engine3", agreedYear-2).Want(t, 401, "has expired")
	registerByToken(g, roots, "engine3", agreedYear).Want(t, 200)

	g.API().Want("GET /plugins", "", 200, `"shadow":{"name":"p"`)
	g.Shell("iopsgw plugin promote p", true)
	if read(t, filepath.Join(dir, "p.wasm")) != string(testenv.Plugin(t, "iops_subscribe_v1", "41 01")) {
		t.Error("the promoted module is not the one that was uploaded")
	}

	openControlRoom(t).Expect(t, `<emergency user="sip:engine1@iops.example" group="sip:fire@iops.example" start="`)

	key := regexp.MustCompile(`[0-9a-f]{64}`).FindString(read(t, filepath.Join(dir, "keys.yaml")))
	g.Shell("iopsgw provision engine1 --keys keys.yaml", true, "key:", key)

	// A radio reports only a site that it left within the hour.
	memory := read(t, filepath.Join(dir, "memory.json"))
	write(t, dir, "memory.json", regexp.MustCompile(`"left":".*?"`).ReplaceAllString(memory, `"left":"`+time.Now().Format(time.RFC3339)+`"`))
	g.Stop()
	p := e2e.Primary{Gateway: &e2e.Gateway{T: t, Dir: dir, IsPrimary: true}}
	p.Start()
	p.Shell("echo wait site-reported | iopsgw client --config engine3.yaml --away --memory memory.json --primary "+p.SIP.String(), true)
	p.Shows("/api/v1/systems", e2e.PrimaryToken, 200, `"plmn":"00101"`, `"lat":48.8584,"lon":2.2945`, `"cells":["0001a01"],"bands":["68"]`,
		`"groups":["sip:fire@iops.example"]`, `"unreachable":["engine1"]`)
}

// signer signs the site's tokens and its TLS certificate. It is made here, so the archive holds no private key.
var signer = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

// writeCertificate gives the site its keys, and returns the certificate to trust.
func writeCertificate(g *e2e.Gateway) *x509.CertPool {
	writePEM := func(name, kind string, der []byte, err error) []byte {
		e2e.Must(g.T, err)
		text := pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
		g.Write(name, text)
		return text
	}
	der, err := x509.MarshalPKCS8PrivateKey(signer)
	writePEM("key.pem", "PRIVATE KEY", der, err)
	template := &x509.Certificate{DNSNames: []string{"iops.example"}, NotAfter: time.Now().Add(time.Hour)}
	der, err = x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(writePEM("cert.pem", "CERTIFICATE", der, err))
	return roots
}

// registerByToken registers with a token that is issued at the start of a year, and lasts through it.
func registerByToken(g *e2e.Gateway, roots *x509.CertPool, user string, year int) e2e.Message {
	issued := time.Date(year, time.January, 1, 0, 0, 0, 0, time.UTC)
	claims, err := json.Marshal(map[string]any{"sub": user, "iat": issued.Unix(), "exp": issued.AddDate(1, 0, 0).Unix()})
	e2e.Must(g.T, err)
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode(claims)

	p := (&e2e.Gateway{T: g.T, SIP: netip.MustParseAddrPort("127.0.0.1:5061")}).Phone(user, "127.0.1.9", "tcp")
	p.Conn = tls.Client(p.Conn, &tls.Config{RootCAs: roots, ServerName: "iops.example"})
	p.Stream.Reset(p.Conn)
	p.Token = signed + "." + encode(ed25519.Sign(signer, []byte(signed)))
	return p.Send(p.Text("REGISTER", ""))
}

// core is the simulator, behind a relay that keeps what the gateway sends.
type core struct {
	mu   sync.Mutex
	sent []*bytes.Buffer // on each connection
}

func startCore(t *testing.T, iopsgw string) *core {
	const relay, simulator = "127.0.0.1:3868", "127.0.0.1:3869"
	command := exec.Command(iopsgw, "sim", "core", "--diameter", simulator)
	out, err := command.StdoutPipe()
	e2e.Must(t, err)
	e2e.Must(t, command.Start())
	t.Cleanup(func() {
		e2e.Must(t, command.Process.Signal(syscall.SIGTERM))
		e2e.Must(t, command.Wait())
	})
	_, err = out.Read(make([]byte, 1)) // it says that it is ready
	e2e.Must(t, err)

	listener, err := net.Listen("tcp", relay)
	e2e.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	c := new(core)
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go c.relay(near, simulator)
		}
	}()
	return c
}

func (c *core) relay(near net.Conn, simulator string) {
	defer near.Close()
	far, err := net.Dial("tcp", simulator)
	if err != nil {
		return // the gateway tries again
	}
	defer far.Close()
	go func() { _, _ = io.Copy(near, far) }()
	sent := new(bytes.Buffer)
	c.mu.Lock()
	c.sent = append(c.sent, sent)
	c.mu.Unlock()
	for chunk := make([]byte, 4096); err == nil; {
		var n int
		n, err = near.Read(chunk)
		c.mu.Lock()
		sent.Write(chunk[:n])
		c.mu.Unlock()
		_, _ = far.Write(chunk[:n])
	}
}

// awaitBytes waits until the gateway has sent the bytes on so many connections.
func (c *core) awaitBytes(t *testing.T, what string, connections int, want []byte) {
	t.Helper()
	await(t, what, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		lacks := func(sent *bytes.Buffer) bool { return !bytes.Contains(sent.Bytes(), want) }
		return len(slices.DeleteFunc(slices.Clone(c.sent), lacks)) >= connections
	})
}
