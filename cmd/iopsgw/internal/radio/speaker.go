package radio

import (
	"cmp"
	"encoding/binary"
	"errors"
	"os"
	"time"

	"example.com/iopsgw/sdk/client"
)

// A pipe would hold 4 s of sound for a player that is slow or absent. So the radio takes old sound out of it again.
const (
	maxInPipe  = 2 * client.SampleRate / 5 // octets: 200 ms
	staleAfter = 500 * time.Millisecond    // the last frame; then the pipe is emptied
)

var errNotRead = errors.New("its pipe is not being read fast enough")

// speaker is a pipe or a file that takes PCM.
type speaker struct {
	file   *os.File
	stale  *time.Timer // of a pipe
	failed error       // the first write that did
}

func openSpeaker(path string) (*speaker, error) {
	if pipe, _ := openPipe(path); pipe != nil {
		return &speaker{file: pipe, stale: time.AfterFunc(staleAfter, func() { trimPipe(pipe, 0) })}, nil
	}
	file, err := create(path)
	if err != nil {
		return nil, err
	}
	return &speaker{file: file}, nil
}

func (s *speaker) play(pcm []int16) error {
	if s.stale != nil {
		s.stale.Reset(staleAfter)
		_ = s.file.SetWriteDeadline(time.Now().Add(staleAfter)) // for systems on which trimPipe does nothing
	}
	err := binary.Write(s.file, binary.LittleEndian, pcm)
	if errors.Is(err, os.ErrDeadlineExceeded) || s.stale != nil && trimPipe(s.file, maxInPipe) {
		return errNotRead
	}
	s.failed = cmp.Or(s.failed, err)
	return err
}

func (s *speaker) close() error {
	if s.stale != nil {
		s.stale.Stop()
	}
	return errors.Join(s.failed, s.file.Close())
}
