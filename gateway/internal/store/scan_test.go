package store

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// FuzzRead overwrites two places of a sound file. Reading must end, make nothing up, and own up to what it lost.
func FuzzRead(f *testing.F) {
	want := records{"small": {"a": []byte("1")}, "u": {"b": []byte("2")}}
	for i := range 150 {
		want.set("large", fmt.Sprint(i), []byte(strings.Repeat("x", 40)))
	}
	s, _ := Open(f.TempDir(), slog.New(slog.DiscardHandler))
	for table, values := range want {
		s.table(table).values = maps.Clone(values)
	}
	s.flush()
	want.set("changed", "c", []byte("3"))
	s.set("changed", "c", []byte("3"))
	s.flush()
	_ = s.file.append(nil) // bbolt takes a damaged last commit for one that was cut short, and goes back to the one before
	sound, err := os.ReadFile(s.file.path)
	if s.Close(); err != nil {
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
		for table, values := range got {
			for name, value := range values {
				if !bytes.Equal(want[table][name], value) {
					t.Errorf("%s %s is %q", table, name, value)
				}
			}
		}
		if err == nil && got.count() != want.count() {
			t.Errorf("%d of %d records, and no error", got.count(), want.count())
		}
	})
}
