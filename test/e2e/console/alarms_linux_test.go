//go:build slow

package console

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// listen puts a meter between the page and its speaker, and defines loudest, which is the peak of one whole round of the alarm.
const listen = `(() => {
	const connect = AudioNode.prototype.connect;
	let meter;
	AudioBufferSourceNode.prototype.connect = function (to) {
		connect.call(this, meter ??= new AnalyserNode(this.context, {fftSize: 8192}));
		return connect.call(this, to);
	};
	window.loudest = async () => {
		let peak = 0;
		for (let i = 0; i < 25 && peak < .1; i++) {
			await new Promise(resume => setTimeout(resume, i ? 100 : 400));
			const samples = new Float32Array(8192);
			meter?.getFloatTimeDomainData(samples);
			peak = Math.max(peak, ...samples);
		}
		return peak < .1 ? 'silent' : 'loud';
	};
})()`

func TestAlarms(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() { alarms(t) })
}

func alarms(t *testing.T) {
	g := e2e.Serve(t, e2e.Site, nil)
	d, b := g.API(), e2e.OpenBrowser(t)
	b.Do(chromedp.Navigate(fmt.Sprintf("http://%s/#token=%s", g.Admin, d.Token)))
	b.Sees("header", "Sound is blocked")
	b.Eval(listen)
	hear := func(want string) {
		t.Helper()
		b.Until("loudest()", want)
	}

	first, second := e2e.StartClient(t, g.ClientConfig("engine1", "127.0.1.1")), e2e.StartClient(t, g.ClientConfig("engine2", "127.0.1.2"))
	e2e.Must(t, first.RaiseEmergency(e2e.FireGroup, &client.Location{Lat: 48.8584, Lon: 2.2945}))
	e2e.Must(t, second.RaiseEmergency(e2e.FireGroup, nil))
	const one, two = "#alarms .emergency[data-key=engine1]", "#alarms .emergency[data-key=engine2]"
	b.Sees(one, "in group fire", "for 0:", "last heard 0:", "48.858")
	b.Sees("#alarms", "This alarm is silent")
	e2e.Must(t, second.Close())
	b.Sees(two, "Radio is off the air")

	// Any click lets it sound, and it does until the last person is acknowledged.
	b.Click(".people", "Emergency")
	b.Sees(".people", "2 users", "In an emergency")
	b.Sees("header", "Test sound")
	hear("loud")
	b.Click("nav", "Journal")
	b.Click(two, "Acknowledge")
	b.Sees(two, "acknowledged by admin")
	hear("loud")
	b.Click(one, "Acknowledge")
	e2e.NextEvent(t, first, func(e client.EmergencyChanged) bool {
		return e.User == "sip:engine1@iops.example" && e.State == client.EmergencyAcknowledged
	})
	hear("silent")

	// A new press sounds again, and is not cleared unseen. All this fits a phone.
	b.Do(chromedp.EmulateViewport(390, 844))
	b.Click(one, "Clear…")
	b.Until("document.activeElement.name", "reason")
	b.Do(chromedp.KeyEvent(hostile))
	e2e.Must(t, first.RaiseEmergency(e2e.FireGroup, nil))
	b.Sees(one, "Acknowledge")
	hear("loud")
	b.Until("[...document.querySelectorAll('#alarms *')].every(e => e.getBoundingClientRect().right <= innerWidth)", "true")
	b.Do(chromedp.KeyEvent(kb.Enter))
	b.Sees("#question", "It is not cleared yet")
	d.Want("GET /status", "", 200, `"alarm_count":2`)
	b.Click("#question", "Clear")
	b.Sees("main", "Emergency ended", "by admin", hostile)
	b.Until("document.querySelectorAll('#alarms .emergency').length + ' left'", "1 left")
	if b.Eval("window.broken") != "undefined" {
		t.Error("the reason became markup")
	}

	b.Do(chromedp.Navigate(fmt.Sprintf("http://%s/#token=%s", g.Admin, d.As("wall", "read-only").Token)))
	b.Sees("header", "Read-only")
	b.Until("document.querySelector('"+two+" .buttons')?.children.length + ' buttons'", "0 buttons")
}
