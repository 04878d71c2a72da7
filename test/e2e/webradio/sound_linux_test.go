//go:build alone

package webradio

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/soundcard"
	"example.com/iopsgw/test/speech"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// anyBrowser is what Chromium and Firefox both do here.
type anyBrowser interface {
	switchOn(url string)
	space(down bool)
	Eval(script string) string
	Sees(selector string, parts ...string)
}

func TestSoundInChromium(t *testing.T) {
	testenv.InNamespace(t, func() {
		testSound(t, func(env []string) anyBrowser {
			return openChromium(t, chromedp.Env(env...), chromedp.Flag("mute-audio", false))
		}, "fire", "ems")
	})
}

func TestSoundInFirefox(t *testing.T) {
	testenv.InNamespace(t, func() { testSound(t, func(env []string) anyBrowser { return openFirefox(t, env) }, "fire") })
}

type soundTest struct {
	*testing.T
	anyBrowser
	site site
	far  *testnet.Far
	card *soundcard.Card
}

// testSound has the browser and the terminal radio talk to each other: in PCMU on fire, and in Opus on ems.
func testSound(t *testing.T, open func(env []string) anyBrowser, groups ...string) {
	testenv.Program(t, "pulseaudio")
	testenv.Program(t, "parec")
	sentence := slices.MinFunc(speech.Sentences(t), func(a, b []int16) int { return len(a) - len(b) })
	card, err := soundcard.Start(t.TempDir())
	e2e.Must(t, err)
	t.Cleanup(card.Close)
	s, far := farSite(t, strings.NewReplacer(
		"groups: [sip:fire@iops.example,", "groups: [sip:fire@iops.example, sip:ems@iops.example,",
		"address: 239.10.0.2}", "address: 239.10.0.2, handset: {codecs: [opus]}}").Replace(e2e.Crew))
	s.Write("engine2.yaml", []byte(`{version: 1, server: "10.77.0.2", address: 10.78.0.2, realm: iops.example, id: engine2, password: secret}`))
	test := soundTest{t, open(card.Env), s, far, card}
	test.switchOn(s.invite("engine1").URL)
	test.Eval("OscillatorNode.prototype.connect = to => to") // the radio's own tones would be taken for pips

	for _, group := range groups {
		test.Eval(fmt.Sprintf("document.querySelector('#channels [data-key=\"sip:%s@iops.example\"]').click()", group))
		// The pips come first, while the floor must wait for a call to be set up.
		test.check(group+": pips from the microphone", func() error { return checkPips(test.fromBrowser(pips()), 1) })
		test.check(group+": pips to the speaker", func() error { return checkPips(test.toBrowser(group, pips(), 3), 3) })
		test.check(group+": speech from the microphone", func() error { return test.checkSpeech(sentence, test.fromBrowser(sentence)) })
		test.check(group+": speech to the speaker", func() error { return test.checkSpeech(sentence, test.toBrowser(group, sentence, 1)) })
	}
}

// check allows three tries. A virtual machine may stall, which is heard; a fault of ours would be heard each time.
func (t soundTest) check(what string, try func() error) {
	var err error
	for range 3 {
		if err = try(); err == nil {
			return
		}
		t.Logf("%s: %v", what, err)
	}
	t.Errorf("%s: %v", what, err)
}

func (t soundTest) terminal(script string, flags ...string) (wait func()) {
	command := exec.CommandContext(e2e.Context(t.T), testenv.Binary(t), append([]string{"client", "-c", "engine2.yaml"}, flags...)...)
	var out bytes.Buffer
	command.Dir, command.Stdin, command.Stdout, command.Stderr = t.site.Dir, strings.NewReader(script), &out, &out
	t.far.Do(func() { e2e.Must(t.T, command.Start()) })
	return func() {
		if err := command.Wait(); err != nil {
			t.Fatalf("the terminal radio: %v\n%s", err, &out)
		}
	}
}

// fromBrowser speaks from the moment of the press to the moment of the release, and returns what the terminal radio recorded.
func (t soundTest) fromBrowser(pcm []int16) []int16 {
	recording := filepath.Join(t.TempDir(), "heard.wav")
	t.Sees("#talk", "Nobody else is here")
	wait := t.terminal("wait voice-ended\n", "--record", recording)
	t.Sees("#talk", "HOLD TO TALK", "1 other is here")
	t.space(true)
	e2e.Must(t.T, t.card.Say(pcm))
	t.space(false)
	wait()
	wav, err := os.ReadFile(recording)
	e2e.Must(t.T, err)
	heard, err := audio.ReadWAV(bytes.NewReader(wav))
	e2e.Must(t.T, err)
	return heard
}

// toBrowser has the terminal radio talk some bursts, and returns what came out of the browser's speaker.
func (t soundTest) toBrowser(group string, pcm []int16, bursts int) []int16 {
	var wav bytes.Buffer
	e2e.Must(t.T, audio.WriteWAV(&wav, pcm))
	t.site.Write("said.wav", wav.Bytes())
	t.card.Heard()
	for range bursts {
		t.terminal("talk " + group + " said.wav\n")()
		t.Sees("#talk", "HOLD TO TALK")
		time.Sleep(300 * time.Millisecond) // for what the browser holds back against jitter
	}
	return t.card.Heard()
}

func (t soundTest) checkSpeech(spoken, heard []int16) error {
	onset := func(pcm []int16) int {
		peak := slices.Max(append(pcm, 0))
		return slices.IndexFunc(pcm, func(sample int16) bool { return sample > peak/4 })
	}
	score := speech.Score(spoken, heard[max(0, onset(heard)-onset(spoken)):])
	if t.Logf("speech scores %.3f", score); !(score >= 0.9) {
		return fmt.Errorf("it scores %.3f", score)
	}
	return nil
}

const pipTime = 100 * time.Millisecond

// pips is a burst that begins and ends with a pip, and has one between.
func pips() []int16 {
	pip, gap := audio.Tone(1000, pipTime), make([]int16, audio.Samples(2*pipTime))
	return slices.Concat(pip, gap, pip, gap, pip)
}

// checkPips wants every pip of some bursts. A browser's jitter buffer may make one a little shorter or longer.
func checkPips(heard []int16, bursts int) error {
	const window = 5 * time.Millisecond
	var levels []float64
	for samples := range slices.Chunk(heard, audio.Samples(window)) {
		levels = append(levels, math.Max(float64(slices.Max(samples)), -float64(slices.Min(samples))))
	}
	threshold := max(500, slices.Max(append(levels, 0))/5)
	var lengths []time.Duration
	quiet := time.Hour
	for _, level := range levels {
		if level < threshold {
			quiet += window
			continue
		}
		if quiet > pipTime/2 {
			lengths = append(lengths, 0)
		}
		lengths[len(lengths)-1], quiet = lengths[len(lengths)-1]+window, 0
	}
	if len(lengths) != 3*bursts || slices.Min(lengths) < pipTime*8/10 || slices.Max(lengths) > 2*pipTime {
		return fmt.Errorf("want %d pips of %v, got %v", 3*bursts, pipTime, lengths)
	}
	return nil
}
