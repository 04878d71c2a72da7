//go:build slow

package release

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zaf/g711"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
)

func TestTheReleasedClientWorksWithTodaysGateway(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) { incidents(t, today(t), old) })
}

func TestTodaysClientWorksWithTheReleasedGateway(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) { incidents(t, old, today(t)) })
}

// incidents runs two radios of one build at a site of another. Radios are not all upgraded
// on one day, so it also gives each of their parts to a radio of the site's own build.
func incidents(t *testing.T, site, radios build) {
	var running sync.WaitGroup
	for _, pair := range [][2]build{{radios, radios}, {radios, site}, {site, radios}} {
		running.Go(func() {
			t.Run(pair[0].name+" calls "+pair[1].name, func(t *testing.T) { incident(t, site, pair[0], pair[1]) })
		})
	}
	running.Wait()
}

const period = 2 * time.Second

// The timers allow for a busy machine.
var radioSite = strings.Replace(e2e.Site, "may_request_priority: true", "may_request_priority: true\n    may_notify_primary: true", 1) + fmt.Sprintf(`
discovery: {period: %v}
handset: {timers: {private: {interval: 200ms, count: 10}}}
`, period)

func incident(t *testing.T, site, first, second build) {
	g := site.serve(t, radioSite, nil)
	primary := &e2e.Gateway{T: t, Dir: g.Dir, IsPrimary: true, Binary: site.binary}
	primary.Start()
	api, voice := g.API(), writeVoice(t, g)

	// Discovery and subscription.
	a := startRadio(t, first, g, "engine1", "--primary", primary.SIP.String())
	a.do("watch engine2 fire")
	a.sees("presence user=engine2 service=mcptt status=not-discovered")
	b := startRadio(t, second, g, "engine2")
	a.sees("presence user=engine2 service=mcptt status=discovered")
	await(t, "engine1 to count engine2 in the group", func() bool { return len(a.events("group target=fire others=1")) > 0 })
	api.Want("GET /status", "", 200, `"present":2`)

	// A group call, with voice each way.
	a.do("talk fire voice.wav")
	b.sees("call-started target=fire by=engine1")
	b.hears("fire", a, voice)
	b.do("talk fire voice.wav")
	a.hears("fire", b, voice)

	// An emergency. It outlasts a discovery, so whatever keeps it and the radios alive has to work.
	a.do("emergency fire")
	b.sees("call-changed target=fire emergency=true emergency_by=engine1")
	a.sees("discovered service=mcptt priority=true")
	raised := []string{`"emergencies":1`, `"present":2,"priority":1`}
	api.Await("GET /status", raised...)
	time.Sleep(3*period + time.Second)
	api.Want("GET /status", "", 200, raised...)
	a.do("talk fire voice.wav")
	b.hears("fire", a, voice)
	if ended := b.events("call-changed target=fire emergency=false"); len(ended) > 0 {
		t.Errorf("the emergency ended by itself: %s", ended)
	}
	a.do("cancel fire")
	b.sees("call-changed target=fire emergency=false")
	api.Await("GET /status", `"emergencies":0`, `"present":2,"priority":0`)
	api.Await("GET /journal?kind=emergency-started", `"user":"engine1"`)
	api.Await("GET /journal?kind=emergency-ended", "sip:fire@iops.example")

	// A private call that rings.
	a.do("call engine2 --manual &")
	b.sees("call-offered by=engine1")
	b.do("answer engine1")
	a.sees("call-started target=engine2")
	time.Sleep(time.Second) // a speaker stays with the last call's talker for a moment
	a.do("talk engine2 voice.wav")
	b.hears("engine1", a, voice)
	b.do("hangup engine1")
	a.sees("call-ended target=engine2")

	// Short data, to a user and to a group.
	a.do("send engine2.data --delivered Two casualties at the north door")
	b.sees("message from=engine1.data", `text="Two casualties at the north door"`)
	a.sees("report status=delivered from=engine2.data")
	b.do("send text Müller is out")
	a.sees("message from=engine2.data target=text", `text="Müller is out"`)

	// One radio is switched off. The other leaves the site, and tells the primary of it.
	b.quit()
	a.sees("presence user=engine2 service=mcptt status=not-discovered")
	a.do("locate 48.8584,2.2945", "cell 00101 0001a01 68", "leave")
	a.sees("site-reported plmn=00101")
	e2e.Primary{Gateway: primary}.Shows("/api/v1/systems", e2e.PrimaryToken, 200, `"cells":["0001a01"]`, `"reporters":["engine1"]`)
	a.quit()
}

const voicePackets = 25

// writeVoice writes voice.wav, and returns its PCM. G.711 holds each of its samples exactly, so it must be heard unchanged.
func writeVoice(t *testing.T, g *e2e.Gateway) []byte {
	pcm := make([]int16, voicePackets*160)
	for i := range pcm {
		pcm[i] = g711.DecodeUlawFrame(byte(i % 113))
	}
	var wav bytes.Buffer
	e2e.Must(t, client.WriteWAV(&wav, pcm))
	g.Write("voice.wav", wav.Bytes())
	raw, err := binary.Append(nil, binary.LittleEndian, pcm)
	e2e.Must(t, err)
	return raw
}

// radio is a running `iopsgw client`, in line mode.
type radio struct {
	t               *testing.T
	user            string
	output, speaker string // files
	input           io.WriteCloser
	quit            func()
	passed, bursts  int // the events that sees has passed; the bursts heard
}

// startRadio returns once the user is discovered. The radio's own build provisions it.
func startRadio(t *testing.T, b build, g *e2e.Gateway, user string, flags ...string) *radio {
	t.Helper()
	file := filepath.Join(g.Dir, user)
	e2e.Run(t, g.Dir, b.binary, "provision", user, "--config", "site.yaml", "--server", g.SIP.String(), "--output", file+".yaml")
	r := &radio{t: t, user: user, output: file + ".events", speaker: file + ".pcm"}
	output, err := os.Create(r.output)
	e2e.Must(t, err)
	defer output.Close()
	command := exec.Command(b.binary, append([]string{"client", "--config", file + ".yaml", "--speaker", r.speaker}, flags...)...)
	command.Dir, command.Stdout, command.Stderr = g.Dir, output, output
	r.input, err = command.StdinPipe()
	e2e.Must(t, err)
	e2e.Must(t, command.Start())
	r.quit = sync.OnceFunc(func() {
		r.input.Close()
		killer := time.AfterFunc(e2e.Patience, func() { _ = command.Process.Kill() })
		defer killer.Stop()
		if err := command.Wait(); err != nil {
			t.Errorf("%s ended with %v", user, err)
		}
		for _, trouble := range append(r.events("lost"), r.events("error")...) {
			t.Errorf("%s saw%s", user, trouble)
		}
		if t.Failed() {
			t.Logf("the events of %s, of %s:\n%s", user, b.name, read(t, r.output))
		}
	})
	t.Cleanup(r.quit)
	r.sees("discovered service=mcptt")
	return r
}

func (r *radio) do(commands ...string) {
	r.t.Helper()
	_, err := fmt.Fprintln(r.input, strings.Join(commands, "\n"))
	e2e.Must(r.t, err)
}

var eventLine = regexp.MustCompile(`(?m)^[\d:.]+( .*)\n`)

// lines returns the events so far, with a space on both sides of each word.
func (r *radio) lines() (all []string) {
	for _, match := range eventLine.FindAllStringSubmatch(read(r.t, r.output), -1) {
		all = append(all, match[1]+" ")
	}
	return all
}

// matches takes a pattern, which is an event's name and some of its fields, and more fields that have spaces in them.
func matches(line, pattern string, fields ...string) bool {
	words := strings.Fields(pattern)
	for _, field := range append(fields, words[1:]...) {
		if !strings.Contains(line, " "+field+" ") {
			return false
		}
	}
	return strings.HasPrefix(line, " "+words[0]+" ")
}

// events returns those so far that match.
func (r *radio) events(pattern string) (all []string) {
	for _, line := range r.lines() {
		if matches(line, pattern) {
			all = append(all, line)
		}
	}
	return all
}

// sees waits for an event that matches, and that came after the last one seen.
func (r *radio) sees(pattern string, fields ...string) {
	r.t.Helper()
	await(r.t, r.user+" to see "+pattern, func() bool {
		for lines := r.lines(); r.passed < len(lines); {
			if r.passed++; matches(lines[r.passed-1], pattern, fields...) {
				return true
			}
		}
		return false
	})
}

// hears checks that one more burst has come whole, and that the speaker played it.
func (r *radio) hears(target string, from *radio, voice []byte) {
	r.t.Helper()
	r.sees(fmt.Sprintf("voice-ended target=%s from=%s packets=%d lost=0", target, from.user, voicePackets))
	r.bursts++
	await(r.t, r.user+"'s speaker to play the voice", func() bool {
		return e2e.MostlyHolds([]byte(read(r.t, r.speaker)), bytes.Repeat(voice, r.bursts))
	})
}
