//go:build vm

package vm

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// bootLimit only ends a guest that hangs.
const bootLimit = 8 * time.Minute

type guest struct {
	t *testing.T
	*Machine
}

func newGuest(t *testing.T, arch Arch) guest {
	m, err := New(t.Context(), arch, testenv.Root(t), t.TempDir())
	if lack, ok := errors.AsType[LackError](err); ok {
		testenv.Missing(t, lack.What)
	}
	e2e.Must(t, err)
	return guest{t, m}
}

// released returns the one file that `make dist` has written under such a name.
func released(t *testing.T, pattern string) string {
	files, _ := filepath.Glob(filepath.Join(testenv.Root(t), "dist", pattern))
	if len(files) != 1 {
		testenv.Missing(t, "dist/"+pattern+", which make dist writes")
	}
	return files[0]
}

// boot runs a script from testdata, and returns the console's lines. With cutWhen, the power must be cut when that says so.
func (g guest) boot(name string, files []string, cutWhen func(lines []string) bool) (lines []string) {
	g.t.Helper()
	script, err := os.ReadFile(filepath.Join("testdata", name))
	e2e.Must(g.t, err)
	ctx, cancel := context.WithTimeout(g.t.Context(), bootLimit)
	defer cancel()
	start := time.Now()
	err = g.Boot(ctx, string(script), files, func(line string) bool {
		g.t.Logf("%5.1fs %s", time.Since(start).Seconds(), line)
		lines = append(lines, line)
		return cutWhen == nil || !cutWhen(lines)
	})
	if cutWhen == nil && err != nil || cutWhen != nil && !errors.Is(err, ErrPowerCut) {
		g.t.Fatalf("%s ended with: %v", name, err)
	}
	return lines
}

// after returns what follows the word, in each line that starts with it.
func after(word string, lines []string) (rests []string) {
	for _, line := range lines {
		if rest, ok := strings.CutPrefix(line, word+" "); ok {
			rests = append(rests, rest)
		}
	}
	return rests
}

func TestThePackageOutlastsAPowerCutUnderSystemd(t *testing.T) {
	t.Parallel()
	const barsBeforeTheCut = 40
	g, deb := newGuest(t, AMD64), released(t, "iopsgw_*_amd64.deb")
	module := filepath.Join(testenv.Root(t), "policies/builtin/mutual-aid.wasm")

	before := g.boot("install.sh", []string{deb, module}, func(lines []string) bool { return len(after("answered", lines)) == barsBeforeTheCut })
	since := g.boot("recover.sh", nil, nil)

	barred, audited, restored := after("barred", since), after("audited", since), after("restored", since)
	missing := func(from, wanted []string) []string {
		return slices.DeleteFunc(slices.Clone(wanted), func(user string) bool { return slices.Contains(from, user) })
	}
	for what, users := range map[string][]string{
		"were answered, and lost":              missing(barred, after("answered", before)),
		"are in force, with no audit line":     missing(audited, barred),
		"were in force, and were not restored": missing(restored, barred),
	} {
		if len(users) > 0 {
			t.Errorf("the bars of %v %s", users, what)
		}
	}
	t.Logf("at the cut %d bars were answered, %d in force and %d audited", barsBeforeTheCut, len(barred), len(audited))
}

func TestTheDemoRunsOnARM64(t *testing.T) {
	t.Parallel()
	g := newGuest(t, ARM64)
	out := strings.Join(g.boot("demo.sh", []string{released(t, "iopsgw_*_linux_arm64.tar.gz")}, nil), "\n")
	if want := []string{"linux/arm64", "every listener got every packet"}; !e2e.HoldsAll(out, want) {
		t.Errorf("the console lacks one of %q", want)
	}
}
