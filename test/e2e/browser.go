package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"example.com/iopsgw/test/testenv"
)

// Browser is a page in real Chromium. An exception, or anything that the page's security policy blocks, fails the test.
type Browser struct {
	T       *testing.T
	Context context.Context
}

// OpenBrowser starts Chromium, which can resolve no name, until the test ends. It can reach loopback and the link of testnet.
func OpenBrowser(t *testing.T, more ...chromedp.ExecAllocatorOption) Browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.DisableGPU, chromedp.WindowSize(1440, 900), chromedp.WSURLReadTimeout(2*Patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 10.77.0.*"))
	options = append(options, more...)
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	watched := make(chan struct{})
	t.Cleanup(func() { closeTab(); stop(); <-watched })
	err := chromedp.Do(ctx)
	messages := chromedp.Console(ctx)
	go func() {
		defer close(watched)
		for m, err := range messages {
			if err != nil {
				return
			} else if m.IsException() || m.Source == "security" {
				t.Errorf("the page says: %s", m)
			}
		}
	}()
	Must(t, err)
	return Browser{t, ctx}
}

// Picture saves the page as NAME.png in the folder $TEST_PICTURES, if that is set, for a person to look at.
func (b Browser) Picture(name string) {
	b.T.Helper()
	if dir := os.Getenv("TEST_PICTURES"); dir != "" {
		picture, err := chromedp.Run(b.Context, chromedp.CaptureScreenshot())
		Must(b.T, err)
		Must(b.T, os.WriteFile(filepath.Join(dir, name+".png"), picture, 0o600))
	}
}

// Do runs the steps, which must succeed.
func (b Browser) Do(steps ...chromedp.Action[chromedp.Void]) {
	b.T.Helper()
	ctx, cancel := context.WithTimeout(b.Context, Patience)
	defer cancel()
	Must(b.T, chromedp.Do(ctx, steps...))
}

// Eval returns the value of a script, or of its promise, as text.
func (b Browser) Eval(script string) string {
	b.T.Helper()
	ctx, cancel := context.WithTimeout(b.Context, Patience)
	defer cancel()
	text, err := chromedp.Run(ctx, chromedp.Evaluate[string]("Promise.resolve("+script+").then(String)", chromedp.EvalAwaitPromise))
	Must(b.T, err)
	return text
}

// Until evaluates a script until its value holds the parts.
func (b Browser) Until(script string, parts ...string) string {
	b.T.Helper()
	for deadline := time.Now().Add(Patience); ; time.Sleep(30 * time.Millisecond) {
		if got := strings.Join(strings.Fields(b.Eval(script)), " "); HoldsAll(got, parts) {
			return got
		} else if time.Now().After(deadline) {
			b.T.Fatalf("%s lacks %q:\n%s", script, parts, got)
		}
	}
}

// Sees waits for an element to show the parts.
func (b Browser) Sees(selector string, parts ...string) {
	b.T.Helper()
	b.Until(fmt.Sprintf("document.querySelector(%q)?.innerText", selector), parts...)
}

// Click uses the mouse on the button or link with that text, once nothing covers it.
func (b Browser) Click(within, label string) {
	b.T.Helper()
	var x, y float64
	_, err := fmt.Sscanf(b.Until(fmt.Sprintf(`(() => {
		const e = [...document.querySelectorAll(%q + ' :is(button, a)')].find(e => e.textContent === %q && !e.disabled && !e.ariaBusy);
		e?.scrollIntoView({block: 'center'});
		const r = e?.getBoundingClientRect(), x = r?.x + r?.width / 2, y = r?.y + r?.height / 2;
		return e?.contains(document.elementFromPoint(x, y)) && 'at ' + x + ' ' + y;
	})()`, within, label), "at "), "at %g %g", &x, &y)
	Must(b.T, err)
	b.Do(chromedp.MouseClickXY(x, y))
}
