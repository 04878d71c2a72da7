package store

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestACopyOfAFileThatIsBeingWrittenIsOneTransaction(t *testing.T) {
	const keys = 20
	copied := &file{path: filepath.Join(t.TempDir(), FileName)}
	live, err := (&file{path: filepath.Join(t.TempDir(), FileName)}).draft()
	if err != nil {
		t.Fatal(err)
	}
	defer live.close()
	writeAll := func(round int) {
		changes := records{}
		for n := range keys {
			changes.set("t", fmt.Sprint(n), fmt.Append(nil, round, strings.Repeat(" ", 100)))
		}
		if err := live.append(changes); err != nil {
			t.Error(err)
		}
	}
	writeAll(0)
	ctx, stop := context.WithCancel(t.Context())
	var writing sync.WaitGroup
	defer writing.Wait()
	writing.Go(func() {
		defer stop()
		for round := range 500 {
			writeAll(round)
		}
	})
	for last := false; !last; time.Sleep(time.Millisecond) {
		last = ctx.Err() != nil
		content, err := Copy(t.Context(), live.path)
		if err != nil || os.WriteFile(copied.path, content, 0o600) != nil {
			t.Fatal(err)
		}
		all, values := records{}, map[string]bool{}
		err = copied.read(all)
		for _, value := range all["t"] {
			values[string(value)] = true
		}
		if err != nil || len(all["t"]) != keys || len(values) != 1 {
			t.Fatalf("a copy has %d records of %d transactions: %v", len(all["t"]), len(values), err)
		}
	}
}
