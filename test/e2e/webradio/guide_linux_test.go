//go:build slow

package webradio

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pion/webrtc/v4"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/manual"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/webphone"
)

// A newcomer has a computer at the address that the README and the guide use, and two phones.
type newcomer struct {
	*manual.Reader
	home             string
	engine1, engine2 phone
}

func TestTheReadmeHasTwoPhonesTalking(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() { follow(t, "README.md") })
}

func TestTheGuideGoesFromAnEmptyFolderToAnExercise(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		n := follow(t, "docs/guide.md")
		n.engine2.sees(`"emergencies":[]`, "found safe")
		n.Type("grep 'found safe' ~/north/incident.csv && test -s ~/north.zip", "")
	})
}

// follow does what a page says. It fails unless one phone comes to hear the other.
func follow(t *testing.T, page string) *newcomer {
	testenv.IP(t, "address add 192.168.1.10/24 dev lo")
	home, binary := t.TempDir(), testenv.Binary(t)
	e2e.Must(t, os.Symlink(filepath.Dir(binary), filepath.Join(home, "bin")))
	n := &newcomer{Reader: &manual.Reader{T: t, Dir: home, Env: append(manual.Offline(binary), "HOME="+home)}, home: home}

	for _, b := range manual.Blocks(t, page) {
		switch {
		case b.Language == "yaml":
			e2e.Must(t, os.WriteFile(filepath.Join(n.Dir, "drill.yaml"), []byte(b.Text), 0o600))
		case b.Language != "sh":
		case strings.Contains(b.Text, "make "):
			checkBuilding(t, b.Text)
		case strings.Contains(b.Text, "iopsgw serve"):
			n.Serve(b.Text)
		case strings.Contains(b.Text, "iopsgw invite"):
			n.scanAndTalk(n.Type(b.Text, b.Shown))
		case strings.Contains(b.Text, "iopsgw acknowledge"):
			n.engine1.do(`"verb": "raise", "to": %q`, fire)
			n.engine2.sees(`"user":"engine1"`, `"state":"confirmed"`)
			fallthrough
		default:
			n.Type(b.Text, b.Shown)
		}
	}
	if n.engine1.Phone == nil {
		t.Fatal("the page invites nobody")
	}
	return n
}

// checkBuilding stands in for the steps that need the internet, or would run the tests again.
func checkBuilding(t *testing.T, script string) {
	root := testenv.Root(t)
	for _, target := range regexp.MustCompile(`(?m)^make (\S+)`).FindAllStringSubmatch(script, -1) {
		e2e.Run(t, root, testenv.Program(t, "make"), "--dry-run", target[1])
	}
	module, err := os.ReadFile(filepath.Join(root, "go.mod"))
	e2e.Must(t, err)
	if m := regexp.MustCompile(`/dl/go([\d.]+)\.linux`).FindStringSubmatch(script); m != nil && !bytes.Contains(module, []byte("\ngo "+m[1]+"\n")) {
		t.Errorf("the page fetches Go %s, which is not the version in go.mod", m[1])
	}
}

// scanAndTalk opens the two addresses that invite has printed.
func (n *newcomer) scanAndTalk(printed string) {
	t := n.T
	authority, err := os.ReadFile(filepath.Join(n.home, "north", "ca.crt"))
	e2e.Must(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	browser := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}

	addresses := regexp.MustCompile(`(https://192\.168\.1\.10:8443)/#code=(\S+)`).FindAllStringSubmatch(printed, -1)
	if len(addresses) != 2 {
		t.Fatalf("want two invitations:\n%s", printed)
	}
	for i, p := range []*phone{&n.engine1, &n.engine2} {
		*p = phone{t, webphone.New(addresses[i][1], browser)}
		_, err := p.SignIn(e2e.Context(t), addresses[i][2])
		e2e.Must(t, err)
		p.switchOn()
	}

	microphone, _ := n.engine1.connect(webrtc.NetworkTypeUDP4)
	_, heard := n.engine2.connect(webrtc.NetworkTypeUDP4)
	defer speak(t, microphone)()
	e2e.Must(t, n.engine1.Key(e2e.Context(t), 1, fire, true))
	hearsFrame(t, heard, func(payload []byte) bool { return bytes.Equal(payload, frameOf(30)) })
	e2e.Must(t, n.engine1.Key(e2e.Context(t), 1, fire, false))
}
