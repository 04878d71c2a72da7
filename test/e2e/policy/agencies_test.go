package policy

import (
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
)

func TestAnAgencyThatNoUserHasIsAWarning(t *testing.T) {
	t.Parallel()
	const warning = `plugin p decides for the agency "fier", which no user has (did you mean "fire"?)`
	g := e2e.Serve(t, e2e.Site+e2e.StateDir+`plugins: [{name: p, path: "builtin:mutual-aid", agencies: [ems, fier]}]`, nil)
	d := g.API()
	g.Shell("iopsgw check", true, warning, "The config is valid.")
	d.Await("GET /status", strings.ReplaceAll(warning, `"`, `\"`))

	g.Shell("sed -i.bak s/fier/fire/ site.yaml", true)
	d.Want("POST /reload", "", 204)
	if out := g.Shell("iopsgw check", true) + d.Want("GET /status", "", 200); strings.Contains(out, "no user has") {
		t.Errorf("the warning still stands:\n%s", out)
	}
}
