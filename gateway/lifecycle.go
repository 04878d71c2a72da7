package gateway

import (
	"context"
	"slices"
	"sync"
)

// lifecycle ends what a start has begun. It stops the goroutines together,
// and then closes what was opened, last first. A failed start ends the same way.
type lifecycle struct {
	stop     context.CancelFunc
	running  sync.WaitGroup
	stopping []func()
	closers  []func()
}

// onStopping is for what must end while the other parts still run.
func (l *lifecycle) onStopping(f func()) { l.stopping = append(l.stopping, f) }

func (l *lifecycle) onClose(f func()) { l.closers = append(l.closers, f) }

// run gives each part a goroutine, and a context that ends with close.
func (l *lifecycle) run(parts ...func(context.Context)) {
	var ctx context.Context
	ctx, l.stop = context.WithCancel(context.Background())
	for _, part := range parts {
		l.running.Go(func() { part(ctx) })
	}
}

func (l *lifecycle) close() {
	for _, f := range l.stopping {
		f()
	}
	if l.stop != nil {
		l.stop()
	}
	l.running.Wait()
	for _, f := range slices.Backward(l.closers) {
		f()
	}
}

// closeIfFailed is for a start to defer.
func (l *lifecycle) closeIfFailed(err *error) {
	if *err != nil {
		l.close()
	}
}
