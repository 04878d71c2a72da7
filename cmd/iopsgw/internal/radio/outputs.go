package radio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"time"

	"example.com/iopsgw/sdk/client"
)

const (
	// speakerHangTime is how long the speaker stays with a talker who has paused.
	speakerHangTime = 200 * time.Millisecond
	maxUnplayed     = 100 // frames that wait for the speaker's pipe
	maxRecorded     = time.Hour
)

// outputs are where voice goes. The recording takes every call. The speaker and RTP take one talker at a time.
type outputs struct {
	playing client.Voice // the newest packet
	urgent  bool         // it is of an emergency
	warned  map[string]bool

	speaker  *os.File
	unplayed chan []int16
	drained  chan error

	rtp    *net.UDPConn
	stream rtpStream

	file      *os.File
	recording client.Recording
	recorded  time.Duration
}

func openOutputs(opts Options) (*outputs, error) {
	o := &outputs{warned: map[string]bool{}}
	if err := o.open(opts); err != nil {
		return nil, errors.Join(err, o.close())
	}
	return o, nil
}

func (o *outputs) open(opts Options) (err error) {
	if opts.RTPOut.IsValid() {
		if err := local(opts.RTPOut); err != nil {
			return err
		}
		if o.rtp, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(opts.RTPOut)); err != nil {
			return err
		}
	}
	if opts.Speaker != "" {
		if o.speaker, _ = openPipe(opts.Speaker); o.speaker == nil {
			if o.speaker, err = create(opts.Speaker); err != nil {
				return err
			}
		}
		o.unplayed, o.drained = make(chan []int16, maxUnplayed), make(chan error, 1)
		go o.feedSpeaker()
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

func (o *outputs) feedSpeaker() {
	var err error
	for pcm := range o.unplayed {
		if err == nil {
			err = binary.Write(o.speaker, binary.LittleEndian, pcm)
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) { // nobody was listening
		err = nil
	}
	o.drained <- errors.Join(err, o.speaker.Close())
}

// play never waits. It returns each kind of trouble once.
func (o *outputs) play(v client.Voice, emergency bool) error {
	err := o.record(v)
	// Within a call the floor has chosen, so a new burst takes over. Between calls, an emergency does.
	if v.SSRC == o.playing.SSRC || v.At.Sub(o.playing.At) > speakerHangTime || v.First && v.Target == o.playing.Target || emergency && !o.urgent {
		o.playing, o.urgent = v, emergency
		err = errors.Join(err, o.sound(v))
	}
	if err == nil || o.warned[err.Error()] {
		return nil
	}
	o.warned[err.Error()] = true
	return err
}

func (o *outputs) record(v client.Voice) error {
	if o.file == nil {
		return nil
	}
	if o.recorded >= maxRecorded {
		return fmt.Errorf("the recording is full at %v of voice", maxRecorded)
	}
	if err := o.recording.Add(v); err != nil {
		return fmt.Errorf("recording: %w", err)
	}
	o.recorded += max(duration(v.Codec, v.Payload), client.FrameTime)
	return nil
}

func (o *outputs) sound(v client.Voice) error {
	if o.rtp != nil {
		packet, err := o.stream.pack(v)
		if err != nil {
			return err
		}
		if _, err := o.rtp.Write(packet); err != nil { // it tells of an earlier packet, which found no player
			_, _ = o.rtp.Write(packet)
		}
	}
	if o.speaker == nil {
		return nil
	}
	pcm, err := v.Codec.Decode(v.Payload)
	if err != nil {
		return fmt.Errorf("speaker: %w", err)
	}
	select {
	case o.unplayed <- pcm:
		return nil
	default:
		return errors.New("the speaker's pipe is not being read")
	}
}

func (o *outputs) close() (err error) {
	switch {
	case o.file == nil:
	case o.recorded == 0: // so that a start which failed can be tried again
		err = errors.Join(o.file.Close(), os.Remove(o.file.Name()))
	default:
		err = errors.Join(client.WriteWAV(o.file, o.recording.PCM()), o.file.Close())
	}
	if o.rtp != nil {
		err = errors.Join(err, o.rtp.Close())
	}
	if o.speaker != nil {
		close(o.unplayed)
		_ = o.speaker.SetWriteDeadline(time.Now().Add(time.Second)) // a plain file has none, and needs none
		err = errors.Join(err, <-o.drained)
	}
	return err
}
