package testenv

import (
	"errors"
	"flag"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

const namespaceVariable = "TEST_NAMESPACE"

// InNamespace runs body as root of new user, network and mount namespaces, where lo
// is up and nothing leads outside. It starts the test binary again for that,
// so call it first in a top-level test.
func InNamespace(t *testing.T, body func()) {
	t.Helper()
	if os.Getenv(namespaceVariable) == t.Name() {
		IP(t, "link set lo up")
		body()
		return
	}
	Program(t, "ip")
	child := exec.CommandContext(t.Context(), os.Args[0], append(ownFlags(), "-test.v", "-test.run", "^"+regexp.QuoteMeta(t.Name())+"$")...)
	child.Env = append(os.Environ(), namespaceVariable+"="+t.Name())
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		Pdeathsig:   syscall.SIGKILL,

		GidMappingsEnableSetgroups: os.Geteuid() == 0, // only root may
	}
	out, err := child.CombinedOutput()
	var exit *exec.ExitError
	switch {
	case errors.As(err, &exit):
		t.Fatalf("in the namespace:\n%s", out)
	case err != nil:
		Missing(t, "user and network namespaces ("+err.Error()+")")
	case strings.Contains(string(out), "--- SKIP: "+t.Name()+" "):
		t.Skipf("in the namespace:\n%s", out)
	case !strings.Contains(string(out), "--- PASS: "+t.Name()+" "):
		t.Fatalf("the test did not run in the namespace:\n%s", out)
	case testing.Verbose():
		t.Logf("in the namespace:\n%s", out)
	}
}

// ownFlags returns the flags that were given to the tests, and not to package testing.
func ownFlags() (args []string) {
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	return args
}

// IP runs one command of ip(8). It refuses to outside InNamespace.
func IP(t *testing.T, command string) {
	t.Helper()
	if os.Getenv(namespaceVariable) == "" {
		t.Fatal("testenv.IP outside testenv.InNamespace would change the machine's network")
	}
	if out, err := exec.CommandContext(t.Context(), "ip", strings.Fields(command)...).CombinedOutput(); err != nil {
		t.Fatalf("ip %s: %v\n%s", command, err, out)
	}
}
