package operator

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestAnInterruptedPasswordPromptRestoresTheEcho(t *testing.T) {
	t.Parallel()
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	e2e.Must(t, err)
	defer master.Close()
	e2e.Must(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	e2e.Must(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0)
	e2e.Must(t, err)
	defer terminal.Close()
	echoes := func() bool {
		state, err := unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS)
		e2e.Must(t, err)
		return state.Lflag&unix.ECHO != 0
	}

	binary := testenv.Binary(t)
	ctx := e2e.Context(t)
	passwd := exec.CommandContext(ctx, binary, "passwd", "engine1", "--realm", "iops.example")
	passwd.Stdin = terminal
	e2e.Must(t, passwd.Start())
	for ; echoes(); time.Sleep(10 * time.Millisecond) {
		e2e.Must(t, ctx.Err())
	}
	e2e.Must(t, passwd.Process.Signal(os.Interrupt))
	if err := passwd.Wait(); passwd.ProcessState.ExitCode() != 1 || !echoes() {
		t.Errorf("it ended with %v; the terminal echoes: %v", err, echoes())
	}
}
