package bounded

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyTheFirstCallerWaitsForATaskThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		results, runs := make(chan error), 0
		task := NewTask(time.Second, func() error { runs++; return <-results })
		slow, start := SlowError{time.Second}, time.Now()
		for range 100 {
			if err := task.Do(); !errors.Is(err, slow) {
				t.Fatalf("got %v", err)
			}
		}
		if waited := time.Since(start); waited != time.Second || !errors.Is(task.Problem(), slow) || task.Timeouts() != 100 {
			t.Errorf("waited %v, with the problem %v and %d timeouts", waited, task.Problem(), task.Timeouts())
		}

		results <- nil
		results <- io.ErrShortWrite // the one run that the later callers share
		synctest.Wait()
		if runs != 2 || !errors.Is(task.Problem(), io.ErrShortWrite) {
			t.Errorf("%d runs, with the problem %v", runs, task.Problem())
		}
		close(results)
		if err := errors.Join(task.Do(), task.Problem()); err != nil {
			t.Errorf("after it has caught up: %v", err)
		}
	})
}
