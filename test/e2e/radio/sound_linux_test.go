package radio

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/speech"
	"example.com/iopsgw/test/testenv"
)

func runGStreamer(t *testing.T, dir, pipeline string) {
	t.Helper()
	e2e.Run(t, dir, testenv.Program(t, "gst-launch-1.0"), strings.Fields("-q "+pipeline)...)
}

// writeSpeech writes speech.wav. It starts at once, so that a lost first packet is lost sound.
func writeSpeech(t *testing.T, g *e2e.Gateway) []int16 {
	pcm := speech.Sentences(t)[1][client.SampleRate/4:][:2*client.SampleRate]
	var wav bytes.Buffer
	e2e.Must(t, client.WriteWAV(&wav, pcm))
	g.Write("speech.wav", wav.Bytes())
	return pcm
}

// understood fails the test unless a file, as ffmpeg reads it, holds the speech.
func understood(t *testing.T, g *e2e.Gateway, spoken []int16, input string) {
	t.Helper()
	raw := runFFmpeg(t, g.Dir, input+" -ar 8000 -ac 1 -f s16le -")
	heard := make([]int16, len(raw)/2)
	e2e.Must(t, binary.Read(bytes.NewReader(raw), binary.LittleEndian, heard))
	score := speech.Score(spoken, heard)
	if t.Logf("%s scores %.3f", input, score); score < 0.9 {
		t.Fail()
	}
}

// patch has an outside program speak through engine1, and returns how many packets the radio sent.
func patch(t *testing.T, g *e2e.Gateway, speak func(address string)) int {
	sender := startRadio(t, g, "engine1", "--json --rtp-in 127.0.0.1:0")
	var event struct {
		RTPIn   string `json:"rtp_in"`
		Packets int
	}
	e2e.Must(t, json.Unmarshal([]byte(sender.await(`"ready"`)), &event))
	sender.tell("patch fire\nwatch fire") // the answer to the second shows that the first is done
	sender.await(`"group"`)
	speak(event.RTPIn)
	e2e.Must(t, json.Unmarshal([]byte(sender.await(`"released"`)), &event))
	sender.finish()
	return event.Packets
}

func patchFFmpeg(t *testing.T, g *e2e.Gateway, input string) int {
	return patch(t, g, func(address string) {
		runFFmpeg(t, g.Dir, "-re "+input+" -max_delay 0 -rtpflags skip_rtcp -f rtp rtp://"+address+"?localaddr=127.0.0.1")
	})
}

// listenByRTP starts engine2 with --rtp-out. The function ends it, once it has
// heard a burst, and writes what it sent to heard.rtp, framed as in RFC 4571.
func listenByRTP(t *testing.T, g *e2e.Gateway, flags string) func(packets int) (payloads [][]byte) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	e2e.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	listener := startRadio(t, g, "engine2", fmt.Sprint(flags, " --rtp-out ", conn.LocalAddr()))
	listener.await("ready")
	return func(packets int) (payloads [][]byte) {
		listener.tell(fmt.Sprintf("wait voice-ended from=engine1 packets=%d lost=0 first=true", packets))
		listener.finish()
		var file []byte
		e2e.Must(t, conn.SetReadDeadline(time.Now().Add(e2e.Patience)))
		for range packets { // they wait in the socket
			var p rtp.Packet
			datagram := make([]byte, 1500)
			n, err := conn.Read(datagram)
			e2e.Must(t, err)
			e2e.Must(t, p.Unmarshal(datagram[:n]))
			file, payloads = append(binary.BigEndian.AppendUint16(file, uint16(n)), datagram[:n]...), append(payloads, p.Payload)
		}
		g.Write("heard.rtp", file)
		return payloads
	}
}

const (
	readRTP = "filesrc location=heard.rtp ! application/x-rtp-stream ! rtpstreamdepay ! application/x-rtp,media=audio,"
	opusRTP = readRTP + "payload=111,clock-rate=48000,encoding-name=OPUS ! rtpopusdepay"
	toWAV   = " ! audioconvert ! wavenc ! filesink location=played.wav"
)

// No call exists when ffmpeg starts, so its first packets must outlast the set-up.
func TestSpeechFromFFmpegComesOutWhole(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "PCMU")
	writeSpeech(t, g)
	runFFmpeg(t, g.Dir, "-i speech.wav -c pcm_mulaw coded.wav")
	want := runFFmpeg(t, g.Dir, "-i coded.wav -f s16le -")

	listener := startRadio(t, g, "engine2", "--record heard.wav --speaker heard.pcm")
	listener.await("ready")
	packets := patchFFmpeg(t, g, "-i coded.wav -c copy")
	listener.tell(fmt.Sprintf("wait voice-ended from=engine1 packets=%d lost=0 first=true", packets))
	listener.finish()

	if recorded := runFFmpeg(t, g.Dir, "-i heard.wav -f s16le -"); !bytes.Equal(recorded, want) {
		t.Errorf("%d octets were spoken, and the %d recorded differ", len(want), len(recorded))
	}
	// The speaker's sound depends on when packets came, so it is only checked to be this speech.
	played, err := os.ReadFile(filepath.Join(g.Dir, "heard.pcm"))
	e2e.Must(t, err)
	if !e2e.MostlyHolds(played, want) {
		t.Errorf("the %d octets played are not the %d spoken", len(played), len(want))
	}
}

// ffmpeg's packets of G.711 are not whole frames, which Opus needs.
func TestLibopusUnderstandsOurOpus(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "opus")
	spoken, finish := writeSpeech(t, g), listenByRTP(t, g, "")
	packets := patchFFmpeg(t, g, "-i speech.wav -c pcm_alaw")
	if finish(packets); packets != len(spoken)/client.FrameSamples {
		t.Errorf("%d samples made %d packets", len(spoken), packets)
	}
	runGStreamer(t, g.Dir, opusRTP+" ! opusdec"+toWAV)
	understood(t, g, spoken, "-i played.wav")
}

func TestOpusFromLibopusPassesTheBridgeAndIsUnderstood(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "opus")
	spoken, finish := writeSpeech(t, g), listenByRTP(t, g, "--record heard.wav")
	runFFmpeg(t, g.Dir, "-i speech.wav -ar 48000 -c libopus speech.ogg")
	payloads := finish(patchFFmpeg(t, g, "-i speech.ogg -c copy"))
	if got, want := slices.Concat(payloads...), runFFmpeg(t, g.Dir, "-i speech.ogg -map 0 -c copy -f data -"); !bytes.Equal(got, want) {
		t.Errorf("%d octets were sent, and the %d received differ", len(want), len(got))
	}
	understood(t, g, spoken, "-i heard.wav")
}

func TestAMRWBFromGStreamerPassesTheBridge(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "AMR-WB")
	spoken, finish := writeSpeech(t, g), listenByRTP(t, g, "")
	payloads := finish(patch(t, g, func(address string) {
		runGStreamer(t, g.Dir, "filesrc location=speech.wav ! wavparse ! audioconvert ! audioresample ! voamrwbenc band-mode=2 ! tee name=frames"+
			" ! queue ! filesink location=sent.amr frames. ! queue ! rtpamrpay ! udpsink bind-address=127.0.0.1 clients="+address)
	}))
	var got []byte
	for _, payload := range payloads {
		got = append(got, payload[1:]...) // after the mode request, one frame is as in a file
	}
	if want, err := os.ReadFile(filepath.Join(g.Dir, "sent.amr")); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d octets were sent, and the %d received differ; %v", len(want), len(got), err)
	}
	runGStreamer(t, g.Dir, readRTP+"payload=97,clock-rate=16000,encoding-name=AMR-WB,octet-align=(string)1 ! rtpamrdepay ! amrwbdec"+toWAV)
	understood(t, g, spoken, "-i played.wav")
}
