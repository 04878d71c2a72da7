package audio

import (
	"errors"
	"fmt"
	"time"

	"github.com/thesyncim/gopus"
)

const (
	maxOpusTime  = 120 * time.Millisecond // of a packet (RFC 6716 3.2.5)
	maxOpusFrame = 1275                   // octets

	// The rate is constant, because the sizes of encrypted packets would otherwise tell
	// something of the words (RFC 6562). It leaves room for a coarse copy of the frame before.
	opusBitRate      = 24000
	opusExpectedLoss = 10 // per cent; with none, the encoder adds no copy
	opusComplexity   = 5
)

type opusEncoder struct{ *gopus.Encoder }

func newOpusEncoder() (Encoder, error) {
	e, err := gopus.NewEncoder(gopus.EncoderConfig{SampleRate: SampleRate, Channels: 1, Application: gopus.ApplicationVoIP})
	if err != nil {
		return nil, err
	}
	e.SetFEC(true)
	e.SetVBR(false)
	return opusEncoder{e}, errors.Join(
		e.SetBitrate(opusBitRate), e.SetPacketLoss(opusExpectedLoss), e.SetComplexity(opusComplexity), e.SetSignal(gopus.SignalVoice))
}

func (e opusEncoder) Encode(pcm []int16) ([]byte, error) {
	if len(pcm) == 0 || Duration(len(pcm)) > maxOpusTime {
		return nil, fmt.Errorf("a frame of opus has 1 to %d samples, not %d", Samples(maxOpusTime), len(pcm))
	}
	whole := make([]int16, (len(pcm)+FrameSamples-1)/FrameSamples*FrameSamples)
	copy(whole, pcm)
	if err := e.SetFrameSize(len(whole)); err != nil {
		return nil, err
	}
	var frame [maxOpusFrame]byte
	n, err := e.EncodeInt16(whole, frame[:])
	return append([]byte(nil), frame[:n]...), err
}

type opusDecoder struct{ decoder *gopus.Decoder }

func newOpusDecoder() (Decoder, error) {
	d, err := gopus.NewDecoder(gopus.DefaultDecoderConfig(SampleRate, 1))
	return opusDecoder{d}, err
}

func (d opusDecoder) Decode(frame []byte) ([]int16, error) {
	lasts := opusDuration(frame)
	if lasts == 0 {
		return nil, errors.New("the frame is not opus")
	}
	pcm := make([]int16, Samples(lasts))
	n, err := d.decoder.DecodeInt16(frame, pcm)
	return pcm[:n], err
}

func (d opusDecoder) Conceal(next []byte) []int16 {
	var sound [FrameSamples]float32
	_, _ = d.decoder.DecodeWithFEC(next, sound[:], true) // a failure leaves silence
	pcm := make([]int16, FrameSamples)
	for i, sample := range sound {
		pcm[i] = clip(float64(sample) * 32768)
	}
	return pcm
}

func opusDuration(frame []byte) time.Duration {
	info, err := gopus.ParsePacket(frame)
	if d := Opus.Span(int64(info.FrameCount * info.TOC.FrameSize)); err == nil && d <= maxOpusTime {
		return d
	}
	return 0
}
