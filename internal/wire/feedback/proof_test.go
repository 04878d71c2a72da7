package feedback_test

import (
	"encoding/hex"
	"strings"
	"testing"

	"example.com/iopsgw/internal/wire/feedback"
)

// The proof was made with Python's hmac.
func TestABindAsBytes(t *testing.T) {
	const want = "494f5053" + "04" + "0000000000000007" + "a1a2a3a4a5a6a7a8" + "67a517a855d4e2c0b901d85b3945ed54"
	var key feedback.Key
	if err := key.UnmarshalText([]byte("000102030405060708090a0b0c0d0e0f")); err != nil {
		t.Fatal(err)
	}
	prover := feedback.NewProver(key)
	bind := feedback.Message{Type: feedback.Bind, Counter: 7, Nonce: feedback.Nonce{0xa1, 0xa2, 0xa3, 0xa4, 0xa5, 0xa6, 0xa7, 0xa8}}
	bind.Proof = prover.Prove(bind)
	wire := bind.Append(nil)
	if got := hex.EncodeToString(wire); got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
	if read, err := feedback.Parse(wire); err != nil || read != bind || !prover.Verify(read) {
		t.Errorf("read %+v, %v", read, err)
	}
	for i := range wire {
		if _, err := feedback.Parse(wire[:i]); err == nil {
			t.Errorf("%d bytes are taken for a whole bind", i)
		}
		wire[i] ^= 1
		if read, err := feedback.Parse(wire); err == nil && prover.Verify(read) {
			t.Errorf("a change to byte %d is not noticed", i)
		}
		wire[i] ^= 1
	}
}

func TestBadKeys(t *testing.T) {
	for _, text := range []string{"", "00", strings.Repeat("0", 32), strings.Repeat("g", 32), strings.Repeat("1", 34)} {
		if new(feedback.Key).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q is taken for a key", text)
		}
	}
}
