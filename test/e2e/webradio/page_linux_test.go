//go:build alone

package webradio

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// spy notes what the page asks of the phone, and defines microphone(), which says whether any sound is leaving it.
const spy = `(() => {
	window.buzzes = [];
	navigator.vibrate = pattern => buzzes.push(pattern.join());
	const request = navigator.wakeLock.request.bind(navigator.wakeLock);
	navigator.wakeLock.request = kind => (window.woken = kind, request(kind));
	const add = RTCPeerConnection.prototype.addTransceiver;
	RTCPeerConnection.prototype.addTransceiver = function (...args) { window.connection = this; return add.apply(this, args); };
	const sent = async () => [...(await connection.getStats()).values()].reduce((n, s) => n + (s.type === 'outbound-rtp' ? s.packetsSent : 0), 0);
	window.microphone = async () => {
		if (connection.signalingState === 'closed') return 'off';
		const before = await sent();
		await new Promise(resume => setTimeout(resume, 200));
		return await sent() > before ? 'live' : 'off';
	};
	window.hide = hidden => {
		Object.defineProperty(document, 'hidden', { value: hidden, configurable: true });
		document.dispatchEvent(new Event('visibilitychange'));
	};
})()`

const hostile = `<img src=x onerror=alert(1)> water on`

type pageTest struct {
	screen
	site     site
	far      *testnet.Far
	terminal *client.Client
}

func TestThePage(t *testing.T) {
	testenv.InNamespace(t, func() {
		crew := strings.Replace(e2e.Crew, "groups: [sip:fire@iops.example,", "groups: [sip:fire@iops.example, sip:ems@iops.example,", 1)
		s, far := farSite(t, crew+`
handset: {mcptt: {talk_limit: 3s, talk_warning: 1s}}
plugins: [{name: rules, path: "builtin:sds-rules", config: {max_bytes: 200}}]
`)
		p := pageTest{openChromium(t, fakeMicrophone), s, far, s.terminal(far, "engine2", "10.78.0.2")}
		for _, step := range []func(){p.signIn, p.talk, p.microphoneEnds, p.listen, p.texts, p.privateCall, p.emergency, p.emergencyBeforeService, p.stall, p.outages, p.bar} {
			step()
		}
	})
}

func (p pageTest) signIn() {
	p.open("http://10.77.0.2:8443") // as a phone takes an address that is typed
	p.Sees("#start", "Type the code")
	p.fits("start")
	p.Eval(spy)
	p.Do(chromedp.SendKeys("#start input", "wrong"))
	p.Click("#start", "Switch on")
	p.Sees("#start", "This code is wrong")
	p.fits("wrong-code")

	p.Eval(`location = "` + p.site.invite("engine1").URL + `"`)
	p.Until("location.hash === ''", "true")
	p.Click("#start", "Switch on")
	p.Sees("#talk", "fire", "HOLD TO TALK", "1 other is here")
	p.Until(`woken`, "screen")
	p.Until(`document.querySelector('#talk').offsetHeight > innerHeight / 2`, "true")
	p.fits("idle")
}

func (p pageTest) talk() {
	p.Until("microphone()", "off")
	p.touch("touchStart", "#talk")
	p.Sees("#talk", "TALK NOW")
	p.Until("buzzes.at(-1)", "60,0")
	p.fits("talking")
	e2e.NextEvent(p.T, p.terminal, func(v client.Voice) bool { return v.Talker == "sip:engine1@iops.example" })
	p.Sees("#talk", "FINISH NOW")
	p.Until("buzzes.at(-1)", "70,0,0,70")
	p.fits("time-nearly-up")
	p.Sees("#talk", "CUT OFF", "time limit")
	p.Until("buzzes.at(-1)", "180,0,0,60")
	p.Until("microphone()", "off")
	p.fits("cut-off")
	p.touch("touchEnd", "")
	floorBecomes(p.T, p.terminal, client.FloorIdle)
}

func (p pageTest) microphoneEnds() {
	const screenReader = `document.querySelector('#talk').click()`
	touch := func() { p.touch("touchStart", "#talk") }
	for _, c := range []struct{ begin, end, after func() }{
		{touch, func() { p.touch("touchCancel", "") }, func() {}},
		{touch, func() { p.Eval("hide(true)") }, func() { p.touch("touchEnd", ""); p.Eval("hide(false)") }},
		{func() { p.space(true) }, func() { p.space(false) }, func() {}},
		{func() { p.space(true) }, func() { p.Eval("dispatchEvent(new Event('blur'))") }, func() { p.space(false) }},
		{func() { p.Eval(screenReader) }, func() { p.Eval(screenReader) }, func() {}},
	} {
		c.begin()
		p.Sees("#talk", "TALK NOW")
		p.Until("microphone()", "live")
		c.end()
		floorBecomes(p.T, p.terminal, client.FloorIdle)
		// Had the time limit ended it, the key would say so.
		if face := p.Until("document.querySelector('#talk').className === 'live' || document.querySelector('#talk').innerText", "fire"); !strings.Contains(face, "HOLD TO TALK") {
			p.T.Fatalf("the key says %q", face)
		}
		p.Until("microphone()", "off")
		c.after()
	}
}

func (p pageTest) listen() {
	ctx, stop := context.WithCancel(p.T.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = p.terminal.Talk(ctx, e2e.FireGroup, audio.Tone(440, e2e.Patience)) // it is cut short
	}()
	p.Sees("#talk", "engine2", "is talking")
	p.Sees("#spoken", "engine2 is talking")
	p.fits("listening")
	p.touch("touchStart", "#talk")
	p.Sees("#talk", "NOT SENT", "Another user has the floor")
	p.fits("refused")
	p.touch("touchEnd", "")
	stop()
	<-done

	p.Click("#tabs", "Replay")
	p.Sees("#panel", "engine2 to fire")
	p.Click("#panel", "Play")
	p.Sees("#panel", "Stop")
	p.fits("replay")
	p.Click("#tabs", "More")
	p.Click("#panel", "Dark")
	p.fits("more")
}

func (p pageTest) texts() {
	_, err := p.terminal.Send(client.Message{To: client.Group(text), Payloads: client.Text(hostile)})
	e2e.Must(p.T, err)
	p.Sees("#banners", "engine2: <img")
	p.Click("#banners", "Read")
	p.Sees("#panel", "engine2 to text", hostile)
	p.Do(chromedp.SendKeys("#panel input", "on our way"+kb.Enter))
	p.Sees("#panel", "on our way Delivered to 1")
	p.Do(chromedp.SendKeys("#panel input", strings.Repeat("too long ", 20)+kb.Enter))
	p.Sees("#panel", "too long Refused by the site’s policy")
	p.site.API().Want("GET /decisions?user=engine1&refused=true", "", 200, `"plugin":"rules"`)
	p.fits("texts")
}

func (p pageTest) privateCall() {
	p.Click("#tabs", "People")
	p.Sees("#panel", "Here in the group fire", "engine2")
	p.fits("people")
	p.Click("#panel li", "Call")
	p.Sees("#talk", "engine2", "HOLD TO TALK")
	p.fits("private-call")
	p.space(true)
	e2e.NextEvent(p.T, p.terminal, func(v client.Voice) bool { return v.Target.User == "sip:engine1@iops.example" })
	p.space(false)
	p.Click("#banners", "Hang up")
	p.Sees("#talk", "fire")
	e2e.NextEvent(p.T, p.terminal, func(client.CallEnded) bool { return true })

	engine3, answered := p.site.terminal(p.far, "engine3", "10.78.0.3"), make(chan error)
	go func() {
		_, err := engine3.Call(e2e.Context(p.T), client.User("sip:engine1@iops.example"), client.CallOptions{Manual: true, Listen: true})
		answered <- err
	}()
	p.Sees("#banners", "engine3 is calling")
	p.fits("ringing")
	p.Click("#banners", "Answer")
	e2e.Must(p.T, <-answered)
	e2e.Must(p.T, engine3.Close())
	p.Sees("#banners", "The call with engine3 is over")
}

func (p pageTest) emergency() {
	p.touch("touchStart", "#emergency")
	p.touch("touchEnd", "")
	p.Sees("#banners", "No emergency was raised")
	p.touch("touchStart", "#emergency")
	p.touch("touchMove", "#who")
	time.Sleep(2 * time.Second) // longer than the key is held for
	p.touch("touchEnd", "")
	p.site.API().Want("GET /emergencies", "", 200, `"alarms":[]`)

	e2e.Must(p.T, p.terminal.RaiseEmergency(e2e.FireGroup, &client.Location{Lat: 48.86, Lon: 2.29}))
	p.Sees("#emergencies", "Emergency: engine2", "Group fire, at 48.8")
	p.fits("emergency-of-another")
	e2e.Must(p.T, p.terminal.CancelEmergency(e2e.FireGroup, ""))
	p.Sees("#banners", "The emergency of engine2 is over")
}

func (p pageTest) block(hook, packets string) (unblock func()) {
	e2e.Must(p.T, testnet.Run("nft 'add table ip block; add chain ip block c { type filter hook "+hook+" priority 0; }; add rule ip block c "+packets+" drop'"))
	return func() { e2e.Must(p.T, testnet.Run("nft delete table ip block")) }
}

// A radio that is switched on without service does not know its groups.
func (p pageTest) emergencyBeforeService() {
	switchOff := func() {
		p.Click("#tabs", "More")
		p.Click("#panel", "Switch off")
		p.Click("#question", "Switch off")
	}
	switchOff()
	unblock := p.block("output", "tcp dport 8443")
	p.Click("#start", "Switch on")
	p.Sees("#talk", "Looking for the site")
	p.touch("touchStart", "#emergency")
	p.Sees("#emergencies", "Pending")
	p.touch("touchEnd", "")
	switchOff()
	p.Sees("#start", "Your emergency was not confirmed")
	p.fits("emergency-not-confirmed")
	unblock()
	p.Click("#start", "Switch on")
	p.Sees("#emergencies", "Confirmed")
	p.site.API().Await("GET /emergencies", `"user":"engine1"`, fire)
	p.Click("#emergencies", "End")
	p.Click("#question", "End it")
	p.site.API().Await("GET /emergencies", `"alarms":[]`)
	p.Sees("#talk", "HOLD TO TALK")
}

// On a poor link TCP stalls for seconds while voice still flows. That is not the end of service.
func (p pageTest) stall() {
	p.Eval("window.before = connection")
	unblock := p.block("input", "tcp sport 8443")
	time.Sleep(3200 * time.Millisecond)
	unblock()
	if p.Eval("connection === before && connection.connectionState") != "connected" {
		p.T.Error("the page has given up its sound")
	}
}

func (p pageTest) outages() {
	// Coverage ends in mid-burst, and the user presses the emergency key.
	p.space(true)
	p.Sees("#talk", "TALK NOW")
	testenv.IP(p.T, "link set t0 down")
	p.Sees("#talk", "NO SERVICE")
	p.Until("microphone()", "off")
	p.space(false)
	p.touch("touchStart", "#emergency")
	p.Sees("#emergencies", "Pending")
	p.Until("document.body.innerText.includes('No emergency was raised')", "false")
	p.touch("touchEnd", "")
	p.fits("no-service")

	// The phone comes back with another address.
	e2e.Must(p.T, testnet.Run("ip addr del 10.77.0.1/24 dev t0; ip addr add 10.77.0.7/24 dev t0; ip link set t0 up"))
	http.DefaultClient.CloseIdleConnections() // the test's own are from the old address too
	p.Sees("#emergencies", "Confirmed", "It has your location")
	p.site.API().Await("GET /emergencies", `"user":"engine1"`, `"lat":48.858`)
	p.Sees("#talk", "HOLD TO TALK")
	p.fits("emergency-confirmed")

	// The gateway loses power, and UDP is blocked towards the phone when it is back.
	e2e.Must(p.T, testnet.Run("nft 'add table ip f; add chain ip f in { type filter hook input priority 0; }; add rule ip f in udp sport 8443 drop'"))
	p.far.Do(p.site.Crash)
	p.site.API().Want("POST /emergencies/engine1/acknowledge", "", 204)
	p.Sees("#emergencies", "Acknowledged", "By admin")
	p.Sees("#talk", "HOLD TO TALK")
	p.fits("emergency-acknowledged")
	listener := p.site.terminal(p.far, "engine3", "10.78.0.3")
	p.space(true)
	e2e.NextEvent(p.T, listener, func(client.Voice) bool { return true })
	p.space(false)

	p.Do(chromedp.EmulateViewport(667, 375, chromedp.EmulateTouch, chromedp.EmulateMobile))
	p.fits("on-its-side")
	p.Do(chromedp.EmulateViewport(375, 667, chromedp.EmulateTouch, chromedp.EmulateMobile))
	p.Click("#emergencies", "End")
	p.fits("question")
	p.Click("#question", "End it")
	p.site.API().Await("GET /emergencies", `"alarms":[]`)
}

func (p pageTest) bar() {
	p.Sees("#talk", "HOLD TO TALK")
	p.space(true)
	p.Sees("#talk", "TALK NOW")
	p.site.API().Want("PUT /users/engine1/bar", "", 204)
	p.Sees("#start", "The operator has barred you")
	p.Until("microphone()", "off")
	p.site.API().Await("GET /users?state=present&q=engine1", `"total":0`)
	p.fits("barred")
}
