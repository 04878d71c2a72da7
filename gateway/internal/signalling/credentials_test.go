package signalling

import (
	"strings"
	"testing"
)

// The example of RFC 7616 3.9.1.
const mufasa = `username="Mufasa", realm="http-auth@example.org", uri="/dir/index.html", algorithm=SHA-256, ` +
	`nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", nc=00000001, cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", qop=auth, ` +
	`response="753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1", opaque="FQhe/qaU925kfnzjCev0ciny7QMkPqMAFRtzCUYo5tdS"`

func TestTheExampleOfRFC7616(t *testing.T) {
	c, err := parseCredentials(mufasa)
	if err != nil || c.count != 1 {
		t.Fatalf("%+v, %v", c, err)
	}
	for algorithm, want := range map[Algorithm]string{SHA256: c.response, MD5: "8ca523f5e9506fed4657c9700eebdbec"} {
		if got := algorithm.response(algorithm.hash(c.username, c.realm, "Circle of Life"), "GET", c); got != want {
			t.Errorf("%s: got %s, want %s", algorithm, got, want)
		}
	}
}

func FuzzParseCredentials(f *testing.F) {
	f.Add(mufasa)
	f.Add(`a\"b, c`)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = parseCredentials(text)
		quoted := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text)
		if c, err := parseCredentials(`Username = "` + quoted + `" ,qop=auth`); err != nil || c.username != text || c.qop != "auth" {
			t.Errorf("%+v, %v", c, err)
		}
	})
}
