package plugins

import (
	"bytes"
	"crypto/ed25519"
	"testing"
	"testing/fstest"

	"example.com/iopsgw/internal/signing"
	"example.com/iopsgw/sdk/mc"
)

func keyPair(seed byte) (ed25519.PublicKey, ed25519.PrivateKey) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return private.Public().(ed25519.PublicKey), private
}

func TestOnlyTrustedModulesRun(t *testing.T) {
	public, private := keyPair(1)
	_, untrusted := keyPair(2)
	s := newSite(t).withState().with(Spec{Name: "p", Shadow: "next.wasm"}, "priority=one")
	s.opts.TrustedKeys = []ed25519.PublicKey{public}
	s.opts.Builtin = fstest.MapFS{"stock.wasm": {Data: rules(t, "priority=none")}}
	s.specs = append(s.specs, Spec{Name: "stock", Path: "builtin:stock"})
	contains(t, Check(s.specs, s.opts), "it is not signed")

	s.write("p.wasm", must(signing.Sign(rules(t, "priority=one"), private)))
	s.start()
	next := rules(t, "priority=two")
	for cause, wasm := range map[string][]byte{
		"it is not signed":      next,
		"not a trusted key":     must(signing.Sign(next, untrusted)),
		"changed after signing": bytes.Replace(must(signing.Sign(next, private)), []byte("because"), []byte("becaus!"), 1),
		"is not signed":         variant(must(signing.Sign(next, private)), 2),
	} {
		s.write("p.wasm", wasm)
		s.write("next.wasm", wasm)
		s.Poll()
		contains(t, s.Status()[0].RefusedReason, cause)
		contains(t, s.Status()[0].Shadow.RefusedReason, cause)
		equal(t, s.class(engine1), mc.High)
	}

	s.write("next.wasm", must(signing.Sign(must(signing.Sign(next, untrusted)), private)))
	must(Promote(s.specs[0], s.opts))
	s.Poll()
	equal(t, s.class(engine1), mc.Emergency)

	// The module that was kept is no way round a withdrawn key.
	check(t, s.Close())
	s.opts.TrustedKeys[0], _ = keyPair(3)
	_, err := New(s.specs, s.opts)
	contains(t, err, "not a trusted key")
}

func TestInspect(t *testing.T) {
	public, private := keyPair(1)
	wasm := must(signing.Sign(rules(t, "format=none", "priority=one", "configure=zero"), private))
	info := must(Inspect(wasm))
	equal(t, info.Imports[0], "iopsgw_v1.reason")
	equal(t, info, Info{hashOf(wasm), len(wasm), []Hook{PriorityHook, FormatHook}, true, info.Imports[:20], 18 * 64, public})
}
