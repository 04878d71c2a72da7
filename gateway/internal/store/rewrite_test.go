package store

import (
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
)

func formatOf(t *testing.T, s *Store) (version string) {
	t.Helper()
	db, err := bbolt.Open(s.file.path, 0, &bbolt.Options{ReadOnly: true})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	_ = db.View(func(tx *bbolt.Tx) error {
		version = string(tx.Bucket([]byte("meta")).Get([]byte("version"))[:1])
		return nil
	})
	return version
}

func TestChangesAreReadInOrderAndAStopLeavesTheFirstFormat(t *testing.T) {
	dir := t.TempDir()
	s, table := open(t, dir)
	for _, change := range []func(){
		func() { table.Put("kept", "1"); table.Put("gone", "1"); table.Put("back", "1") },
		func() { table.Put("kept", "2"); table.Delete("back") },
		func() { table.Put("kept", "3"); table.Delete("gone"); table.Put("back", "4") },
	} {
		change()
		s.flush()
	}
	s.file.close() // as a kill would
	s.lock.Close()
	want := map[string]string{"kept": "3", "back": "4"}
	for _, format := range []string{"2", "1"} {
		found := formatOf(t, s)
		s, table = open(t, dir)
		if got := maps.Collect(table.All()); !maps.Equal(got, want) || found != format || s.Problem() != "" {
			t.Errorf("format %s holds %q, and the problem is %q", found, got, s.Problem())
		}
		s.flush()
		want["later"] = format
		table.Put("later", format)
		s.Close()
	}
}

func TestATableWithASourceIsNotHeldTwiceAndOutlivesItsFile(t *testing.T) {
	dir, owned := t.TempDir(), map[string]string{"a": "1", "b": "2"}
	s, table := open(t, dir)
	defer s.Close()
	table.SetSource(func(name string) (string, bool) { v, ok := owned[name]; return v, ok })
	for name, value := range owned {
		table.Put(name, value)
	}
	s.flush()
	before := s.Changes()
	table.Put("a", "1")
	table.Delete("c")
	if s.tables["t"].values != nil || s.Changes() != before {
		t.Errorf("it holds %q, after %d changes of nothing", s.tables["t"].values, s.Changes()-before)
	}

	s.file.close() // as after a failed write
	_ = os.Remove(s.file.path)
	s.flush()
	if got := onDisk(t, dir)["t"]; len(got) != 2 || string(got["b"]) != `"2"` {
		t.Errorf("on disk: %q", got)
	}
}

func TestTheFileStaysSmallAndChangesGoOnWhileItIsRewritten(t *testing.T) {
	dir, large := t.TempDir(), strings.Repeat("x", 1<<20)
	s, table := open(t, dir)
	defer s.Close()
	for n := 0; !s.isStale(); n++ {
		if table.Put("large", fmt.Sprint(n, large)); !s.flush() || n > 2*minStale>>20 {
			t.Fatalf("after %d changes the file has %d bytes, and the problem is %q", n, s.file.bytes, s.Problem())
		}
	}
	other, asked := NewTable[string, int](s, "other"), 0
	for n := range fillBatch + 1 {
		other.Put(fmt.Sprint(n), n)
	}
	other.SetSource(func(string) (int, bool) {
		switch asked++; asked {
		case 1:
			table.Put("meanwhile", "1")
		case fillBatch + 1:
			if !s.Synced() || onDisk(t, dir)["t"]["meanwhile"] == nil {
				t.Error("a change waits for the whole of the new file")
			}
		}
		return 0, true
	})
	s.flush()
	s.compact()
	if got := onDisk(t, dir); got.count() != fillBatch+3 || asked != fillBatch+1 || s.isStale() || s.file.bytes > 2*len(large) {
		t.Errorf("%d records in %d bytes; the source gave %d", got.count(), s.file.bytes, asked)
	}
}

func TestAWriteTakesFewPagesHoweverItsRecordsAreSpread(t *testing.T) {
	s, table := open(t, t.TempDir())
	defer s.Close()
	const records, changes = 10_000, 100
	for n := range records {
		table.Put(fmt.Sprint(n), strings.Repeat("x", 200))
	}
	s.flush()
	before := s.file.db.Stats()
	for n := range changes {
		table.Put(fmt.Sprint(n*records/changes), "changed")
	}
	s.flush()
	if after := s.file.db.Stats(); after.TxStats.GetWrite()-before.TxStats.GetWrite() > changes/10 {
		t.Errorf("%d changes wrote %d pages", changes, after.TxStats.GetWrite()-before.TxStats.GetWrite())
	}
}

func TestLargeRecordsWithASourceDoNotMakeTheFileGrowForEver(t *testing.T) {
	s, table := open(t, t.TempDir())
	defer s.Close()
	var owned string
	table.SetSource(func(string) (string, bool) { return owned, true })
	for n := 0; !s.isStale(); n++ {
		owned = fmt.Sprint(n, strings.Repeat("x", 1<<20))
		if table.Put("large", owned); !s.flush() || n > 2*minStale>>20 {
			t.Fatalf("after %d changes the file has %d bytes, and the problem is %q", n, s.file.bytes, s.Problem())
		}
	}
}
