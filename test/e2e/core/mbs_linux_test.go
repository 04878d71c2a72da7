package core

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// open5G starts the simulator with the flags, and a gateway in whose broadcast section URL stands for the simulator's.
func (c cell) open5G(section string, flags ...string) (g *e2e.Gateway, core *simulator) {
	c.atSite(func() {
		core = simulate(c.t, "tower0", flags...)
		section = "broadcast: {" + strings.ReplaceAll(section, "URL", `"`+core.url+`"`) + ", " + e2e.OneBearer + "}\n"
		g = e2e.Serve(c.t, onTheTower+e2e.Crew+e2e.StateDir+section, nil)
	})
	return g, core
}

// awaitStatus returns what `iopsgw status` says, once a line of it matches.
func (c cell) awaitStatus(g *e2e.Gateway, pattern string) (status string) {
	matches := regexp.MustCompile(pattern).MatchString
	c.atSite(func() {
		for start := time.Now(); ; time.Sleep(250 * time.Millisecond) {
			if status = g.Shell("iopsgw status", true); matches(status) {
				return
			} else if time.Since(start) > e2e.Patience {
				c.t.Fatalf("no line matches %s in:\n%s", pattern, status)
			}
		}
	})
	return status
}

func TestACallOutlastsACrashThroughAnMBSFAndThrough5GMAG(t *testing.T) {
	t.Parallel()
	for name, b := range map[string]struct{ section, profile string }{
		"nmb10": {"mode: nmb10, wrap: true, nmb10: {url: URL}", "standard"},
		// The handsets cannot hear lo, so what they get has passed the MB-UPF.
		"nmb13": {"mode: nmb13, interface: lo, nmb13: {url: URL, ingest: multicast}", "5g-mag"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testenv.InNamespace(t, func() {
				c := newCell(t)
				g, core := c.open5G(b.section, "--profile", b.profile)
				r := newTrio(g)
				defer r.close()
				r.awaitReception()
				r.sayOnAir()
				r.checkHeard()
				if status := c.awaitStatus(g, name+" to .*1 of 1 granted"); strings.Contains(status, "WARNING") {
					t.Error(status)
				}

				c.atSite(g.Crash)
				c.awaitStatus(g, "1 of 1 granted")
				core.await(name+" 1000", "malformed=0", "TMGIs: 1,")
				r.sayOnAir()
				if g.Stop(); !strings.HasPrefix(core.do("list"), "TMGIs: 0,") {
					t.Errorf("after SIGTERM the core holds:\n%s", core.do("list"))
				}
			})
		})
	}
}

func TestTheStatusSaysThatOurClientNeedsWrap(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		c := newCell(t)
		g, _ := c.open5G("mode: nmb10, nmb10: {url: URL}") // whose MBSTF forwards each packet as it is
		r := newTrio(g)
		defer r.close()
		r.say(10)
		r.checkHeard()
		c.awaitStatus(g, "WARNING .*bearer 10000000F110, but hear nothing.* needs broadcast.wrap: true")
	})
}
