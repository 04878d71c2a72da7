package operator

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"embed"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"text/template"
	"time"

	"example.com/iopsgw/internal/siteca"
)

//go:embed starter
var starter embed.FS

// NewSite describes a site for Init.
type NewSite struct {
	Realm     string
	Address   netip.Addr   // the gateway's
	UENetwork netip.Prefix // if it is zero, the network of Address
	StateDir  string
}

// Listen returns the gateway's address with a port.
func (s NewSite) Listen(port uint16) netip.AddrPort { return netip.AddrPortFrom(s.Address, port) }

// Init writes a site with generated secrets, which only this user can read, and has check pass
// its config. It overwrites nothing, and with an error it leaves no file behind.
func Init(dir string, s NewSite, check func(config string) error) (names []string, err error) {
	if !s.UENetwork.IsValid() {
		if s.UENetwork = networkOf(s.Address); !s.UENetwork.IsValid() {
			return nil, fmt.Errorf("this machine does not have the address %v, so --ue-network is needed: "+
				"the network that handsets get their addresses from, such as 10.45.0.0/16", s.Address)
		}
	}
	files, err := s.files()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	for _, f := range files {
		path := filepath.Join(dir, f.name)
		if err = Save(path, func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(f.text)), nil }); err != nil {
			break
		}
		names = append(names, path)
	}
	if err == nil {
		if err = check(filepath.Join(dir, configName)); err != nil {
			// The first fault is the flag's. The rest follow from it, and the files that they point into are about to go.
			fault, _, _ := strings.Cut(err.Error(), "\n")
			err = errors.New(placeInFile.ReplaceAllString(fault, ""))
		}
	}
	if err != nil {
		for _, path := range names {
			os.Remove(path)
		}
		return nil, err
	}
	return names, nil
}

// networkOf returns the network that this machine has an address in, or the zero value.
func networkOf(addr netip.Addr) netip.Prefix {
	if addr.Is4() && addr.IsLoopback() {
		return netip.MustParsePrefix("127.0.0.0/8")
	}
	own, _ := net.InterfaceAddrs()
	for _, a := range own {
		if network, err := netip.ParsePrefix(a.String()); err == nil && network.Addr() == addr && !addr.IsLoopback() {
			return network.Masked()
		}
	}
	return netip.Prefix{}
}

var placeInFile = regexp.MustCompile(`^.*?:\d+:\d+: `)

type newFile struct{ name, text string }

func (s NewSite) files() (files []newFile, err error) {
	// Twenty characters of base 32 are 100 bits. The prefix keeps a spreadsheet from reading a number.
	password := func() string { return "pw" + strings.ToLower(rand.Text()[:20]) }
	templates := template.Must(template.New("").Funcs(template.FuncMap{"password": password}).ParseFS(starter, "starter/*"))
	for _, name := range []string{configName, "roster.csv"} {
		var text strings.Builder
		if err := templates.ExecuteTemplate(&text, name, s); err != nil {
			return nil, err
		}
		files = append(files, newFile{name, text.String()})
	}
	caCert, caKey, err := siteca.New(s.Realm, s.Address)
	if files = append(files, newFile{"ca.crt", string(caCert)}, newFile{"ca.key", string(caKey)}); err != nil || s.Address.IsLoopback() {
		return files, err
	}
	cert, key, err := selfSigned(s.Realm, s.Address)
	return append(files, newFile{"admin.crt", cert}, newFile{"admin.key", key}), err
}

// selfSigned makes a certificate that does not expire (RFC 5280 4.1.2.5), since a site's clock may be anywhere.
func selfSigned(name string, addr netip.Addr) (certPEM, keyPEM string, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", "", err
	}
	fields := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{addr.AsSlice()},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	cert, certErr := x509.CreateCertificate(rand.Reader, fields, fields, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})), errors.Join(certErr, keyErr)
}

// Save copies content to a new file that only this user can read. It opens the content only once it
// has the file, and leaves none if that fails. If the content breaks off, what came stays.
func Save(path string, open func() (io.ReadCloser, error)) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s is there already, and is left as it is", path)
	} else if err != nil {
		return err
	}
	content, err := open()
	if err != nil {
		return errors.Join(err, f.Close(), os.Remove(path))
	}
	defer content.Close()
	_, err = io.Copy(f, content)
	if err = errors.Join(err, f.Close()); err != nil {
		return fmt.Errorf("%s is incomplete: %w", path, err)
	}
	return nil
}
