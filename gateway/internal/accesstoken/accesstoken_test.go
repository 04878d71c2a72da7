package accesstoken

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"example.com/iopsgw/sdk/mc"
)

func TestAWrongClockAloneLocksNobodyOut(t *testing.T) {
	const day = 24 * time.Hour
	issued := time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)
	claims := &Claims{Claims: jwt.Claims{IssuedAt: jwt.NewNumericDate(issued), NotBefore: jwt.NewNumericDate(issued), Expiry: jwt.NewNumericDate(issued.Add(7 * day))}}
	for name, c := range map[string]struct {
		clock, agreed, keys time.Time
		trusted, want       bool
	}{
		"in force":                            {clock: issued.Add(day), agreed: issued, want: true},
		"expired":                             {clock: issued.Add(8 * day), agreed: issued},
		"booted in 1970":                      {clock: time.Unix(0, 0), agreed: issued, want: true},
		"jumped by years":                     {clock: issued.AddDate(9, 0, 0), agreed: issued, keys: issued, want: true},
		"1970, and a later token was seen":    {clock: time.Unix(0, 0), agreed: issued.Add(8 * day)},
		"years old, by keys that are new":     {clock: issued.AddDate(3, 0, 1), agreed: issued, keys: issued.AddDate(3, 0, 0)},
		"keys written under a clock gone mad": {clock: issued.Add(day), agreed: issued, keys: issued.AddDate(9, 0, 0), want: true},
		"expired, and the first to be seen":   {clock: issued.Add(8 * day)},
		"in force, whatever others say":       {clock: issued.Add(day), agreed: issued.AddDate(9, 0, 0), want: true},
		"a trusted clock":                     {clock: issued.Add(day), trusted: true, want: true},
		"a trusted clock, years on":           {clock: issued.AddDate(9, 0, 0), trusted: true},
		"a trusted clock, too early":          {clock: issued.Add(-day), trusted: true},
	} {
		if v := (Verifier{TrustClock: c.trusted, provisioned: c.keys}); (v.CheckTime(claims, c.clock, c.agreed) == nil) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
}

func TestOneUsersTokensAreNoEvidence(t *testing.T) {
	var e Evidence
	for _, step := range []struct {
		user           mc.UserID
		issued, agreed int64
	}{
		{"engine1", 10, 0}, {"engine1", 20, 0}, {"engine2", 15, 15}, {"engine2", 30, 20},
		{"medic1", 1e9, 30}, {"medic1", 2e9, 30}, {"medic1", 50, 30}, {"engine1", 40, 40}, {"engine2", 5, 40},
	} {
		before := e.Agreed
		if moved := e.Add(step.user, time.Unix(step.issued, 0)); max(e.Agreed.Unix(), 0) != step.agreed || moved == e.Agreed.Equal(before) {
			t.Errorf("after %+v: %v, moved: %v", step, e.Agreed.Unix(), moved)
		}
	}
}

var (
	encode = base64.RawURLEncoding.EncodeToString
	issuer = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public = `"kty":"OKP","crv":"Ed25519","x":"` + encode(issuer.Public().(ed25519.PublicKey)) + `"`
)

func inPEM(key any) string {
	der, _ := x509.MarshalPKIXPublicKey(key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

// keyFiles gives the error that each must cause.
func keyFiles() map[string]string {
	agreement, _ := ecdh.X25519().NewPublicKey(make([]byte, 32))
	return map[string]string{
		inPEM(issuer.Public()):                                            "",
		`{"keys":[{"kty":"later"},null,{` + public + `}]}`:                "",
		inPEM(agreement):                                                  "not for EdDSA",
		`{"keys":[{"use":"enc",` + public + `}]}`:                         "no sound key",
		`{"keys":[{"kty":"oct","k":"c2VjcmV0"}]}`:                         "secret key",
		`{"keys":[{"d":"` + encode(issuer.Seed()) + `",` + public + `}]}`: "secret key",
		"-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n":  "PRIVATE KEY block is neither",
		`{` + public + `}`:                                                "expected a JWK set",
	}
}

func TestKeyFiles(t *testing.T) {
	for file, want := range keyFiles() {
		if keys, err := parseKeys([]byte(file)); want == "" && len(keys) != 1 || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: %d keys, %v", file, len(keys), err)
		}
	}
}

func sign(claims string) string {
	signed := encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode([]byte(claims))
	return signed + "." + encode(ed25519.Sign(issuer, []byte(signed)))
}

// Whatever keys are taken are public, and checking a token against them does no harm.
func FuzzKeys(f *testing.F) {
	for file := range keyFiles() {
		f.Add([]byte(file))
	}
	genuine := sign(`{"exp":1}`)
	f.Fuzz(func(t *testing.T, data []byte) {
		keys, err := parseKeys(data)
		if (err == nil) != (len(keys) > 0) {
			t.Errorf("%d keys, %v", len(keys), err)
		}
		for _, key := range keys {
			if !key.IsPublic() {
				t.Errorf("took a %T", key.Key)
			}
		}
		_, _ = (&Verifier{keys: keys}).Verify(genuine)
	})
}

// The input is tried as a token, which nobody signed, and as the claims of one that the issuer did.
func FuzzVerify(f *testing.F) {
	f.Add(`{"sub":"engine1","aud":["a","b"],"iat":1e9,"exp":2000000000.5,"mcptt_id":"sip:engine1@x"}`)
	f.Add(`{"exp":1,"mcptt_id":7}`)
	f.Add(encode([]byte(`{"alg":"none"}`)) + "." + encode([]byte(`{"exp":1}`)) + ".")
	f.Add(encode([]byte(`{"alg":"EdDSA"}`)) + "." + encode([]byte(`{"exp":1}`)) + "." + encode(make([]byte, ed25519.SignatureSize)))
	keys, _ := parseKeys([]byte(inPEM(issuer.Public())))
	v := Verifier{keys: keys}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := v.Verify(text); err == nil {
			t.Errorf("took %+v", c)
		}
		if c, err := v.Verify(sign(text)); err == nil {
			_ = v.CheckTime(c, time.Unix(1e9, 0), time.Time{})
		} else if text != "" && strings.Contains(err.Error(), "signed") {
			t.Errorf("a genuine token: %v", err)
		}
	})
}
