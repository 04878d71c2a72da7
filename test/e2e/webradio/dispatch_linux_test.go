//go:build alone

package webradio

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestTheDispatcher(t *testing.T) {
	testenv.InNamespace(t, func() { dispatcher(t) })
}

func dispatcher(t *testing.T) {
	s := serve(t, strings.Replace(withRadio, "groups: [sip:fire@iops.example,", "groups: [sip:fire@iops.example, sip:ems@iops.example,", 1), nil)
	b, ems := openChromium(t, fakeMicrophone), client.Group("sip:ems@iops.example")
	b.Do(chromedp.EmulateViewport(1440, 900), chromedp.Navigate(fmt.Sprintf("http://%s/#token=%s", s.Admin, s.API().Token)))
	b.Click("nav", "Dispatch")
	s.Discovered("engine1", "127.0.1.1", "fire")
	b.Do(chromedp.SendKeys("input[name=dispatcher]", "engine1"))
	b.Click("main", "Switch on")
	b.Sees("#question", "engine1 has a radio switched on")
	b.Click("#question", "Replace")
	b.Sees(".channels", "fire Listening HOLD TO TALK", "ems Listening HOLD TO TALK")

	start := func(user mc.UserID, address string) *client.Client {
		cfg := s.ClientConfig(string(user), address)
		cfg.Version = 1 // so that it takes its groups from the site
		return e2e.StartClient(t, cfg)
	}
	engine2, medic1 := start("engine2", "127.0.1.2"), start("medic1", "127.0.1.4")
	b.touch("touchStart", `[data-talk="sip:ems@iops.example"]`)
	e2e.NextEvent(t, medic1, func(v client.Voice) bool { return v.Target == ems && v.Talker == "sip:engine1@iops.example" })
	b.touch("touchEnd", "")
	floorBecomes(t, medic1, client.FloorIdle)

	// The key does not stay down when the dispatcher leaves the page.
	b.space(true)
	b.Sees(".channels", "TALK NOW")
	b.Click("nav", "Live")
	b.space(false)
	b.Click("nav", "Dispatch")
	b.Sees(".channels", "fire Listening HOLD TO TALK", "ems Listening HOLD TO TALK")

	b.Do(chromedp.EmulateViewport(375, 667))
	b.Until("document.documentElement.scrollWidth <= 375", "true")
	b.Picture("console-dispatch-phone")
	b.Do(chromedp.EmulateViewport(1440, 900))

	// Two groups at once, one of them with an emergency.
	e2e.Must(t, medic1.RaiseEmergency(ems, &client.Location{Lat: 48.8584, Lon: 2.2945}))
	for talker, to := range map[*client.Client]client.Target{engine2: e2e.FireGroup, medic1: ems} {
		go func() { _, _ = talker.Talk(t.Context(), to, make([]int16, 20*client.SampleRate)) }() // until the test ends
	}
	b.Sees(".channels", "engine2 is talking", "medic1 is talking")

	// These two are 278 m apart, north to south.
	engine3 := start("engine3", "127.0.1.3")
	e2e.Must(t, engine3.RaiseEmergency(ems, &client.Location{Lat: 48.8609, Lon: 2.2945}))
	b.Until("document.querySelector('.plot')?.textContent", "medic1", "engine3", "100 m")
	b.Until(`(() => {
		const y = user => document.querySelector('.plot [data-key=' + user + '] circle').cy.baseVal.value;
		const bar = Number(/h([\d.]+)/.exec(document.querySelector('.plot path.scale').getAttribute('d'))[1]);
		return Math.round((y('medic1') - y('engine3')) / bar * 10) * 10 + ' m';
	})()`, "280 m")

	b.Do(chromedp.SendKeys(".write input", "All crews: two lines"+kb.Enter))
	e2e.NextEvent(t, engine2, func(m client.MessageReceived) bool { return m.Text() == "All crews: two lines" })
	b.Do(chromedp.SendKeys("input[name=all-call]", hostile))
	b.Click("main", "Send to all…")
	b.Click("#question", "Send")
	e2e.Must(t, engine2.MarkRead(e2e.NextEvent(t, engine2, func(m client.MessageReceived) bool { return m.Text() == hostile }).ID))
	b.Sees(`[aria-label="All-call"]`, hostile, "1 of 3 acknowledged", "engine3 delivered, not acknowledged", "medic1 delivered, not")
	b.Picture("console-dispatch")

	// An invitation for one, and a sheet for an agency, whose QR codes another program can read.
	b.Click(".missing", "medic1")
	b.Click("#person", "Invite")
	b.Sees("#question", "medic1", "It works once, within 15 minutes")
	b.Picture("console-invitation")
	b.Click("#question", "Close")
	b.Click("#person", "Close")
	b.Click("nav", "Invite")
	b.Sees("main", "fire (3)")
	b.Eval("(s => { s.value = 'fire'; s.onchange({target: s}); })(document.querySelector('select'))")
	b.Click("main", "Make sheet")
	b.Sees(".cards", "engine1", "engine2", "engine3")
	b.Picture("console-sheet")
	picture, err := chromedp.Run(b.Context, chromedp.CaptureScreenshot())
	e2e.Must(t, err)
	s.Write("sheet.png", picture)
	urls := strings.Fields(e2e.Run(t, "", testenv.Program(t, "zbarimg"), "-q", "--raw", "--nodbus", filepath.Join(s.Dir, "sheet.png")))
	if len(urls) != 3 {
		t.Fatalf("the sheet's codes are %q", urls)
	}
	for _, url := range urls {
		_, err := s.newPhone().SignIn(e2e.Context(t), strings.TrimPrefix(url, s.origin+"/#code="))
		e2e.Must(t, err)
	}
	b.Sees("#warnings", "Another device has signed in as you")
}

func TestANewcomerTalksIntoTheDemo(t *testing.T) {
	testenv.InNamespace(t, func() {
		demo := exec.CommandContext(t.Context(), testenv.Binary(t), "demo", "--keep")
		out, err := demo.StdoutPipe()
		e2e.Must(t, err)
		e2e.Must(t, demo.Start())
		b := openChromium(t, fakeMicrophone)
		var url string
		for lines := bufio.NewScanner(out); url == "" && lines.Scan(); {
			url = regexp.MustCompile(`http\S+#code=\S+`).FindString(lines.Text())
		}
		b.switchOn(url)
		b.Sees("#talk", "incident", "is talking")
		b.Sees("#talk", "HOLD TO TALK")
		b.space(true)
		b.Sees("#talk", "TALK NOW")
		b.space(false)
		b.Sees("#banners", "engine1: Heard you")
		e2e.Must(t, demo.Process.Signal(os.Interrupt))
		e2e.Must(t, demo.Wait())
	})
}
