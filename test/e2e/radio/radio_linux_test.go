package radio

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// radioSite serves the exercises' site with calls in a codec, and provisions USER.yaml for everybody.
func radioSite(t *testing.T, codec string) *e2e.Gateway {
	g := e2e.Serve(t, e2e.ExerciseSite(t)+"handset: {mcptt: {codecs: ["+codec+"]}}\n", nil)
	e2e.Run(t, g.Dir, testenv.Binary(t), "provision", "-c", "site.yaml", "--all", "-o", ".", "--server", g.SIP.String())
	return g
}

// talker is a program that is told lines, and answers in lines.
type talker struct {
	t       *testing.T
	command *exec.Cmd
	in      io.WriteCloser
	out     *bufio.Scanner
}

func startTalker(t *testing.T, dir, program, args string) *talker {
	ctx, cancel := context.WithTimeout(t.Context(), 2*e2e.Patience)
	p := &talker{t: t, command: exec.CommandContext(ctx, program, strings.Fields(args)...)}
	out, err := p.command.StdoutPipe()
	e2e.Must(t, err)
	p.in, err = p.command.StdinPipe()
	e2e.Must(t, err)
	p.command.Dir, p.command.Stderr, p.out = dir, p.command.Stdout, bufio.NewScanner(out)
	e2e.Must(t, p.command.Start())
	t.Cleanup(func() {
		cancel()
		_ = p.command.Wait()
	})
	return p
}

func startRadio(t *testing.T, g *e2e.Gateway, user, flags string) *talker {
	return startTalker(t, g.Dir, testenv.Binary(t), "client -c "+user+".yaml "+flags)
}

func (p *talker) tell(lines string) {
	_, err := fmt.Fprintln(p.in, lines)
	e2e.Must(p.t, err)
}

// await returns the next line that holds all the parts.
func (p *talker) await(parts ...string) string {
	p.t.Helper()
	var passed []string
	for p.out.Scan() {
		if e2e.HoldsAll(p.out.Text(), parts) {
			return p.out.Text()
		}
		passed = append(passed, p.out.Text())
	}
	p.t.Fatalf("%v ended with no line of %q:\n%s", p.command, parts, strings.Join(passed, "\n"))
	return ""
}

// finish ends the input, and wants a clean exit.
func (p *talker) finish() {
	p.t.Helper()
	e2e.Must(p.t, p.in.Close())
	var rest []string
	for p.out.Scan() {
		rest = append(rest, p.out.Text())
	}
	if err := p.command.Wait(); err != nil {
		p.t.Fatalf("%v: %v\n%s", p.command, err, strings.Join(rest, "\n"))
	}
}

func runFFmpeg(t *testing.T, dir, args string) []byte {
	t.Helper()
	return []byte(e2e.Run(t, dir, testenv.Program(t, "ffmpeg"), strings.Fields("-v error -nostdin "+args)...))
}

// speech starts at once, so that a lost first packet is lost sound.
const speech = "-f lavfi -i flite=text=mayday-mayday-engine-one -af silenceremove=1:0:0.02"

// patchFFmpeg has ffmpeg speak through engine1, and returns how many packets the radio sent.
func patchFFmpeg(t *testing.T, g *e2e.Gateway, input string) int {
	sender := startRadio(t, g, "engine1", "--json --rtp-in 127.0.0.1:0")
	var event struct {
		RTPIn   string `json:"rtp_in"`
		Packets int
	}
	e2e.Must(t, json.Unmarshal([]byte(sender.await(`"ready"`)), &event))
	sender.tell("patch fire\nwatch fire") // the answer to the second shows that the first is done
	sender.await(`"group"`)
	runFFmpeg(t, g.Dir, "-re "+input+" -c copy -max_delay 0 -rtpflags skip_rtcp -f rtp rtp://"+event.RTPIn+"?localaddr=127.0.0.1")
	e2e.Must(t, json.Unmarshal([]byte(sender.await(`"released"`)), &event))
	sender.finish()
	return event.Packets
}

// No call exists when ffmpeg starts, so its first packets must outlast the set-up.
func TestSpeechFromFFmpegComesOutWhole(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "PCMU")
	runFFmpeg(t, g.Dir, speech+" -ar 8000 -c pcm_mulaw speech.wav")
	want := runFFmpeg(t, g.Dir, "-i speech.wav -f s16le -")
	if len(want) < 16000 || bytes.Equal(want[:320], make([]byte, 320)) {
		t.Fatal("the speech is short, or starts in silence")
	}

	listener := startRadio(t, g, "engine2", "--record heard.wav --speaker heard.pcm")
	listener.await("ready")
	packets := patchFFmpeg(t, g, "-i speech.wav")
	listener.tell(fmt.Sprintf("wait voice-ended from=engine1 packets=%d lost=0 first=true", packets))
	listener.finish()

	played, err := os.ReadFile(filepath.Join(g.Dir, "heard.pcm"))
	e2e.Must(t, err)
	if recorded := runFFmpeg(t, g.Dir, "-i heard.wav -f s16le -"); !bytes.Equal(recorded, want) || !bytes.Equal(played, want) {
		t.Errorf("%d octets were spoken; the %d recorded or the %d played differ", len(want), len(recorded), len(played))
	}
}

func TestOutsideCodecsPassTheBridge(t *testing.T) {
	t.Parallel()
	for codec, media := range map[string]string{
		"opus":   "111\na=rtpmap:111 opus/48000/2",
		"AMR-WB": "97\na=rtpmap:97 AMR-WB/16000\na=fmtp:97 octet-align=1",
	} {
		t.Run(codec, func(t *testing.T) {
			t.Parallel()
			const frames = 50
			g, input := radioSite(t, codec), "-i speech"
			if codec == "opus" {
				runFFmpeg(t, g.Dir, speech+" -ar 48000 -c libopus -f ogg speech")
			} else { // Debian's ffmpeg cannot encode it, but any bits make a frame of 23.85 kbit/s
				file := []byte("#!AMR-WB\n")
				for i := range frames + 1 { // its packetiser holds the last one back
					file = append(append(file, 0x44), bytes.Repeat([]byte{byte(i)}, 60)...)
				}
				g.Write("speech", file)
			}
			copied := fmt.Sprintf(" -map 0 -c copy -frames:a %d -f data ", frames)
			want := runFFmpeg(t, g.Dir, input+copied+"-")

			free, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 9, rand.N[byte](255), 1)})
			e2e.Must(t, err)
			at := free.LocalAddr().(*net.UDPAddr)
			e2e.Must(t, free.Close())
			g.Write("heard.sdp", fmt.Appendf(nil, "v=0\nc=IN IP4 %v\nm=audio %d RTP/AVP %s\n", at.IP, at.Port, media))
			player := startTalker(t, g.Dir, testenv.Program(t, "ffmpeg"), fmt.Sprintf(
				"-v verbose -nostdin -protocol_whitelist file,udp,rtp -listen_timeout 30 -localaddr %v -analyzeduration 1 -i heard.sdp%sheard", at.IP, copied))
			player.await("jitter buffer") // its ports are open
			startRadio(t, g, "engine2", "--rtp-out "+at.String()).await("ready")

			patchFFmpeg(t, g, input)
			player.finish()
			if got, err := os.ReadFile(filepath.Join(g.Dir, "heard")); err != nil || len(want) < frames || !bytes.Equal(got, want) {
				t.Errorf("%d octets were sent, and the %d received differ; %v", len(want), len(got), err)
			}
		})
	}
}

func TestPipedMicrophone(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "PCMA")
	e2e.Must(t, syscall.Mkfifo(filepath.Join(g.Dir, "mic"), 0o600))
	listener, sender := startRadio(t, g, "engine2", ""), startRadio(t, g, "engine1", "--mic mic")
	listener.await("ready")
	sender.tell("patch fire\nwatch fire")
	sender.await("group target=fire")
	e2e.Must(t, os.WriteFile(filepath.Join(g.Dir, "mic"), make([]byte, 25*320), 0))
	listener.await("voice-started", "codec=PCMA")
	listener.await("voice-ended", "packets=25 lost=0 first=true")
	sender.finish()
}

func TestLineModeRefusals(t *testing.T) {
	t.Parallel()
	g := radioSite(t, "PCMU")
	const radio = "client -c engine1.yaml "
	e2e.Outcome(t, g.Dir, "# a comment\n\nwait 10ms message\nsend incident late\n", radio, 1, "line 3: no message within 10ms")
	e2e.Outcome(t, g.Dir, "wait mesage\nsend incident on\nquit\nbad\n", radio+"--keep-going", 1, `did you mean \"message\"`, "text=on", "1 of the commands")
	e2e.Outcome(t, g.Dir, "", radio+"--record site.yaml", 1, "site.yaml exists")
	e2e.Outcome(t, g.Dir, "", radio+"--mic site.yaml", 1, "neither a .wav file nor a pipe")
	e2e.Outcome(t, g.Dir, "", radio+"--rtp-in 0.0.0.0:0", 1, "loopback only")
	e2e.Outcome(t, g.Dir, "", radio+"--timeout 1ns", 1, "no answer within 1ns")
}

func TestRadioInATerminal(t *testing.T) {
	t.Parallel()
	program, g := testenv.Program(t, "tmux"), radioSite(t, "PCMU")
	runFFmpeg(t, g.Dir, "-f lavfi -i sine=d=25 mic.wav")
	tmux := func(args ...string) string {
		return e2e.Run(t, g.Dir, program, append([]string{"-u", "-S", "tmux", "-f", os.DevNull}, args...)...)
	}
	see := func(parts ...string) {
		t.Helper()
		for deadline := time.Now().Add(e2e.Patience); ; time.Sleep(50 * time.Millisecond) {
			if screen := tmux("capture-pane", "-p"); e2e.HoldsAll(screen, parts) {
				return
			} else if time.Now().After(deadline) {
				t.Fatalf("the screen lacks %q:\n%s", parts, screen)
			}
		}
	}
	other := startRadio(t, g, "engine2", "")
	other.await("ready")
	tmux("new", "-d", "-x", "80", "-y", "24", testenv.Binary(t)+" client -c engine1.yaml --mic mic.wav --watch medic1; echo status $?; read line")
	t.Cleanup(func() { _ = exec.Command(program, "-S", filepath.Join(g.Dir, "tmux"), "kill-server").Run() })
	see("Space talks to fire", "1 here", "away")

	tmux("send-keys", "Space")
	see("TALK NOW on fire")
	other.await("voice-started", "from=engine1")
	tmux("send-keys", "Space")
	other.await("voice-ended", "lost=0 first=true")

	tmux("send-keys", "3", "!") // medic1 is away, so it goes to the group
	other.await("call-changed", "emergency_by=engine1")
	see("EMERGENCY engine1 on fire", "PRIORITY")
	tmux("send-keys", "x", "x")
	other.await("call-changed", "emergency=false")

	other.tell(`send engine1 --read "water\x1b[2J\non"`)
	see("engine2 to you: water", "[2J on", "the emergency is over")
	tmux("send-keys", "r", "ok then", "Enter")
	other.await("message", `text="ok then"`, "in_reply_to")

	other.tell("call engine1 --manual --listen &")
	see("engine2 CALLING")
	tmux("send-keys", "a")
	see("Space talks to engine2")
	other.await("call-started target=engine1")
	other.tell("hangup engine1")
	see("Space talks to fire")

	tmux("send-keys", "q", "q")
	see("status 0")
}
