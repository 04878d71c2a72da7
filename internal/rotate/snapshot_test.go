package rotate

import (
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
)

func TestASnapshotMissesAndRepeatsNoLineWhileFilesRotate(t *testing.T) {
	f, done := File{Path: filepath.Join(t.TempDir(), "log"), Size: 40, Keep: 4}, make(chan struct{})
	var writing sync.WaitGroup
	defer writing.Wait()
	writing.Go(func() {
		defer close(done)
		for n := range 3000 {
			if _, err := f.Append(fmt.Appendln(nil, n)); err != nil {
				t.Error(err)
			}
		}
	})
	for last := false; !last; {
		select {
		case <-done:
			last = true
		default:
		}
		s, err := Open(f.Path)
		if err != nil && !last { // this writer is far faster than a real one
			continue
		}
		var text strings.Builder
		for _, p := range s {
			_, _ = io.Copy(&text, io.NewSectionReader(p, 0, p.Size))
		}
		s.Close()
		lines := strings.Fields(text.String())
		for i := 1; i < len(lines); i++ {
			if before, _ := strconv.Atoi(lines[i-1]); lines[i] != strconv.Itoa(before+1) {
				t.Fatalf("a snapshot has %v", lines)
			}
		}
		if last && !strings.HasSuffix(text.String(), "\n2999\n") {
			t.Errorf("the last snapshot has %v, %v", lines, err)
		}
	}
}
