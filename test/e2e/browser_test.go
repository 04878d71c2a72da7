package e2e

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"example.com/iopsgw/test/testenv"
)

// tab is a page in real Chromium. An exception, or anything that the page's security policy blocks, fails the test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.DisableGPU, chromedp.WindowSize(1440, 900), chromedp.WSURLReadTimeout(2*patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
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
	must(t, err)
	return tab{t, ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	must(b.t, chromedp.Do(ctx, steps...))
}

// eval returns the value of a script, or of its promise, as text.
func (b tab) eval(script string) string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	text, err := chromedp.Run(ctx, chromedp.Evaluate[string]("Promise.resolve("+script+").then(String)", chromedp.EvalAwaitPromise))
	must(b.t, err)
	return text
}

// until evaluates a script until its value holds the parts.
func (b tab) until(script string, parts ...string) string {
	b.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(30 * time.Millisecond) {
		if got := strings.Join(strings.Fields(b.eval(script)), " "); holdsAll(got, parts) {
			return got
		} else if time.Now().After(deadline) {
			b.t.Fatalf("%s lacks %q:\n%s", script, parts, got)
		}
	}
}

// sees waits for an element to show the parts.
func (b tab) sees(selector string, parts ...string) {
	b.t.Helper()
	b.until(fmt.Sprintf("document.querySelector(%q)?.innerText", selector), parts...)
}

// click uses the mouse on the button or link with that text, once nothing covers it.
func (b tab) click(within, label string) {
	b.t.Helper()
	var x, y float64
	_, err := fmt.Sscanf(b.until(fmt.Sprintf(`(() => {
		const e = [...document.querySelectorAll(%q + ' :is(button, a)')].find(e => e.textContent === %q && !e.disabled && !e.ariaBusy);
		e?.scrollIntoView({block: 'center'});
		const r = e?.getBoundingClientRect(), x = r?.x + r?.width / 2, y = r?.y + r?.height / 2;
		return e?.contains(document.elementFromPoint(x, y)) && 'at ' + x + ' ' + y;
	})()`, within, label), "at "), "at %g %g", &x, &y)
	must(b.t, err)
	b.do(chromedp.MouseClickXY(x, y))
}
