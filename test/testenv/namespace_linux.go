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
// so call it first in a test or a subtest.
func InNamespace(t *testing.T, body func()) {
	t.Helper()
	inNamespace(t, body, &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},

		GidMappingsEnableSetgroups: os.Geteuid() == 0, // only root may
	})
}

// InNamespaceWithBPF is InNamespace with only a network namespace, since nobody in a
// user namespace may load eBPF programs. It skips the test for anyone but root.
func InNamespaceWithBPF(t *testing.T, body func()) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("needs root, to load an eBPF program")
	}
	inNamespace(t, body, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET})
}

// OnEveryPath runs a subtest for each path by which copies can leave the gateway, named as in its status.
// Each has a namespace of its own, in which media.fast_path gives that path, unless it is "sockets".
func OnEveryPath(t *testing.T, test func(t *testing.T, path string)) {
	t.Run("sockets", func(t *testing.T) { InNamespace(t, func() { test(t, "sockets") }) })
	t.Run("packet-socket", func(t *testing.T) { InNamespace(t, func() { test(t, "packet-socket") }) })
	t.Run("ebpf", func(t *testing.T) { InNamespaceWithBPF(t, func() { test(t, "ebpf") }) })
}

func inNamespace(t *testing.T, body func(), namespaces *syscall.SysProcAttr) {
	t.Helper()
	if os.Getenv(namespaceVariable) == t.Name() {
		IP(t, "link set lo up")
		body()
		return
	}
	Program(t, "ip")
	only := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	child := exec.CommandContext(t.Context(), os.Args[0], append(ownFlags(), "-test.v", "-test.run", only)...)
	child.Env = append(os.Environ(), namespaceVariable+"="+t.Name())
	child.SysProcAttr, namespaces.Pdeathsig = namespaces, syscall.SIGKILL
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
