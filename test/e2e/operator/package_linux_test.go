package operator

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestThePackageNeedsNoCheckoutOrToolchain(t *testing.T) {
	t.Parallel()
	dpkg, dir := testenv.Program(t, "dpkg-deb"), t.TempDir()
	if _, err := os.Stat("/usr/share/doc/libstd-rust-dev-wasm32/copyright"); err != nil {
		testenv.Missing(t, "Debian's libstd-rust-dev-wasm32, for its licence notices")
	}
	e2e.Run(t, dir, filepath.Join(testenv.Root(t), "packaging/deb.sh"), testenv.Binary(t), runtime.GOARCH, "1.0~rc1", "iopsgw.deb")
	e2e.Run(t, dir, dpkg, "--extract", "iopsgw.deb", ".")

	e2e.Run(t, filepath.Join(dir, "usr/share/doc/iopsgw"), "ls", "copyright", "docs/system.svg", "docs/operators/running.md", "examples/site.yaml", "policies/README.md")

	demo := exec.CommandContext(t.Context(), "usr/bin/iopsgw", "demo")
	demo.Dir, demo.Env = dir, []string{"PATH=/nonexistent"}
	if out, err := demo.CombinedOutput(); err != nil {
		t.Errorf("the demo: %v\n%s", err, out)
	}

	analyze := testenv.Program(t, "systemd-analyze")
	unit, err := os.ReadFile(filepath.Join(dir, "usr/lib/systemd/system/iopsgw.service"))
	e2e.Must(t, err)
	e2e.Must(t, os.WriteFile(filepath.Join(dir, "iopsgw.service"), []byte(strings.ReplaceAll(string(unit), "=/usr/bin/", "="+dir+"/usr/bin/")), 0o644))
	out, err := exec.CommandContext(t.Context(), analyze, "verify", "--man=no", filepath.Join(dir, "iopsgw.service")).CombinedOutput()
	if err != nil || strings.Contains(string(out), "iopsgw") {
		t.Errorf("systemd says of the unit: %v\n%s", err, out)
	}
	e2e.Run(t, dir, analyze, "security", "--offline=yes", "--threshold=20", "./iopsgw.service") // an exposure of 2.0, out of 10
}
