package radio

import (
	"bufio"
	"context"
	"fmt"
	"io"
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
	e2e.Run(t, g.Dir, testenv.Binary(t), "provision", "-c", "site.yaml", "--all", "--minimal", "-o", ".", "--server", g.SIP.String())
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
	runFFmpeg(t, g.Dir, "-f lavfi -i sine=d=25:r=8000 mic.wav") // under the race detector, to resample it would take many seconds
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
	see("CONFIRMED by the site: your EMERGENCY in group fire", "PRIORITY")
	g.API().Want("POST /emergencies/engine1/acknowledge", "", 204)
	see("ACKNOWLEDGED by admin")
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
