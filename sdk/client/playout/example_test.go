package playout_test

import (
	"fmt"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/client/playout"
)

func ExampleMixer() {
	var mixer playout.Mixer
	start := time.Now()

	// These would come from Client.Events. The second packet is late, and the fourth is lost.
	for i, sequence := range []uint16{0, 2, 1, 4} {
		at := client.Stamp{At: start.Add(time.Duration(i) * client.FrameTime)}
		frame, _ := client.PCMU.Encode(make([]int16, client.FrameSamples))
		if err := mixer.Add(client.Voice{Stamp: at, Codec: client.PCMU, Sequence: sequence, Timestamp: 160 * uint32(sequence), Payload: frame}); err != nil {
			fmt.Println(err)
		}
	}
	_ = mixer.Add(client.CallEnded{Stamp: client.Stamp{At: start.Add(100 * time.Millisecond)}})

	// A real player would wait until Next, or for another event.
	for !mixer.Next().IsZero() {
		if frame, ok := mixer.Play(mixer.Next()); ok {
			fmt.Println(frame.At.Sub(start), len(frame.PCM), "samples from", len(frame.Parts[0].Packets), "packet")
		}
	}
	// Output:
	// 60ms 160 samples from 1 packet
	// 80ms 160 samples from 1 packet
	// 100ms 160 samples from 1 packet
	// 120ms 160 samples from 0 packet
	// 140ms 160 samples from 1 packet
}
