package radio

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/client/playout"
)

const maxRecorded = time.Hour

// outputs are where voice goes. The recording takes packets as they come. The rest take what the mixer makes of them.
type outputs struct {
	onPlay  func(client.Voice)
	onError func(error)
	warned  sync.Map // the texts of errors that have been told

	speaker *speaker
	rtp     *rtpOutput

	mu     sync.Mutex
	mixer  *playout.Mixer // nil if nothing plays
	added  chan struct{}  // wakes run; closed when no more will come
	played sync.WaitGroup

	file      *os.File
	recording client.Recording
	recorded  time.Duration
}

// openOutputs tells onError of each kind of trouble once.
func openOutputs(opts Options, onError func(error)) (*outputs, error) {
	o := &outputs{onPlay: opts.OnPlay, onError: onError, added: make(chan struct{}, 1)}
	if err := o.open(opts); err != nil {
		return nil, errors.Join(err, o.close())
	}
	if o.speaker != nil || o.rtp != nil || o.onPlay != nil {
		o.mixer = &playout.Mixer{}
		o.played.Go(o.run)
	}
	return o, nil
}

func (o *outputs) open(opts Options) (err error) {
	if opts.RTPOut.IsValid() {
		if o.rtp, err = openRTPOutput(opts.RTPOut); err != nil {
			return err
		}
	}
	if opts.Speaker != "" {
		if o.speaker, err = openSpeaker(opts.Speaker); err != nil {
			return err
		}
	}
	if opts.Record != "" {
		o.file, err = create(opts.Record)
	}
	return err
}

func create(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("%s exists, and sound is only written to a new file", path)
	}
	return f, err
}

func (o *outputs) warn(what string, err error) {
	if err == nil {
		return
	}
	err = fmt.Errorf("%s: %w", what, err)
	if _, told := o.warned.LoadOrStore(err.Error(), true); !told {
		o.onError(err)
	}
}

// add takes each event of the client. It waits for no player.
func (o *outputs) add(event client.Event) {
	if v, ok := event.(client.Voice); ok && o.file != nil {
		o.warn("recording", o.record(v))
	}
	if o.mixer == nil {
		return
	}
	o.mu.Lock()
	err := o.mixer.Add(event)
	o.mu.Unlock()
	if o.speaker != nil || !errors.Is(err, playout.ErrNotBuiltIn) {
		o.warn("speaker", err)
	}
	offer(o.added, struct{}{})
}

func (o *outputs) record(v client.Voice) error {
	if o.recorded >= maxRecorded {
		return fmt.Errorf("it has reached its limit of %v of voice", maxRecorded)
	}
	if err := o.recording.Add(v); err != nil {
		return err
	}
	o.recorded += max(audio.Codec(v.Codec).Duration(v.Payload), client.FrameTime)
	return nil
}

// run plays each frame when it is due. After close, it plays what is left.
func (o *outputs) run() {
	for added := o.added; ; {
		o.mu.Lock()
		frame, due := o.mixer.Play(time.Now())
		next := o.mixer.Next()
		o.mu.Unlock()

		var wake <-chan time.Time
		switch {
		case due:
			o.play(frame)
			continue
		case !next.IsZero():
			wake = time.After(time.Until(next))
		case added == nil:
			return
		}
		select {
		case <-wake:
		case _, open := <-added:
			if !open {
				added = nil
			}
		}
	}
}

func (o *outputs) play(frame playout.Frame) {
	if o.speaker != nil {
		o.warn("speaker", o.speaker.play(frame.PCM))
	}
	if o.rtp != nil {
		o.warn("RTP bridge", o.rtp.play(frame))
	}
	if o.onPlay != nil {
		for _, part := range frame.Parts {
			for _, v := range part.Packets {
				o.onPlay(v)
			}
		}
	}
}

func (o *outputs) close() (err error) {
	close(o.added)
	o.played.Wait()
	switch {
	case o.file == nil:
	case o.recorded == 0: // so that a start which failed can be tried again
		err = errors.Join(o.file.Close(), os.Remove(o.file.Name()))
	default:
		err = errors.Join(client.WriteWAV(o.file, o.recording.PCM()), o.file.Close())
	}
	if o.rtp != nil {
		err = errors.Join(err, o.rtp.conn.Close())
	}
	if o.speaker != nil {
		err = errors.Join(err, o.speaker.close())
	}
	return err
}
