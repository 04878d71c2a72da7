package plugintool

import (
	"crypto/ed25519"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/internal/signing"
	"example.com/iopsgw/test/testenv"
)

func TestKeygenSignInspectWithoutRace(t *testing.T) {
	testenv.WithoutRace(t) // it compiles every built-in policy
	dir := t.TempDir()
	key, signed := filepath.Join(dir, "fire.key"), filepath.Join(dir, "signed.wasm")
	var printed strings.Builder
	if err := Keygen(&printed, key); err != nil {
		t.Fatal(err)
	}
	public, err := signing.ParsePublicKey(printed.String())
	if err != nil {
		t.Fatal(err)
	}
	if info, _ := os.Stat(key); info.Mode().Perm() != 0o600 {
		t.Errorf("the key's mode is %v", info.Mode())
	}

	wantError(t, Keygen(t.Output(), key), "never overwritten")
	wantError(t, Sign(t.Output(), key, "builtin:json", ""), "--output")
	wantError(t, Sign(t.Output(), key, "builtin:json", key), "will not be overwritten")
	wantError(t, Sign(t.Output(), key, key, signed), "fire.key: ")
	wantError(t, Sign(t.Output(), write(t, "public", printed.String()), "builtin:json", signed), "not an ed25519 private key")

	for _, args := range [][2]string{{"builtin:json", signed}, {signed, ""}} {
		if err := Sign(t.Output(), key, args[0], args[1]); err != nil {
			t.Fatal(err)
		}
		wasm, _ := os.ReadFile(signed)
		if err := signing.Verify(wasm, []ed25519.PublicKey{public}); err != nil {
			t.Error(err)
		}
		if info, _ := os.Stat(signed); args[1] == "" && info.Mode().Perm() != 0o600 {
			t.Errorf("signing in place changed the mode to %v", info.Mode())
		}
		if err := os.Chmod(signed, 0o600); err != nil {
			t.Fatal(err)
		}
	}

	var out strings.Builder
	if err := Inspect(&out, signed); err != nil {
		t.Fatal(err)
	}
	if err := ListBuiltins(&out); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"hooks      format\n", "signed by  " + printed.String(), "iopsgw_v1.write_body\n", "builtin:mutual-aid "} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}
