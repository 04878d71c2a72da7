package bounded

import (
	"bytes"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
)

func TestAStuckReaderLosesLinesAndIsToldHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, pipe := io.Pipe()
		w := NewWriter(pipe, func(lines int) { fmt.Fprintln(pipe, lines, "missing") })
		fmt.Fprintln(w, "first")
		synctest.Wait()
		line := bytes.Repeat([]byte("x"), maxQueued/4)
		for range 7 {
			_, _ = w.Write(line)
		}
		if w.Flush(); !w.Stuck() || w.Dropped() != 3 {
			t.Errorf("stuck: %v, with %d dropped", w.Stuck(), w.Dropped())
		}

		var read bytes.Buffer
		go func() { _, _ = read.ReadFrom(reader) }()
		synctest.Wait()
		fmt.Fprintln(w, "last")
		w.Close()
		fmt.Fprintln(w, "too late")
		synctest.Wait()
		pipe.Close()
		synctest.Wait()
		if got := bytes.ReplaceAll(read.Bytes(), line, []byte(".")); string(got) != "first\n....3 missing\nlast\n" || w.Stuck() {
			t.Errorf("the reader got %q", got)
		}
	})
}
