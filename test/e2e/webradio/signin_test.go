package webradio

import (
	"crypto/tls"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestFromInitToARadioOnTheAir(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Shell("iopsgw init; stat -c %a ca.key; grep 127.0.0.1:8443 site.yaml", true, "600")
	g.Start("IOPSGW_LOG_FORMAT=json", "IOPSGW_SIP_LISTEN=127.0.0.1:0", "IOPSGW_MEDIA_LISTEN=127.0.0.1:0", "IOPSGW_ADMIN_LISTEN=127.0.0.1:0", "IOPSGW_RADIO_LISTEN=127.0.0.1:0")
	s := siteOf(g)
	g.Shell("iopsgw invite engin1", false, `did you mean "engine1"`)
	g.Shell("iopsgw invite engine1 --minutes 2000", false, "1 to 1440 minutes")
	g.Shell("iopsgw invite --agency ems", true, "medic1", "medic2")
	printed := g.Shell("iopsgw invite engine1", true, "works once, within 15 minutes", strings.Replace(s.origin, "https", "http", 1)+"/ca.crt")
	url := regexp.MustCompile(`https://\S+#code=(\S+)`).FindStringSubmatch(printed)

	// As typed with gloves on.
	p, typed := s.newPhone(), strings.NewReplacer("-", " ", "0", "o", "1", "l").Replace(strings.ToLower(url[1]))
	for range 2 { // the first answer may be lost
		if answer, err := p.SignIn(e2e.Context(t), typed); err != nil || !strings.Contains(answer, `{"user":"engine1","replaces":false}`) {
			t.Fatalf("got %s and %v", answer, err)
		}
	}
	s.newPhone().codeIsRefused(url[1])
	p.switchOn()
	g.Shell("iopsgw users --state present; iopsgw export", true, "engine1", "browser-signed-in", "invite")
	g.Shell("grep -r -e "+url[1]+" -e "+strings.ReplaceAll(url[1], "-", "")+" -e "+p.Token+" state", false)

	t.Run("another program reads the QR code", func(t *testing.T) {
		if read := e2e.Run(t, "", testenv.Program(t, "zbarimg"), "-q", "--raw", "--nodbus", picture(t, printed)); strings.TrimSpace(read) != url[0] {
			t.Errorf("it reads %q, not %q", read, url[0])
		}
	})
	t.Run("OpenSSL trusts the radio by the file from init", func(t *testing.T) {
		testenv.Program(t, "openssl")
		g.Shell("openssl s_client -CAfile ca.crt -verify_ip 127.0.0.1 -verify_return_error -x509_strict -connect "+strings.TrimPrefix(s.origin, "https://")+" </dev/null", true, "Verification: OK")
	})
}

// picture draws the block characters of some text as a dark terminal would.
func picture(t *testing.T, text string) string {
	const scale = 6
	lines := strings.Split(text, "\n")
	screen := image.NewGray(image.Rect(0, 0, 80*scale, 2*len(lines)*scale))
	for y := range screen.Rect.Dy() {
		line := []rune(lines[y/scale/2])
		for x := range min(screen.Rect.Dx(), len(line)*scale) {
			if r := line[x/scale]; r == '█' || r == []rune("▀▄")[y/scale%2] {
				screen.Set(x, y, color.White)
			}
		}
	}
	f, err := os.Create(filepath.Join(t.TempDir(), "screen.png"))
	e2e.Must(t, err)
	e2e.Must(t, errors.Join(png.Encode(f, screen), f.Close()))
	return f.Name()
}

func TestASiteWithOnlyDigestsOrNoPassword(t *testing.T) {
	t.Parallel()
	s := serve(t, e2e.Listeners+`
realm: iops.example
admin: {listen: "127.0.0.1:0"}
radio: {listen: "127.0.0.1:0"}
log: {format: json}
groups: [{id: fire}]
users:
  - {id: engine1, digests: {md5: 0123456789abcdef0123456789abcdef, sha256: 0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef}, groups: [fire]}
  - {id: engine2, groups: [fire]}
`, nil)
	first := s.onAir("engine1")
	s.onAir("engine2")
	first.sees(`"others":1`)
}

func TestTheOperatorEndsASession(t *testing.T) {
	t.Parallel()
	for want, act := range map[string]func(site){
		"has barred you":            func(s site) { s.API().Want("PUT /users/engine2/bar", "", 204) },
		"has removed this device":   func(s site) { s.API().Want("DELETE /users/engine2/registration", "", 204) },
		"password has been changed": func(s site) { s.HangUp(strings.Replace(withRadio, "id: engine2,", "id: engine2, password: other,", 1)) },
		"no longer on this site's":  func(s site) { s.HangUp(strings.Replace(withRadio, "id: engine2,", "id: engine9,", 1)) },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			s := serve(t, withRadio, nil)
			other, p, unused := s.onAir("engine1"), s.onAir("engine2"), s.invite("engine2")
			other.sees(`"others":1`)
			act(s)
			p.sees("end ", `"status":401`, want)
			other.sees(`"others":0`)
			p.isRefused("POST commands", `{"id": "1", "verb": "raise", "to": "`+fire+`"}`, "401", want)
			s.newPhone().codeIsRefused(unused.Code)
		})
	}
}

func TestASecondDeviceReplacesTheFirst(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio, nil)
	terminal := e2e.StartClient(t, s.ClientConfig("engine1", "127.0.1.1"))
	first := s.signedIn("engine1")
	e2e.Must(t, first.SwitchOn(t.Context()))
	first.sees("replaces your other one", `"on_air":true`)
	e2e.NextEvent(t, terminal, func(l client.Lost) bool {
		return strings.Contains(l.Cause.Error(), "has been switched on, and replaces this one")
	})
	s.Phone("engine1", "127.0.1.9", "udp").Do("REGISTER", "", "Contact: <sip:engine1@127.0.1.9>").Want(t, 403, "replaces this one")
	// The radio that was replaced can still call for help.
	e2e.Must(t, terminal.RaiseEmergency(e2e.FireGroup, nil))
	first.sees(`"own":true`, `"state":"confirmed"`)

	second := s.newPhone()
	if answer, err := second.SignIn(e2e.Context(t), s.invite("engine1").Code); err != nil || !strings.Contains(answer, `"replaces":true`) {
		t.Fatalf("got %s and %v", answer, err)
	}
	first.sees("end ", "Another device has signed in as you")
	second.switchOn()

	tab := s.newPhone()
	tab.Token = second.Token
	tab.switchOn()
	second.sees("end ", `"status":409`, "another tab")
	second.isRefused("GET events", "", "409")
	second.isRefused("GET events?take&began=-1", "", "409") // from an older page, and delivered late

	_, err := tab.Call(e2e.Context(t), "DELETE controls", "")
	e2e.Must(t, err)
	e2e.NextEvent(t, terminal, func(client.Discovered) bool { return true })
}

func TestSessionsAndTheCertificateOutlastACrash(t *testing.T) {
	t.Parallel()
	s := serve(t, withRadio+e2e.StateDir, nil)
	shown := func() string {
		conn, err := tls.Dial("tcp", strings.TrimPrefix(s.origin, "https://"), &tls.Config{InsecureSkipVerify: true})
		e2e.Must(t, err)
		defer conn.Close()
		return string(conn.ConnectionState().PeerCertificates[0].Raw)
	}
	p, changed, printed, before := s.onAir("engine1"), s.signedIn("engine2"), s.invite("medic1"), shown()
	s.Write("site.yaml", []byte(strings.Replace(withRadio, "id: engine2,", "id: engine2, password: other,", 1)+e2e.StateDir))
	s.Crash()
	if shown() != before {
		t.Error("a phone that clicked through the certificate's warning would have to again")
	}
	e2e.Must(t, p.SwitchOn(t.Context()))
	p.do(`"verb": "raise", "to": %q`, fire)
	p.sees(`"on_air":true`, `"notices":[]`, `"state":"confirmed"`)
	changed.isRefused("GET events", "", "401", "password has been changed")
	_, err := s.newPhone().SignIn(e2e.Context(t), printed.Code)
	e2e.Must(t, err)
}

func TestASuppliedCertificate(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Shell("iopsgw init other --address 192.0.2.1 --ue-network 192.0.2.0/24", true) // for its certificate
	config := e2e.Site + `radio: {listen: "127.0.0.1:0", tls: {cert: other/admin.crt, key: other/admin.key}, host: %s}`
	g.Write("site.yaml", fmt.Appendf(nil, config, "radio.iops.example"))
	g.Start()
	g.API().Want("GET /status", "", 200, "phones will show a warning for the radio's certificate at radio.iops.example")
	if made := g.API().Want("POST /invitations", `{"users": ["engine1"]}`, 200, `"url":"https://radio.iops.example:`); strings.Contains(made, "authority") {
		t.Errorf("there is no authority to install: %s", made)
	}
	g.Write("site.yaml", []byte(e2e.Site+`radio: {listen: "127.0.0.1:0", ca: {cert: other/admin.crt, key: other/admin.key}, host: "https://x"}`))
	g.Shell("iopsgw check -c site.yaml", false, "is not an authority's certificate", "no port and no https://")
}

func TestBadRequests(t *testing.T) {
	t.Parallel()
	e2e.Serve(t, e2e.Site, nil).API().Want("POST /invitations", `{"users": ["engine1"]}`, 409, "the browser radio is off")
	s := serve(t, withRadio, nil)
	s.API().As("viewer", "read-only").Want("POST /invitations", `{"users": ["engine1"]}`, 403)
	s.API().Want("PUT /users/medic1/bar", "", 204)
	s.API().Want("POST /invitations", `{"users": ["medic1"]}`, 422, "is barred")
	s.newPhone().isRefused("GET events", "", "401", "does not know this device")
	s.newPhone().isRefused("POST session", `{"code": "`+s.invite("engine2").Code+`", "token": "short"}`, "too short")

	p := s.onAir("engine1")
	p.isRefused("POST sound", `{"sdp": "v=0"}`, "422", "4 audio sections")
	p.isRefused("POST commands", `{"id": "1", "verb": "explode"}`, "422", "no command")
	p.isRefused("POST commands", `{"id": "2", "verb": "text", "to": "@engine2", "text": " "}`, "1 to 1000 characters")
	p.isRefused("POST commands", `{"id": "3", "verb": "raise", "to": "sip:ems@iops.example"}`, "422")
	p.isRefused("PUT controls", strings.Repeat(" ", 40_000)+"{}", "400", "too large")

	// A device that asks too often is refused, but never its emergency.
	for ctx := e2e.Context(t); ; {
		if _, err := p.Call(ctx, "POST sound", `{}`); ctx.Err() != nil {
			t.Fatal("it was never refused")
		} else if strings.Contains(err.Error(), "429") {
			break
		}
	}
	p.do(`"verb": "raise", "to": %q`, fire)
}
