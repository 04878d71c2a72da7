package signing

import (
	"bytes"
	"crypto/ed25519"
	"os"
	"os/exec"
	"slices"
	"testing"

	"example.com/iopsgw/test/testenv"
)

var (
	private = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	public  = private.Public().(ed25519.PublicKey)
	module  = []byte("\x00asm\x01\x00\x00\x00")
)

func must(b []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return b
}

func FuzzVerify(f *testing.F) {
	signed := must(Sign(module, private))
	f.Add(signed)
	f.Add(module)
	f.Fuzz(func(t *testing.T, wasm []byte) {
		if err := Verify(wasm, []ed25519.PublicKey{public}); (err == nil) != bytes.Equal(wasm, signed) {
			t.Errorf("%x: %v", wasm, err)
		}
	})
}

func TestKeysAsText(t *testing.T) {
	if got, err := ParsePublicKey(FormatPublicKey(public) + "\n"); !public.Equal(got) {
		t.Errorf("the public key reads back as %x, %v", got, err)
	}
	if got, err := ParsePrivateKey(must(FormatPrivateKey(private))); !private.Equal(got) {
		t.Errorf("the private key reads back as %x, %v", got, err)
	}
	if _, err := ParsePublicKey("ed25519:AAAA"); err == nil {
		t.Error("three bytes pass for a public key")
	}
	if _, err := ParsePrivateKey([]byte(FormatPublicKey(public))); err == nil {
		t.Error("a public key passes for a private one")
	}
}

// The documented layout is enough to sign with other tools.
func TestOpenSSLSignsAlike(t *testing.T) {
	openssl := testenv.Program(t, "openssl")
	t.Chdir(t.TempDir())
	must(nil, os.WriteFile("key", must(FormatPrivateKey(private)), 0o600))
	must(nil, os.WriteFile("message", append([]byte("iopsgw plugin signature 1\x00"), module...), 0o600))
	signature := must(exec.CommandContext(t.Context(), openssl, "pkeyutl", "-sign", "-rawin", "-inkey", "key", "-in", "message").Output())
	want := slices.Concat(module, []byte{0, 114, 16}, []byte("iopsgw.signature"), []byte{1}, public, signature)
	if got := must(Sign(module, private)); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}
