package feedback

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"

	"example.com/iopsgw/internal/wire/packet"
)

// Key is the secret that a handset gives in its discovery, and proves its Binds with. The zero value is no key.
type Key [16]byte

// MarshalText writes the key in hexadecimal.
func (k Key) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText reads what MarshalText writes.
func (k *Key) UnmarshalText(text []byte) error {
	b, err := hex.AppendDecode(nil, text)
	if err != nil || len(b) != len(k) || Key(b) == (Key{}) {
		return errors.New("a key is 32 hexadecimal digits, not all zero")
	}
	*k = Key(b)
	return nil
}

// Proof is the first half of the HMAC-SHA-256, under the key, of a Bind's bytes before it.
type Proof [16]byte

// Prover makes and checks the proofs of one key without allocating. It is not safe for concurrent use.
type Prover struct {
	mac     hash.Hash
	scratch [sha256.Size]byte
}

// NewProver returns the prover for a key.
func NewProver(k Key) *Prover { return &Prover{mac: hmac.New(sha256.New, k[:])} }

// Prove returns the proof for a Bind's counter and nonce.
func (p *Prover) Prove(m Message) Proof {
	signed := m.appendSigned(p.scratch[:0])
	p.mac.Reset()
	p.mac.Write(signed)
	return Proof(p.mac.Sum(p.scratch[:0]))
}

// Verify reports whether a Bind has the right proof.
func (p *Prover) Verify(m Message) bool {
	want := p.Prove(m)
	return hmac.Equal(want[:], m.Proof[:])
}

// IsBind reports whether p is addressed and typed as a Bind.
func IsBind(p packet.Packet) bool {
	return Is(p) && len(p.Payload) > len(magic) && Type(p.Payload[len(magic)]) == Bind
}
