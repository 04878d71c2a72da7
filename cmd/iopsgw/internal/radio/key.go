package radio

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
)

const (
	// maxWaiting is how many frames are kept while the floor is asked for, so that the first word is not clipped: 3 s.
	maxWaiting = 150
	// patchHang is the pause in a patched stream that lets the key up.
	patchHang = time.Second
	maxTone   = 10 * time.Minute
)

// key is the push-to-talk key, from going down until its burst is over. A radio has one.
type key struct {
	to     client.Target
	frames chan frame  // from a live microphone
	hang   *time.Timer // of a patch
	up     context.CancelFunc
	done   chan struct{}
	err    error // once done
}

// keyDown starts a burst of pcm, or with none, of the live microphone. The caller holds r.mu.
func (r *Radio) keyDown(to client.Target, pcm []int16) (*key, error) {
	if r.key != nil {
		return nil, fmt.Errorf("the key is down already, on %s", r.of(r.key.to))
	}
	ctx, up := context.WithCancel(r.ctx)
	k := &key{to: to, up: up, done: make(chan struct{})}
	if pcm == nil {
		k.frames = make(chan frame, maxWaiting)
	}
	r.key = k
	r.working.Go(func() {
		defer close(k.done)
		defer up()
		r.dial(to)
		r.say("pressed", "target", r.of(to))
		packets, err := r.transmit(ctx, k, pcm)
		if ctx.Err() == nil {
			k.err = err
		}
		_ = r.client.Release(to) // fails only after Close

		r.emitting.Lock() // whoever hears of the release may press again, and is heard after it
		defer r.emitting.Unlock()
		r.mu.Lock()
		r.key = nil
		r.mu.Unlock()
		r.onEvent(newEvent(time.Now(), "released", "target", r.of(to), "packets", packets))
	})
	return k, nil
}

func (r *Radio) transmit(ctx context.Context, k *key, pcm []int16) (packets int, err error) {
	if err := r.client.RequestFloor(ctx, k.to); err != nil {
		return 0, err
	}
	out := &transmitter{radio: r, to: k.to}
	if err = out.sendAll(ctx, k, pcm); err == nil {
		err = out.finish()
	}
	return out.packets, err
}

func sleepUntil(ctx context.Context, t time.Time) bool {
	select {
	case <-time.After(time.Until(t)):
		return true
	case <-ctx.Done():
		return false
	}
}

// press holds the key down on the microphone. How the floor answers is told by events.
func (r *Radio) press(_ context.Context, name string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, err := r.hold(r.target(name))
	return err
}

func (r *Radio) hold(to client.Target) (*key, error) {
	k, err := r.keyDown(to, r.mic.recorded)
	if err == nil {
		r.working.Go(func() {
			<-k.done
			if _, ended := errors.AsType[client.EndReason](k.err); !ended && !errors.Is(k.err, client.ErrNoFloor) && !errors.Is(k.err, client.ErrNoCall) {
				r.fail(k.err) // the others have events of their own
			}
		})
	}
	return k, err
}

// release lets the key up, and gives up a floor that came with setting a call up.
func (r *Radio) release() (err error) {
	r.mu.Lock()
	k := r.key
	r.mu.Unlock()
	if k != nil {
		k.up()
		<-k.done
	}
	for _, call := range r.client.Calls() {
		err = cmp.Or(err, r.client.Release(call.Target))
	}
	return err
}

func parseTalk(args []string, _ *flag.FlagSet) (action, error) {
	if len(args) != 2 {
		return nil, errUsage
	}
	d, notTone := time.ParseDuration(args[1])
	if notTone == nil && (d < client.FrameTime || d > maxTone) {
		return nil, fmt.Errorf("a tone lasts from %v to %v", client.FrameTime, maxTone)
	}
	return func(ctx context.Context, r *Radio) error {
		if notTone == nil {
			return r.talk(ctx, r.target(args[0]), audio.Tone(440, d))
		}
		path := args[1]
		if !filepath.IsAbs(path) {
			path = filepath.Join(r.opts.Dir, path)
		}
		pcm, err := readWAV(path)
		if err != nil {
			return err
		}
		return r.talk(ctx, r.target(args[0]), pcm)
	}, nil
}

// talk is one whole burst. Being refused or cut short is an error.
func (r *Radio) talk(ctx context.Context, to client.Target, pcm []int16) error {
	r.mu.Lock()
	k, err := r.keyDown(to, pcm)
	r.mu.Unlock()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, k.up)()
	<-k.done
	return cmp.Or(k.err, context.Cause(ctx))
}

func readWAV(path string) ([]int16, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	pcm, err := client.ReadWAV(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return pcm, nil
}

// patch makes the live microphone work the key: it is down while frames come.
func (r *Radio) patch(_ context.Context, name string) error {
	if !r.mic.live() {
		return errors.New("a patch needs a stream: give --rtp-in, or a pipe as --mic")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.patched = r.target(name)
	return nil
}

func (r *Radio) unpatch() error {
	r.mu.Lock()
	r.patched = client.Target{}
	r.mu.Unlock()
	return r.release()
}

// onMicFrame takes a frame from the live microphone. With the key up, it is dropped.
func (r *Radio) onMicFrame(f frame) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.key == nil && r.patched != (client.Target{}) && time.Since(r.patchedAt) > patchHang {
		k, _ := r.hold(r.patched) // the key is up
		k.hang, r.patchedAt = time.AfterFunc(patchHang, k.up), time.Now()
	}
	k := r.key
	if k == nil || k.frames == nil {
		return
	}
	if k.hang != nil {
		k.hang.Reset(patchHang)
	}
	offer(k.frames, f)
}

// offer sends without waiting, in place of the oldest item if need be. The queue must have no other sender.
func offer[T any](queue chan T, item T) {
	if len(queue) == cap(queue) {
		select {
		case <-queue:
		default:
		}
	}
	queue <- item
}
