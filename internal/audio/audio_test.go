package audio_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/test/testenv"
)

const (
	riff   = "52494646 28000000 57415645"
	format = "666d7420 10000000 0100 0100 401f0000 803e0000 0200 1000"
	sound  = "64617461 04000000 0100 feff"
)

func TestLiteralWAV(t *testing.T) {
	want := []int16{1, -2}
	var written bytes.Buffer
	if err := audio.WriteWAV(&written, want); err != nil || !bytes.Equal(written.Bytes(), testenv.Hex(t, riff+format+sound)) {
		t.Errorf("WriteWAV = %x, %v", written.Bytes(), err)
	}
	for name, hex := range map[string]string{
		"plain":                 riff + format + sound,
		"other chunks, one odd": riff + "4a554e4b 01000000 ff00" + format + sound + "4c495354 02000000 ffff",
		"from a pipe":           riff + format + "64617461 ffffffff 0100 feff",
		"cut short":             riff + format + "64617461 00100000 0100 feff ff",
	} {
		if got, err := audio.ReadWAV(bytes.NewReader(testenv.Hex(t, hex))); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for hex, cause := range map[string]string{
		"49443303":                          `starts with "ID3`,
		riff + format:                       "ends before its sound",
		riff + sound:                        "before its format",
		riff + format + "64617461 00000000": "holds no sound",
		riff + "666d7420 02000000 0100":     "format has 2 octets",
		riff + strings.Replace(format, "0100 0100", "1100 0100", 1): "format 0x0011",
		riff + strings.Replace(format, "0100 0100", "0100 0000", 1): "0 channels",
		riff + strings.Replace(format, "401f0000", "01000000", 1):   "rate is 1 Hz",
	} {
		if _, err := audio.ReadWAV(bytes.NewReader(testenv.Hex(t, hex))); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

// Each file holds a tone of 1 kHz and, where its rate allows, one of 5 kHz that must not fold down to 3 kHz.
func TestFilesFromFFmpeg(t *testing.T) {
	dir := t.TempDir()
	kinds := []struct {
		codec          string
		rate, channels int
		minSNR         float64
	}{
		{"pcm_s16le", 8000, 1, 70}, {"pcm_s16le", 6000, 1, 60}, {"pcm_s16le", 16000, 1, 60}, {"pcm_s16le", 44100, 2, 60},
		{"pcm_s24le", 48000, 2, 60}, {"pcm_s32le", 96000, 6, 60}, {"pcm_f32le", 48000, 2, 60}, {"pcm_f64le", 22050, 1, 60},
		{"pcm_u8", 11025, 1, 30}, {"pcm_alaw", 8000, 1, 30}, {"pcm_mulaw", 8000, 1, 30},
	}
	var inputs, outputs []string
	for i, k := range kinds {
		tone := "0.4*sin(2*PI*1000*t)"
		if k.rate > 10000 {
			tone += "+0.4*sin(2*PI*5000*t)"
		}
		inputs = append(inputs, "-f", "lavfi", "-i", fmt.Sprintf("aevalsrc=%s:s=%d", tone+strings.Repeat("|"+tone, k.channels-1), k.rate))
		outputs = append(outputs, "-map", fmt.Sprint(i), "-t", "0.2", "-c:a", k.codec, filepath.Join(dir, fmt.Sprint(i, ".wav")))
	}
	if out, err := exec.CommandContext(t.Context(), testenv.Program(t, "ffmpeg"), slices.Concat(inputs, outputs)...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for i, k := range kinds {
		file, err := os.ReadFile(filepath.Join(dir, fmt.Sprint(i, ".wav")))
		if err != nil {
			t.Fatal(err)
		}
		pcm, err := audio.ReadWAV(bytes.NewReader(file))
		if err != nil || len(pcm) != 1600 {
			t.Errorf("%v: %d samples, %v", k, len(pcm), err)
			continue
		}
		var signal, noise float64
		for n := 100; n < 1500; n++ {
			want := 0.4 * 32768 * math.Sin(2*math.Pi*1000*float64(n)/audio.SampleRate)
			signal, noise = signal+want*want, noise+math.Pow(float64(pcm[n])-want, 2)
		}
		if snr := 10 * math.Log10(signal/noise); snr < k.minSNR {
			t.Errorf("%v: signal to noise is %.0f dB", k, snr)
		}
	}
}

func TestG711AgainstFFmpeg(t *testing.T) {
	var every []int16
	for sample := math.MinInt16; sample <= math.MaxInt16; sample++ {
		every = append(every, int16(sample))
	}
	for name, law := range map[string]audio.Law{"mulaw": audio.MuLaw, "alaw": audio.ALaw} {
		coded := law.Encode(every)
		decode := exec.CommandContext(t.Context(), testenv.Program(t, "ffmpeg"), "-f", name, "-i", "-", "-f", "s16le", "-")
		decode.Stdin = bytes.NewReader(coded)
		theirs, err := decode.Output()
		ours := law.Decode(coded)
		if raw, _ := binary.Append(nil, binary.LittleEndian, ours); err != nil || !bytes.Equal(raw, theirs) {
			t.Errorf("%s: ffmpeg decodes differently (%v)", name, err)
		}
		for i, sample := range every {
			if math.Abs(float64(ours[i])-float64(sample)) > math.Abs(float64(sample))/16+16 {
				t.Fatalf("%s: %d came back as %d", name, sample, ours[i])
			}
		}
	}
}

func FuzzReadWAV(f *testing.F) {
	f.Add(testenv.Hex(f, riff+format+sound))
	f.Add(testenv.Hex(f, riff+"666d7420 10000000 0300 0100 44ac0000 00000000 0400 2000 64617461 08000000 0000c07f 0000807f"))
	f.Fuzz(func(t *testing.T, file []byte) {
		if pcm, err := audio.ReadWAV(bytes.NewReader(file)); err == nil && (len(pcm) == 0 || len(pcm) > 2*len(file)) {
			t.Errorf("%d samples from %d octets", len(pcm), len(file))
		}
	})
}
