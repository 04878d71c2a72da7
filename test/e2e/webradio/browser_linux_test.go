//go:build alone

package webradio

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testnet"
)

// farSite serves across a link, with no route beyond it. The gateway is 10.77.0.2, and browsers are 10.77.0.1.
func farSite(t *testing.T, crew string) (site, *testnet.Far) {
	far, err := testnet.Link()
	e2e.Must(t, err)
	config := strings.Replace(crew, "127.0.0.1:0", "10.77.0.2:8080", 1) + e2e.StateDir + `
sip: {listen: "10.77.0.2:5060"}
media: {listen: "10.77.0.2:5070", ue_networks: [10.78.0.0/16]}
radio: {listen: "0.0.0.0:8443", host: 10.77.0.2}
`
	var g *e2e.Gateway
	far.Do(func() { g = e2e.Serve(t, config, nil) })
	return siteOf(g), far
}

func (s site) terminal(far *testnet.Far, user, address string) (c *client.Client) {
	s.T.Helper()
	far.Do(func() { c = e2e.StartClient(s.T, s.ClientConfig(user, address)) })
	return c
}

// screen is the page in Chromium, at the size of a phone.
type screen struct{ e2e.Browser }

var fakeMicrophone = chromedp.Flag("use-fake-device-for-media-stream", true)

func openChromium(t *testing.T, more ...chromedp.ExecAllocatorOption) screen {
	b := e2e.OpenBrowser(t, append(more, chromedp.Flag("use-fake-ui-for-media-stream", true))...)
	_, err := chromedp.CallBrowser(b.Context, browser.SetPermission,
		browser.SetPermissionParams{Permission: &browser.PermissionDescriptor{Name: "geolocation"}, Setting: "granted"})
	e2e.Must(t, err)
	_, err = chromedp.Call(b.Context, emulation.SetGeolocationOverride,
		emulation.SetGeolocationOverrideParams{Latitude: new(48.8584), Longitude: new(2.2945), Accuracy: new(5.0)})
	e2e.Must(t, err)
	b.Do(chromedp.EmulateViewport(375, 667, chromedp.EmulateTouch, chromedp.EmulateMobile))
	return screen{b}
}

// open goes on past the certificate's warning, as a user would.
func (b screen) open(url string) {
	b.T.Helper()
	ctx, cancel := context.WithTimeout(b.Context, e2e.Patience)
	defer cancel()
	if err := chromedp.Do(ctx, chromedp.Navigate(url)); err != nil {
		if !strings.Contains(err.Error(), "ERR_CERT_AUTHORITY_INVALID") {
			b.T.Fatal(err)
		}
		b.Until("document.querySelector('#proceed-link')?.textContent", "Proceed")
		_, err = chromedp.RunResponse(ctx, chromedp.Evaluate[chromedp.Void]("document.querySelector('#proceed-link').click()"))
		e2e.Must(b.T, err)
	}
}

func (b screen) switchOn(url string) {
	b.T.Helper()
	b.open(url)
	b.Click("#start", "Switch on")
	b.Sees("#talk", "HOLD TO TALK")
}

// touch puts a finger on an element, or with none, does something else with the finger that is down.
func (b screen) touch(kind input.DispatchTouchEventType, selector string) {
	b.T.Helper()
	points := []*input.TouchPoint{}
	if selector != "" {
		points = append(points, new(input.TouchPoint))
		_, err := fmt.Sscan(b.Eval(fmt.Sprintf(`(r => [r.x + r.width / 2, r.y + r.height / 2].join(' '))(document.querySelector(%q).getBoundingClientRect())`, selector)),
			&points[0].X, &points[0].Y)
		e2e.Must(b.T, err)
	}
	_, err := chromedp.Call(b.Context, input.DispatchTouchEvent, input.DispatchTouchEventParams{Type: kind, TouchPoints: points})
	e2e.Must(b.T, err)
}

func (b screen) space(down bool) {
	b.T.Helper()
	kind := map[bool]input.DispatchKeyEventType{true: "keyDown", false: "keyUp"}[down]
	_, err := chromedp.Call(b.Context, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: kind, Code: "Space", Key: " "})
	e2e.Must(b.T, err)
}

// fits checks that nothing is off the side or the bottom of the screen, and takes a picture.
func (b screen) fits(state string) {
	b.T.Helper()
	b.Picture("radio-" + state)
	b.Until(`(e => e.scrollWidth <= e.clientWidth && e.scrollHeight <= e.clientHeight + 1)(document.documentElement)`, "true")
}

func floorBecomes(t *testing.T, c *client.Client, state client.FloorState) {
	t.Helper()
	e2e.NextEvent(t, c, func(f client.FloorChanged) bool { return f.State == state })
}
