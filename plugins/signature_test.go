package plugins

import (
	"bytes"
	"crypto/ed25519"
	"os"
	"os/exec"
	"testing"
	"testing/fstest"

	"example.com/iopsgw/internal/testenv"
	"example.com/iopsgw/sdk/mc"
)

func keyPair(seed byte) (ed25519.PublicKey, ed25519.PrivateKey) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return private.Public().(ed25519.PublicKey), private
}

func TestOnlyTrustedModulesRun(t *testing.T) {
	public, private := keyPair(1)
	_, stranger := keyPair(2)
	s := newSite(t).withState().with(Spec{Name: "p", Shadow: "next.wasm"}, "priority=one")
	s.opts.TrustedKeys = []ed25519.PublicKey{public}
	s.opts.Builtin = fstest.MapFS{"stock.wasm": {Data: rules(t, "priority=none")}}
	s.specs = append(s.specs, Spec{Name: "stock", Path: "builtin:stock"})
	contains(t, Check(s.specs, s.opts), "it is not signed")

	s.write("p.wasm", must(Sign(rules(t, "priority=one"), private)))
	s.start()
	next := rules(t, "priority=two")
	for cause, wasm := range map[string][]byte{
		"it is not signed":      next,
		"not a trusted key":     must(Sign(next, stranger)),
		"changed after signing": bytes.Replace(must(Sign(next, private)), []byte("because"), []byte("becaus!"), 1),
		"is not signed":         edition(must(Sign(next, private)), 2),
	} {
		s.write("p.wasm", wasm)
		s.write("next.wasm", wasm)
		s.Poll()
		contains(t, s.Status()[0].RefusedReason, cause)
		contains(t, s.Status()[0].Shadow.RefusedReason, cause)
		equal(t, s.class(engine1), mc.High)
	}

	s.write("next.wasm", must(Sign(must(Sign(next, stranger)), private)))
	must(Promote(s.specs[0], s.opts))
	s.Poll()
	equal(t, s.class(engine1), mc.Emergency)

	// The module that was kept is no way round a withdrawn key.
	check(t, s.Close())
	s.opts.TrustedKeys[0], _ = keyPair(3)
	_, err := New(s.specs, s.opts)
	contains(t, err, "not a trusted key")
}

func FuzzVerify(f *testing.F) {
	public, private := keyPair(1)
	signed := must(Sign([]byte("\x00asm\x01\x00\x00\x00"), private))
	f.Add(signed)
	f.Fuzz(func(t *testing.T, wasm []byte) {
		equal(t, Verify(wasm, []ed25519.PublicKey{public}) == nil, bytes.Equal(wasm, signed))
	})
}

func TestInspect(t *testing.T) {
	public, private := keyPair(1)
	wasm := must(Sign(rules(t, "format=none", "priority=one", "configure=zero"), private))
	info := must(Inspect(wasm))
	equal(t, info.Imports[0], "iopsgw_v1.reason")
	equal(t, info, Info{hashOf(wasm), len(wasm), []Hook{PriorityHook, FormatHook}, true, info.Imports[:15], 18 * 64, public})
}

func TestKeysAsText(t *testing.T) {
	public, private := keyPair(1)
	equal(t, must(ParsePublicKey(FormatPublicKey(public)+"\n")), public)
	equal(t, must(ParsePrivateKey(must(FormatPrivateKey(private)))), private)
	_, err := ParsePublicKey("ed25519:AAAA")
	contains(t, err, "not a public key")
	_, err = ParsePrivateKey([]byte(FormatPublicKey(public)))
	contains(t, err, "not an ed25519 private key")
}

// The documented layout is enough to sign with other tools.
func TestOpenSSLSignsAlike(t *testing.T) {
	openssl := testenv.Program(t, "openssl")
	public, private := keyPair(1)
	wasm := rules(t, "priority=one")
	t.Chdir(t.TempDir())
	check(t, os.WriteFile("key", must(FormatPrivateKey(private)), 0o600))
	check(t, os.WriteFile("message", append([]byte("iopsgw plugin signature 1\x00"), wasm...), 0o600))
	signature := must(exec.CommandContext(t.Context(), openssl, "pkeyutl", "-sign", "-rawin", "-inkey", "key", "-in", "message").Output())
	equal(t, must(Sign(wasm, private)), bytes.Join([][]byte{wasm, {0, 114, 16}, []byte("iopsgw.signature"), {1}, public, signature}, nil))
}
