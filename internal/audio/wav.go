package audio

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

// The reader is our own because it must take a pipe, whose header cannot know the
// length, and the extensible format that recorders write; go-audio/wav does neither.

const (
	maxSeconds       = 3600
	minRate, maxRate = 4000, 384000
	maxChannels      = 32

	tagPCM        = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagExtensible = 0xfffe

	convert = "convert it with: ffmpeg -i FILE -ar 8000 -ac 1 out.wav"
)

var le = binary.LittleEndian

type format struct {
	rate, channels, width int // width is the octets of one sample
	sample                func([]byte) float64
}

// ReadWAV returns the sound of a WAV file or stream, mixed to one channel and resampled.
func ReadWAV(r io.Reader) ([]int16, error) {
	in := bufio.NewReader(r)
	var riff [12]byte
	if _, err := io.ReadFull(in, riff[:]); err != nil && !isEnd(err) {
		return nil, err
	}
	if string(riff[:4]) != "RIFF" || string(riff[8:]) != "WAVE" {
		return nil, fmt.Errorf("not a WAV file: it starts with %q; %s", riff[:4], convert)
	}
	var f *format
	for {
		var header [8]byte
		if _, err := io.ReadFull(in, header[:]); err != nil {
			return nil, cutShort(err)
		}
		size := int64(le.Uint32(header[4:]))
		chunk := io.LimitReader(in, size+size%2)
		switch id := string(header[:4]); {
		case id == "data" && f == nil:
			return nil, errors.New("the WAV file has sound before its format")
		case id == "data" && (size == 0 || size >= math.MaxInt32-1<<16): // written to a pipe
			return f.read(in)
		case id == "data":
			return f.read(io.LimitReader(in, size))
		case id == "fmt ":
			body := make([]byte, min(size, 40))
			_, err := io.ReadFull(chunk, body)
			if err != nil {
				return nil, cutShort(err)
			}
			if f, err = parseFormat(body); err != nil {
				return nil, err
			}
		}
		if _, err := io.Copy(io.Discard, chunk); err != nil {
			return nil, err
		}
	}
}

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

func cutShort(err error) error {
	if isEnd(err) {
		return errors.New("the WAV file ends before its sound")
	}
	return err
}

func parseFormat(b []byte) (*format, error) {
	if len(b) < 16 {
		return nil, fmt.Errorf("the WAV file's format has %d octets, not 16 or more", len(b))
	}
	tag, bits := le.Uint16(b), int(le.Uint16(b[14:]))
	if tag == tagExtensible && len(b) >= 26 {
		tag = le.Uint16(b[24:])
	}
	f := &format{channels: int(le.Uint16(b[2:])), rate: int(le.Uint32(b[4:])), width: (bits + 7) / 8}
	switch {
	case f.channels < 1 || f.channels > maxChannels:
		return nil, fmt.Errorf("the WAV file has %d channels, not 1 to %d", f.channels, maxChannels)
	case f.rate < minRate || f.rate > maxRate:
		return nil, fmt.Errorf("the WAV file's rate is %d Hz, not %d to %d", f.rate, minRate, maxRate)
	case tag == tagPCM && f.width == 1:
		f.sample = func(b []byte) float64 { return float64(int(b[0])-128) * 256 }
	case tag == tagPCM && f.width >= 2 && f.width <= 4:
		f.sample = func(b []byte) float64 { return float64(int16(le.Uint16(b[len(b)-2:]))) }
	case tag == tagFloat && bits == 32:
		f.sample = func(b []byte) float64 { return float64(math.Float32frombits(le.Uint32(b))) * 32768 }
	case tag == tagFloat && bits == 64:
		f.sample = func(b []byte) float64 { return math.Float64frombits(le.Uint64(b)) * 32768 }
	case tag == tagALaw && bits == 8:
		f.sample = func(b []byte) float64 { return float64(ALaw.decode(b[0])) }
	case tag == tagMuLaw && bits == 8:
		f.sample = func(b []byte) float64 { return float64(MuLaw.decode(b[0])) }
	default:
		return nil, fmt.Errorf("the WAV file is in format 0x%04x with %d bits, not PCM, floating point or G.711; %s", tag, bits, convert)
	}
	return f, nil
}

// read takes what there is of the sound: a recorder that was killed leaves less than it announced.
func (f *format) read(r io.Reader) ([]int16, error) {
	out := newResampler(f.rate)
	block := make([]byte, f.channels*f.width)
	for count := 0; ; count++ {
		switch _, err := io.ReadFull(r, block); {
		case isEnd(err) && count == 0:
			return nil, errors.New("the WAV file holds no sound")
		case isEnd(err):
			return out.finish(), nil
		case err != nil:
			return nil, err
		case count/f.rate >= maxSeconds:
			return nil, errors.New("the WAV file is longer than an hour")
		}
		sum := 0.0
		for i := 0; i < len(block); i += f.width {
			sum += f.sample(block[i : i+f.width])
		}
		out.add(clip(sum / float64(f.channels)))
	}
}

// clip rounds to 16 bits. NaN is silence.
func clip(sample float64) int16 {
	if math.IsNaN(sample) {
		return 0
	}
	return int16(math.Round(min(max(sample, math.MinInt16), math.MaxInt16)))
}

// WriteWAV writes PCM as a WAV file. It does not seek, so w may be a pipe.
func WriteWAV(w io.Writer, pcm []int16) error {
	const headerSize = 44
	size := uint32(min(2*uint64(len(pcm)), math.MaxUint32-headerSize))
	b := le.AppendUint32([]byte("RIFF"), headerSize-8+size)
	b = le.AppendUint32(append(b, "WAVEfmt "...), 16)
	b = le.AppendUint16(le.AppendUint16(b, tagPCM), 1)
	b = le.AppendUint32(le.AppendUint32(b, SampleRate), 2*SampleRate)
	b = le.AppendUint16(le.AppendUint16(b, 2), 16)
	b = le.AppendUint32(append(b, "data"...), size)
	_, err := w.Write(b)
	return cmp.Or(err, binary.Write(w, le, pcm))
}
