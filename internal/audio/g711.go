// Package audio reads and writes sound files, codes speech, and conceals gaps in it.
// Its PCM is 16-bit mono at SampleRate.
package audio

import (
	"math"

	"github.com/zaf/g711"
)

// SampleRate is G.711's, in Hz.
const SampleRate = 8000

// Law is one of the two codings of G.711.
type Law struct {
	encode func(int16) uint8
	decode func(uint8) int16
}

// The laws, which RTP calls PCMU and PCMA.
var (
	MuLaw = Law{g711.EncodeUlawFrame, g711.DecodeUlawFrame}
	ALaw  = Law{g711.EncodeAlawFrame, g711.DecodeAlawFrame}
)

// Encode returns one octet for each sample.
func (l Law) Encode(pcm []int16) []byte {
	coded := make([]byte, len(pcm))
	for i, sample := range pcm {
		coded[i] = l.encode(max(sample, -math.MaxInt16)) // the lowest sample has no magnitude in 16 bits
	}
	return coded
}

// Decode returns one sample for each octet.
func (l Law) Decode(coded []byte) []int16 {
	pcm := make([]int16, len(coded))
	for i, octet := range coded {
		pcm[i] = l.decode(octet)
	}
	return pcm
}
