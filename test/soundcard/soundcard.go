// Package soundcard gives browsers a speaker and a microphone that a test can listen to and speak into.
// It is a PulseAudio server of its own, with no hardware.
package soundcard

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/internal/audio"
)

// Card is a running server.
type Card struct {
	// Env makes a program use the card.
	Env []string

	stop      context.CancelFunc
	processes []*exec.Cmd
	mouth     io.Writer

	mu    sync.Mutex
	heard []int16
}

// Start starts a server in a folder. It needs the Debian packages pulseaudio and pulseaudio-utils.
func Start(dir string) (c *Card, err error) {
	socket := filepath.Join(dir, "socket")
	ctx, stop := context.WithCancel(context.Background())
	c = &Card{stop: stop, Env: []string{"PULSE_SERVER=unix:" + socket}}
	command := func(program string, args ...string) *exec.Cmd {
		command := exec.CommandContext(ctx, program, args...)
		command.Env = slices.Concat(os.Environ(), c.Env, []string{"HOME=" + dir, "XDG_RUNTIME_DIR=" + dir, "DBUS_SESSION_BUS_ADDRESS=disabled:"})
		c.processes = append(c.processes, command)
		return command
	}
	// Without norewinds a sink with no hardware takes sound 2 s ahead.
	script := filepath.Join(dir, "pulse.pa")
	err = os.WriteFile(script, fmt.Appendf(nil, `
		load-module module-null-sink sink_name=speaker rate=48000 channels=1 norewinds=1
		load-module module-null-sink sink_name=mouth rate=48000 channels=1 norewinds=1
		load-module module-remap-source source_name=microphone master=mouth.monitor
		set-default-sink speaker
		set-default-source microphone
		load-module module-native-protocol-unix auth-anonymous=1 socket=%s
	`, socket), 0o600)
	if err == nil {
		err = command("pulseaudio", "-n", "-F", script, "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm=yes").Start()
	}
	for deadline := time.Now().Add(30 * time.Second); err == nil && command("pactl", "info").Run() != nil; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			err = errors.New("pulseaudio did not start")
		}
	}
	format := []string{"--raw", "--format=s16le", "--channels=1", fmt.Sprint("--rate=", audio.SampleRate)}
	record, play := command("parec", append(format, "-d", "speaker.monitor", "--latency-msec=10")...), command("pacat", append(format, "-d", "mouth", "--latency-msec=60")...)
	ear, earErr := record.StdoutPipe()
	mouth, mouthErr := play.StdinPipe()
	if err = errors.Join(err, earErr, mouthErr); err == nil {
		err = errors.Join(record.Start(), play.Start())
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	c.mouth = mouth
	go c.listen(ear)
	return c, nil
}

func (c *Card) listen(ear io.Reader) {
	for pcm := make([]int16, audio.Samples(5*time.Millisecond)); binary.Read(ear, binary.LittleEndian, pcm) == nil; {
		c.mu.Lock()
		c.heard = append(c.heard, pcm...)
		c.mu.Unlock()
	}
}

// Heard returns what the speaker has played since the last call.
func (c *Card) Heard() (pcm []int16) {
	c.mu.Lock()
	defer c.mu.Unlock()
	pcm, c.heard = c.heard, nil
	return pcm
}

// Say speaks into the microphone, and returns when that is done.
func (c *Card) Say(pcm []int16) error {
	done := time.After(audio.Duration(len(pcm)))
	err := binary.Write(c.mouth, binary.LittleEndian, slices.Concat(pcm, make([]int16, audio.Samples(100*time.Millisecond))))
	<-done
	return err
}

// Close ends the server.
func (c *Card) Close() {
	c.stop()
	for _, p := range c.processes {
		_ = p.Wait() // it was killed, or never began
	}
}
