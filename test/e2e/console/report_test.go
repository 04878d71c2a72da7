//go:build slow

package console

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"example.com/iopsgw/test/e2e"
)

func TestConsoleShowsWhetherTheReportHasGoneOut(t *testing.T) {
	t.Parallel()
	b, room := e2e.OpenBrowser(t), e2e.NewControlRoom(t)
	g := e2e.Serve(t, e2e.Site+e2e.StateDir+fmt.Sprintf(`report: {probe: 100ms, receivers: [{name: control, url: "%s/reports"}]}`, room.URL), nil)
	b.Do(chromedp.Navigate(fmt.Sprintf("http://%s/#token=%s", g.Admin, g.API().Token)))
	const panel = `[aria-label="Reports"]`
	b.Sees(panel, "Isolated since", "control", "Down", "To be told")
	room.Status.Store(http.StatusForbidden)
	b.Sees(panel, "Up", "1 part waiting", "403")
	b.Sees("#warnings", "has not taken the site's report")
	room.Status.Store(http.StatusOK)
	b.Sees(panel, "Nothing waiting", "last told")
}
