// Package signing signs and verifies plugin modules, and reads and writes their keys.
package signing

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A signature is a custom section at the very end, so that one file holds both and
// it can be checked before anything parses the module.
//
//	00 | 114 | 16 | "iopsgw.signature" | version 1 | public key, 32 | signature, 64
//
// What is signed is signingContext, then every byte before the section.
const (
	signatureHeader = "\x00\x72\x10iopsgw.signature\x01"
	signatureSize   = len(signatureHeader) + ed25519.PublicKeySize + ed25519.SignatureSize
	signingContext  = "iopsgw plugin signature 1\x00"

	publicKeyPrefix = "ed25519:"
	privateKeyBlock = "PRIVATE KEY"
)

// cutSignature returns the module without its signature, and the key and signature if it has one.
func cutSignature(wasm []byte) (unsigned, trailer []byte) {
	if at := len(wasm) - signatureSize; at > 0 {
		if trailer, ok := bytes.CutPrefix(wasm[at:], []byte(signatureHeader)); ok {
			return wasm[:at], trailer
		}
	}
	return wasm, nil
}

func signedMessage(unsigned []byte) []byte { return append([]byte(signingContext), unsigned...) }

// Sign returns the module with a signature in a custom section, in place of any earlier one.
func Sign(wasm []byte, key ed25519.PrivateKey) ([]byte, error) {
	if len(key) != ed25519.PrivateKeySize {
		return nil, errors.New("not an ed25519 private key")
	}
	if !bytes.HasPrefix(wasm, []byte("\x00asm\x01\x00\x00\x00")) {
		return nil, errors.New("not a WebAssembly module")
	}
	unsigned, _ := cutSignature(wasm)
	public := key.Public().(ed25519.PublicKey)
	return slices.Concat(unsigned, []byte(signatureHeader), public, ed25519.Sign(key, signedMessage(unsigned))), nil
}

// Signer returns the key whose signature the module bears.
func Signer(wasm []byte) (ed25519.PublicKey, error) {
	unsigned, trailer := cutSignature(wasm)
	if trailer == nil {
		return nil, errors.New("it is not signed")
	}
	key := bytes.Clone(trailer[:ed25519.PublicKeySize])
	if !ed25519.Verify(key, signedMessage(unsigned), trailer[ed25519.PublicKeySize:]) {
		return nil, errors.New("its signature does not match: it was changed after signing")
	}
	return key, nil
}

// Verify checks that one of the keys signed the module.
func Verify(wasm []byte, trusted []ed25519.PublicKey) error {
	key, err := Signer(wasm)
	if err == nil && !slices.ContainsFunc(trusted, func(k ed25519.PublicKey) bool { return key.Equal(k) }) {
		return fmt.Errorf("it is signed by %s, which is not a trusted key", FormatPublicKey(key))
	}
	return err
}

// FormatPublicKey returns a key as the config holds it: "ed25519:" and base64.
func FormatPublicKey(key ed25519.PublicKey) string {
	return publicKeyPrefix + base64.StdEncoding.EncodeToString(key)
}

// ParsePublicKey reverses FormatPublicKey.
func ParsePublicKey(text string) (ed25519.PublicKey, error) {
	encoded, ok := strings.CutPrefix(strings.TrimSpace(text), publicKeyPrefix)
	key, err := base64.StdEncoding.DecodeString(encoded)
	if !ok || err != nil || len(key) != ed25519.PublicKeySize {
		return nil, errors.New(`not a public key: it should be "ed25519:" and 44 characters of base64`)
	}
	return key, nil
}

// FormatPrivateKey returns a key as PKCS #8 in PEM.
func FormatPrivateKey(key ed25519.PrivateKey) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: privateKeyBlock, Bytes: der}), nil
}

// ParsePrivateKey reverses FormatPrivateKey.
func ParsePrivateKey(text []byte) (ed25519.PrivateKey, error) {
	if block, _ := pem.Decode(text); block != nil && block.Type == privateKeyBlock {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("not an ed25519 private key in unencrypted PKCS #8 PEM")
}
