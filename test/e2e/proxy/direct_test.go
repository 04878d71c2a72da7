package proxy

import (
	"bytes"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestAPathIsKeptUntilTheNextRegistration(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Discovered("engine1", "127.0.1.1")
	p.Send(p.Text("OPTIONS", "")).Want(t, 200, "Supported: path")
	const path = "<sip:near;lr>, <sip:a@middle;lr;ob>;x=1, <sip:far;lr>"
	p.Do("REGISTER", "", "Path: <sip:near;lr>,<sip:a@middle;lr;ob>;x=1", "path: <sip:far;lr>").Want(t, 200, "Path: "+path)
	p.Do("REGISTER", "", "Path: <sip:near").Want(t, 400, "the Path header holds no URI")
	p.Do("REGISTER", "", "Path: <sip:"+strings.Repeat("x", 512)+">").Want(t, 400, "Path is longer")
	g.API().Want("PUT /period", `{"seconds":60}`, 204)
	p.Expect("MESSAGE ", "Route: "+path)
	p.Subscribe(e2e.Refs("user", "engine2"), "Record-Route: <sip:dialog;lr>").Want(t, 200)
	p.Expect("NOTIFY ", "Route: <sip:dialog;lr>\r\n")

	p.Register()
	g.API().Want("PUT /period", `{"seconds":70}`, 204)
	if m := p.Expect("MESSAGE "); m.Header.Get("Route") != "" {
		t.Errorf("the old path is still used:\n%s", m.Raw)
	}
}

func TestADigestNameMayHaveTheRealm(t *testing.T) {
	t.Parallel()
	// The digest is from: printf ims@iops.example:iops.example:secret | md5sum
	g := e2e.Serve(t, e2e.Site+"  - {id: ims, digests: {md5: cce7989d91a51a8357bb03018f00f122}}", nil)
	for _, c := range []struct {
		user, login, password string
		sha256                bool
		want                  int
	}{
		{"engine1", "engine1@iops.example", "secret", false, 200},
		{"engine1", "engine1@IOPS.example", "secret", true, 200},
		{"ims", "ims@iops.example", "secret", false, 200},
		{"ims", "ims@iops.example", "", false, 401},
		{"engine1", "engine1@iops.example", "wrong", false, 401},
		{"engine1", "engine1@other.example", "secret", false, 401},
		{"nobody", "nobody@iops.example", "", false, 401},
		{"engine1", "engine2@iops.example", "secret", false, 403},
	} {
		p := g.Phone(c.user, "127.0.1.1", "udp")
		p.Login, p.Password, p.SHA256 = c.login, c.password, c.sha256
		p.Do("REGISTER", "").Want(t, c.want)
	}
}

func TestSTUNKeepAlivesAreAnswered(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	p := g.Phone("engine1", "127.0.1.1", "udp")
	const id = "2112a442 b7e7a701bc34d686fa87dfae" // the magic cookie and a transaction
	for _, message := range []string{
		"0011 0000 2112a442 000000000000000000000001",                    // an indication
		"0001 0008 2112a442 000000000000000000000002",                    // cut short
		"0001 0008 2112a442 000000000000000000000003 8028 0004 00000000", // a wrong fingerprint
		"0001 0000" + id,
	} {
		_, err := p.Conn.Write(testenv.Hex(t, message))
		e2e.Must(t, err)
	}
	got := make([]byte, 100)
	e2e.Must(t, p.Conn.SetReadDeadline(time.Now().Add(e2e.Patience)))
	n, err := p.Conn.Read(got)
	e2e.Must(t, err)
	port := p.Conn.LocalAddr().(*net.UDPAddr).Port
	if want := testenv.Hex(t, fmt.Sprintf("0101 000c %s 0020 0008 0001 %04x %08x", id, port^0x2112, 0x7f000101^0x2112a442)); !bytes.Equal(got[:n], want) {
		t.Errorf("got %x, want %x", got[:n], want)
	}
	p.Register()
	if g.Stop(); len(g.Logged("malformed")) > 0 {
		t.Errorf("the log says %s", g.Logged("malformed"))
	}
}
