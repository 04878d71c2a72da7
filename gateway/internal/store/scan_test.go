package store

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// FuzzRead overwrites two places of a sound file. Reading must end, make nothing up, and own up to what it lost.
func FuzzRead(f *testing.F) {
	want := records{{"small", "a"}: []byte("1"), {"u", "b"}: []byte("2")}
	for i := range 150 {
		want[key{"large", fmt.Sprint(i)}] = []byte(strings.Repeat("x", 40))
	}
	stored := file{path: filepath.Join(f.TempDir(), "state.db")}
	err := stored.write(maps.Clone(want), len(want))
	stored.close()
	sound, _ := os.ReadFile(stored.path)
	if err != nil || len(sound) == 0 {
		f.Fatal(err)
	}
	used := len(bytes.TrimRight(sound, "\x00"))
	for page := 0; page < used; page += os.Getpagesize() {
		f.Add(uint32(page+8), []byte{1}, uint32(page+pageHeader+8), []byte{byte(page / os.Getpagesize()), 0, 0, 0, 0, 0, 0, 0})
	}
	f.Fuzz(func(t *testing.T, first uint32, these []byte, second uint32, those []byte) {
		spoilt, got := bytes.Clone(sound), records{}
		copy(spoilt[int(first%uint32(used)):], these)
		copy(spoilt[int(second%uint32(used)):], those)
		damaged := file{path: filepath.Join(t.TempDir(), "state.db")} // anew, since bbolt keeps its lock if it panics
		if err := os.WriteFile(damaged.path, spoilt, 0o600); err != nil {
			t.Fatal(err)
		}
		err := damaged.read(got)
		for k, value := range got {
			if !bytes.Equal(want[k], value) {
				t.Errorf("%v is %q", k, value)
			}
		}
		if err == nil && len(got) != len(want) {
			t.Errorf("%d of %d records, and no error", len(got), len(want))
		}
	})
}
