//go:build slow

package console

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestVisitors(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() { visitors(t) })
}

func visitors(t *testing.T) {
	g := e2e.Serve(t, e2e.Site+e2e.StateDir+`radio: {listen: "127.0.0.1:0"}`, nil)
	d, b := g.API(), e2e.OpenBrowser(t)
	b.Do(chromedp.Navigate(fmt.Sprintf("http://%s/#token=%s", g.Admin, d.Token)))
	b.Click("nav", "Visitors")
	b.Sees("main", "Nobody is visiting")

	// By form. A fault brings it back as it was filled in.
	b.Click("main", "Add a crew…")
	b.Until("document.activeElement.name", "ids")
	b.Do(chromedp.KeyEvent("County 7" + kb.Enter + "engine1" + kb.Tab + hostile))
	b.Eval("document.querySelectorAll('#question :is([value^=\"sip:fire@\"], [name=password])').forEach(box => box.click())")
	b.Click("#question", "Preview")
	b.Sees("#question", `"engine1" is one of the site's own users`)
	b.Eval("document.querySelector('#question textarea').value += 'b'")
	b.Click("#question", "Preview")
	b.Sees("#question", "2 visitors added", "County-7", "engine1b", "Agency "+hostile, "Groups fire", "Password (secret)")
	d.Want("GET /users/County-7", "", 404)
	b.Click("#question", "Apply")
	b.Sees("main", "2 visitors", hostile, "County-7", "or with a handset")

	// By file.
	g.Write("crew.csv", []byte("Call sign,Talkgroups,Agency,Status\nengine1b,\"fire, text\",county,\nair1,ems,county,Retired\n"))
	b.Click("main", "Add from a file…")
	b.Do(chromedp.SetUploadFiles("#question input[type=file]", []string{filepath.Join(g.Dir, "crew.csv")}))
	b.Click("#question", "Preview")
	b.Sees("#question", "1 visitor added, 1 visitor changed; 1 as before", "Groups fire → fire, text", `"Retired" here does not switch "air1" off`)
	b.Click("#question", "Apply")
	b.Sees("main", "3 visitors", "air1")

	b.Click("main tr[data-key='air1']", "Invite")
	b.Sees("#question", "air1", "It works once")
	b.Click("#question", "Close")

	b.Do(chromedp.EmulateViewport(390, 844))
	b.Until("document.documentElement.scrollWidth <= innerWidth", "true")
	b.Click("main [data-key='crew county']", "Remove crew")
	b.Click("#question", "Remove")
	b.Sees("main", "1 visitor.")
	if b.Eval("window.broken") != "undefined" {
		t.Error("the agency became markup")
	}
}
