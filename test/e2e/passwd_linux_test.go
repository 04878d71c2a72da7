package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/test/testenv"
)

func TestAnInterruptedPasswordPromptRestoresTheEcho(t *testing.T) {
	t.Parallel()
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	defer master.Close()
	must(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	must(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	defer terminal.Close()
	echoes := func() bool {
		state, err := unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS)
		must(t, err)
		return state.Lflag&unix.ECHO != 0
	}

	binary := testenv.Binary(t)
	ctx := patient(t)
	passwd := exec.CommandContext(ctx, binary, "passwd", "engine1", "--realm", "iops.example")
	passwd.Stdin = terminal
	must(t, passwd.Start())
	for ; echoes(); time.Sleep(10 * time.Millisecond) {
		must(t, ctx.Err())
	}
	must(t, passwd.Process.Signal(os.Interrupt))
	if err := passwd.Wait(); passwd.ProcessState.ExitCode() != 1 || !echoes() {
		t.Errorf("it ended with %v; the terminal echoes: %v", err, echoes())
	}
}
