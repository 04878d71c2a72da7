package provision

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/sdk/mc"
)

func TestTheKeysOfTheFirstReleaseOpen(t *testing.T) {
	keys, err := LoadKeys("testdata/keys-v1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	ems, fire := keys["sip:ems@iops.example"], keys["sip:fire@iops.example"]
	const want = "a0a1a2a3a4a5a6a7a8a9aaabacadaeafb0b1b2b3b4b5b6b7b8b9babbbcbdbebf 0123456789012345678901234567890123456789012345678901234567890123"
	if got := fmt.Sprintf("%x %x", ems[:], fire[:]); got != want {
		t.Errorf("the keys are %s", got)
	}

	// Adding a key keeps the others.
	path := filepath.Join(t.TempDir(), "keys.yaml")
	made := keys.Generate([]mc.GroupID{"sip:fire@iops.example", "sip:police@iops.example"})
	if err := keys.Save(path); err != nil {
		t.Fatal(err)
	}
	if again, err := LoadKeys(path); err != nil || len(made) != 1 || !maps.Equal(again, keys) || again["sip:fire@iops.example"] != fire {
		t.Errorf("after adding %v: %v", made, err)
	}
}

func TestKeysOfALaterVersionAreRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys.yaml")
	if err := os.WriteFile(path, []byte("version: 2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := LoadKeys(path); err == nil || !strings.Contains(err.Error(), "reads version 1") {
		t.Errorf("got %v", err)
	}
}
