package radio

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
)

func TestAPlayerThatComesLateGetsNoOldSound(t *testing.T) {
	path := filepath.Join(t.TempDir(), "speaker")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	s, err := openSpeaker(path)
	if err != nil {
		t.Fatal(err)
	}
	defer s.close()
	for i := range int16(300) { // more than the pipe holds
		if err = s.play(slices.Repeat([]int16{i}, client.FrameSamples)); i >= 10 != errors.Is(err, errNotRead) {
			t.Fatalf("frame %d: %v", i, err)
		}
	}
	var first int16
	if err := binary.Read(s.file, binary.LittleEndian, &first); err != nil || first != 290 {
		t.Errorf("the player starts at frame %d of 300; %v", first, err)
	}
}

func TestTwoEmergenciesReachTheSpeakerInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "speaker")
		o, err := openOutputs(Options{Speaker: path}, func(err error) { t.Error(err) })
		if err != nil {
			t.Fatal(err)
		}
		calls := []client.Target{client.Group("fire"), client.Group("ems")}
		for _, to := range calls {
			o.add(client.CallStarted{Call: client.Call{Target: to, Emergency: true}})
		}
		want := make([]int16, 100*client.FrameSamples)
		for sent := range 100 {
			n := sent
			if sent%10 == 4 || sent%10 == 5 {
				n ^= 1 // swapped
			}
			for i, to := range calls {
				coded := audio.MuLaw.Encode(audio.Tone(float64(300+7*n+1000*i), client.FrameTime))
				for j, sample := range audio.MuLaw.Decode(coded) {
					want[n*client.FrameSamples+j] += sample
				}
				o.add(client.Voice{Stamp: client.Stamp{At: time.Now()}, Target: to, Codec: client.PCMU, Timestamp: uint32(160 * n), Payload: coded})
			}
			time.Sleep(client.FrameTime)
		}
		for _, to := range calls {
			o.add(client.CallEnded{Stamp: client.Stamp{At: time.Now()}, Call: client.Call{Target: to}})
		}
		err = o.close()
		got, _ := os.ReadFile(path)
		if raw, _ := binary.Append(nil, binary.LittleEndian, want); err != nil || !slices.Equal(got, raw) {
			t.Errorf("the %d octets played are not the %d of both talkers; %v", len(got), len(raw), err)
		}
	})
}
