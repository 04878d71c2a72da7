package radio

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"example.com/iopsgw/sdk/client"
)

// frame is a packet's worth of voice: PCM, or else a payload that was coded outside.
type frame struct {
	pcm     []int16
	payload []byte
	law     client.Codec // of payload, if that is G.711
}

// microphone is one of a recording, a pipe and an RTP port; or none.
type microphone struct {
	recorded []int16
	pipe     *os.File
	rtp      *net.UDPConn
}

func openMicrophone(o Options) (m *microphone, err error) {
	m = &microphone{}
	switch {
	case o.RTPIn.IsValid() && o.Microphone != "":
		err = errors.New("a radio has one microphone: a file, a pipe or RTP")
	case o.RTPIn.IsValid():
		if err = local(o.RTPIn); err == nil {
			m.rtp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(o.RTPIn))
		}
	case strings.EqualFold(filepath.Ext(o.Microphone), ".wav"):
		m.recorded, err = readWAV(o.Microphone)
	case o.Microphone != "":
		if m.pipe, err = openPipe(o.Microphone); m.pipe == nil && err == nil {
			err = fmt.Errorf("the microphone %s is neither a .wav file nor a pipe", o.Microphone)
		}
	}
	return m, err
}

// openPipe returns nil if path is no pipe. It opens both ends, so that the other program may come and go.
func openPipe(path string) (*os.File, error) {
	if info, err := os.Stat(path); err != nil || info.Mode()&os.ModeNamedPipe == 0 {
		return nil, err
	}
	return os.OpenFile(path, os.O_RDWR, 0)
}

func (m *microphone) live() bool { return m.pipe != nil || m.rtp != nil }

func (m *microphone) address() string {
	if m.rtp == nil {
		return ""
	}
	return m.rtp.LocalAddr().String()
}

// run hands over a live microphone's frames until close.
func (m *microphone) run(ctx context.Context, onMicFrame func(frame)) error {
	if m.rtp != nil {
		return receiveRTP(m.rtp, onMicFrame)
	}
	// A file that is copied into the pipe is slowed to about real time, but not exactly: a sound card's clock may be faster than ours.
	const pace = client.FrameTime * 99 / 100
	for due := time.Now(); m.pipe != nil && sleepUntil(ctx, due); due = due.Add(pace) {
		pcm := make([]int16, client.FrameSamples)
		if err := binary.Read(m.pipe, binary.LittleEndian, pcm); err != nil {
			return fmt.Errorf("microphone: %w", err)
		}
		onMicFrame(frame{pcm: pcm})
		if now := time.Now(); now.Sub(due) > time.Second { // after a pause
			due = now
		}
	}
	return nil
}

func (m *microphone) close() error {
	switch {
	case m.rtp != nil:
		return m.rtp.Close()
	case m.pipe != nil:
		return m.pipe.Close()
	}
	return nil
}
