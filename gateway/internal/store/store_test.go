package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"
)

func open(t *testing.T, dir string) (*Store, Table[string, string]) {
	t.Helper()
	s, err := Open(dir, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return s, NewTable[string, string](s, "t")
}

func run(t *testing.T, s *Store) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() { s.Run(ctx); close(done) }()
	return func() { cancel(); <-done; s.Close() }
}

func onDisk(t *testing.T, dir string) records {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, "state.db"))
	copied, all := file{path: filepath.Join(t.TempDir(), "copy")}, records{}
	if err := errors.Join(err, os.WriteFile(copied.path, data, 0o600), copied.read(all)); err != nil {
		t.Fatal(err)
	}
	return all
}

func TestWhatIsSyncedIsOnDiskAndRepeatsAreNotWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		s, table := open(t, dir)
		defer run(t, s)()
		table.Put("a", "1")
		table.Put("b", "2")
		table.Delete("a")
		s.Sync()
		if got := onDisk(t, dir); got.count() != 1 || string(got["t"]["b"]) != `"2"` {
			t.Errorf("on disk: %q", got)
		}
		synctest.Wait()
		before := s.file.db.Stats()
		table.Put("b", "2")
		table.Delete("a")
		synctest.Wait()
		if after := s.file.db.Stats(); after.TxStats.GetWrite() != before.TxStats.GetWrite() {
			t.Error("an unchanged record was written")
		}
		if _, err := Open(dir, s.log); !errors.Is(err, ErrInUse) {
			t.Errorf("a second Open: %v", err)
		}
	})
}

func TestADiskInTroubleHoldsNobodyUpAndCatchesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, start := t.TempDir(), time.Now()
		s, table := open(t, dir)
		for _, name := range []string{"a", "b"} { // nothing is writing, as with a disk that hangs
			table.Put(name, "1")
			s.Sync()
		}
		if time.Since(start) != syncLimit || !strings.Contains(s.Problem(), "took more than") {
			t.Errorf("waited %v: %q", time.Since(start), s.Problem())
		}

		obstacle := filepath.Join(dir, "state.db.new")
		_ = os.MkdirAll(filepath.Join(obstacle, "x"), 0o700)
		defer run(t, s)()
		synctest.Wait()
		table.Put("c", "1")
		if s.Sync(); !strings.Contains(s.Problem(), "state.db.new") {
			t.Errorf("the problem is %q", s.Problem())
		}
		_ = os.RemoveAll(obstacle)
		time.Sleep(retryInterval + time.Second)
		if got := onDisk(t, dir); got.count() != 3 || s.Problem() != "" {
			t.Errorf("on disk: %q; %s", got, s.Problem())
		}
	})
}

// Whatever is done to the file, the store opens, no record is wrong, and no loss goes unsaid or unkept.
func TestDamage(t *testing.T) {
	dir, want := t.TempDir(), map[string]string{}
	s, table := open(t, dir)
	for i := range 300 {
		want[fmt.Sprint("key", i)] = strings.Repeat(fmt.Sprint(i), 20)
		table.Put(fmt.Sprint("key", i), want[fmt.Sprint("key", i)])
	}
	s.Close()
	sound, _ := os.ReadFile(filepath.Join(dir, "state.db"))
	used, noticed := len(bytes.TrimRight(sound, "\x00")), 0

	for seed := range uint64(120) {
		random, spoilt, dir := rand.New(rand.NewPCG(seed, 0)), bytes.Clone(sound), t.TempDir()
		switch at := random.IntN(used); seed % 4 {
		case 0:
			spoilt = spoilt[:at]
		case 1:
			clear(spoilt[at&^511:][:512])
		case 2:
			spoilt[at] ^= 1 << random.IntN(8)
		case 3:
			spoilt[at&^4095+random.IntN(64)] = byte(random.Uint32()) // a page's header
		}
		_ = os.WriteFile(filepath.Join(dir, "state.db"), spoilt, 0o600)

		s, table := open(t, dir)
		got := maps.Collect(table.All())
		s.Close()
		kept, _ := os.ReadFile(filepath.Join(dir, "state.db.damaged-1"))
		if s.Problem() != "" {
			noticed++
		}
		if !maps.Equal(got, want) && (s.Problem() == "" || !bytes.Equal(kept, spoilt)) || onDisk(t, dir).count() != len(got) {
			t.Errorf("seed %d: %d records, and the problem is %q", seed, len(got), s.Problem())
		}
		for name, value := range got {
			if want[name] != value {
				t.Errorf("seed %d: %s is %q", seed, name, value)
			}
		}
	}
	if noticed < 40 {
		t.Errorf("only %d of the files counted as damaged", noticed)
	}
}

func TestPagesThatPointInACircleCostOnlyTheirTable(t *testing.T) {
	dir := t.TempDir()
	s, large := open(t, dir)
	for i := range 300 {
		large.Put(fmt.Sprint("key", i), strings.Repeat("x", 50))
	}
	NewTable[string, string](s, "small").Put("wiped", "1")
	NewTable[string, string](s, "u").Put("later", "kept")
	s.flush()
	var root uint64
	_ = s.file.db.View(func(tx *bbolt.Tx) error {
		root = uint64(tx.Bucket([]byte("t")).Root())
		return nil
	})
	size := uint64(s.file.db.Info().PageSize)
	s.Close()
	data, _ := os.ReadFile(s.file.path)
	binary.NativeEndian.PutUint64(data[root*size+pageHeader+element+8:], root) // its second child is itself
	clear(data[bytes.Index(data, []byte("wiped"))-pageHeader-element:][:pageHeader+element])
	_ = os.WriteFile(s.file.path, data, 0o600)

	s, _ = open(t, dir)
	defer s.Close()
	if got := maps.Collect(NewTable[string, string](s, "u").All()); got["later"] != "kept" || !strings.Contains(s.Problem(), "do not fit together") {
		t.Errorf("saved %q, and the problem is %q", got, s.Problem())
	}
}

func TestATableOfAWrongSizeTakesNoMemory(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	s.flush()
	var top uint64
	_ = s.file.db.View(func(tx *bbolt.Tx) error {
		top = uint64(tx.Cursor().Bucket().Root()) * uint64(s.file.db.Info().PageSize)
		return nil
	})
	s.Close()
	data, _ := os.ReadFile(s.file.path)
	binary.NativeEndian.PutUint32(data[top+pageHeader+12:], 1<<30)
	_ = os.WriteFile(s.file.path, data, 0o600)

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	s, _ = open(t, dir)
	defer s.Close()
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 1<<24 || s.Problem() == "" {
		t.Errorf("it took %d bytes, and the problem is %q", after.TotalAlloc-before.TotalAlloc, s.Problem())
	}
}

func TestAFileOfALaterReleaseIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	s, _ := open(t, dir)
	s.flush()
	s.file.version = withChanges + 1
	_ = s.file.fill("t", nil, nil)
	s.Close()
	before, _ := os.ReadFile(s.file.path)

	later, table := open(t, dir)
	table.Put("a", "1")
	later.Sync()
	later.Close()
	if after, _ := os.ReadFile(s.file.path); !bytes.Equal(before, after) || !strings.Contains(later.Problem(), "from a later release") {
		t.Errorf("the problem is %q", later.Problem())
	}
}

func TestNoAnswerWaitsForASlowDiskUntilAWriteIsQuick(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, table := open(t, t.TempDir())
		s.flush()
		var delay atomic.Int64
		s.write = func(changes records) error {
			time.Sleep(time.Duration(delay.Load()))
			return s.writeOut(changes)
		}
		delay.Store(int64(3 * syncLimit / 2))
		defer run(t, s)()

		var waited time.Duration
		for i := range 10 {
			start := time.Now()
			table.Put("k", fmt.Sprint(i))
			s.Sync()
			waited += time.Since(start)
			time.Sleep(3 * syncLimit)
		}
		if waited != syncLimit || s.Timeouts() != 1 || !strings.Contains(s.Problem(), "took more than") {
			t.Errorf("answers waited %v, with %d timeouts and the problem %q", waited, s.Timeouts(), s.Problem())
		}
		delay.Store(0)
		if time.Sleep(2 * retryInterval); s.Problem() != "" {
			t.Errorf("at a quiet site the problem stays: %s", s.Problem())
		}
	})
}
