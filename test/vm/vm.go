// Package vm runs shell scripts on emulated machines that have no network. The amd64 one is Debian 12
// under systemd, with iproute2 and the kernel's modules. The arm64 one is Debian 12's kernel with BusyBox.
//
// The tests here have the build tag vm, and `make test-vm` runs them. For a script of your own, see the folder run.
package vm

import (
	"archive/tar"
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Arch is a guest's architecture, as Go and Debian name it.
type Arch string

// The architectures.
const (
	AMD64 Arch = "amd64"
	ARM64 Arch = "arm64"
)

var models = map[Arch]struct{ qemu, hardware, console string }{
	AMD64: {"qemu-system-x86_64", "-machine q35 -cpu Nehalem", "ttyS0"},
	ARM64: {"qemu-system-aarch64", "-machine virt -cpu cortex-a72", "ttyAMA0"},
}

// These two are agreed with image.sh.
const (
	statusLacking = 3
	endOfScript   = "the script ended with status "
)

// LackError names what this machine needs before it can run a guest.
type LackError struct{ What string }

func (e LackError) Error() string { return "this needs " + e.What }

// ErrPowerCut says that the power was cut before the script's end, as the caller asked.
var ErrPowerCut = errors.New("the power was cut")

// Machine is a guest. Its disk lasts from one Boot to the next.
type Machine struct {
	arch       Arch
	image, dir string
}

// New returns a machine whose disk is kept in dir. The first call downloads and builds the image,
// with the script in the checkout. If something is missing, the error is a LackError.
func New(ctx context.Context, arch Arch, checkout, dir string) (*Machine, error) {
	model, known := models[arch]
	if !known {
		return nil, fmt.Errorf("there is no guest for %q: use amd64 or arm64", arch)
	}
	if _, err := exec.LookPath(model.qemu); err != nil {
		return nil, LackError{model.qemu}
	}
	image, err := exec.CommandContext(ctx, filepath.Join(checkout, "test/vm/image.sh"), string(arch)).Output()
	if exit, failed := errors.AsType[*exec.ExitError](err); failed && exit.ExitCode() == statusLacking {
		return nil, LackError{strings.TrimSpace(string(exit.Stderr))}
	} else if failed {
		return nil, fmt.Errorf("building the image: %w\n%s", err, exit.Stderr)
	} else if err != nil {
		return nil, err
	}
	m := &Machine{arch, strings.TrimSpace(string(image)), dir}
	if out, err := exec.CommandContext(ctx, "cp", "--sparse=always", filepath.Join(m.image, "disk"), dir).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("copying the disk: %w: %s", err, out)
	}
	return m, nil
}

// Boot starts the machine and has root run the script with sh -e, in a folder with copies of the files.
// Each line of the console goes to watch. If that returns false, the power is cut at once: what the guest
// had not written to its disk is lost. Boot returns nil if the script ended with status 0.
func (m *Machine) Boot(ctx context.Context, script string, files []string, watch func(line string) (goOn bool)) error {
	if err := writeTar(filepath.Join(m.dir, "files"), script, files); err != nil {
		return err
	}
	model := models[m.arch]
	// With icount the guest's clock counts its instructions, so a busy host makes none of its timers run out.
	// cache=unsafe spares the host's disk. It loses nothing here, since the host stays up.
	args := strings.Fields(model.hardware + ` -accel tcg -icount shift=0 -m 1024 -nodefaults -nic none -display none -serial stdio -no-reboot
		-device nvme,serial=guest
		-drive id=disk,file=disk,format=raw,if=none,cache=unsafe -device nvme-ns,drive=disk,nsid=1
		-drive id=files,file=files,format=raw,if=none,cache=unsafe -device nvme-ns,drive=files,nsid=2`)
	kernelArgs := "root=/dev/nvme0n1 rw rootwait quiet panic=-1 mitigations=off cryptomgr.notests console=" + model.console
	qemu := exec.CommandContext(ctx, model.qemu, append(args, "-kernel", filepath.Join(m.image, "kernel"), "-append", kernelArgs)...)
	console, err := qemu.StdoutPipe()
	if err != nil {
		return err
	}
	qemu.Dir, qemu.Stderr = m.dir, qemu.Stdout
	if err := qemu.Start(); err != nil {
		return err
	}
	defer func() {
		_ = qemu.Process.Kill()
		_ = qemu.Wait()
	}()
	lines := bufio.NewScanner(console)
	for lines.Scan() {
		line := strings.TrimRight(lines.Text(), "\r")
		switch status, ended := strings.CutPrefix(line, endOfScript); {
		case ended && status == "0":
			return nil
		case ended:
			return errors.New(line)
		case !watch(line):
			return ErrPowerCut
		}
	}
	return errors.Join(errors.New("the machine stopped before the script's end"), lines.Err(), ctx.Err())
}

func writeTar(path, script string, files []string) error {
	out, err := os.Create(path)
	if err != nil {
		return err
	}
	defer out.Close()
	archive := tar.NewWriter(out)
	add := func(name string, content []byte) error {
		if err := archive.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(content))}); err != nil {
			return err
		}
		_, err := archive.Write(content)
		return err
	}
	for _, file := range files {
		content, err := os.ReadFile(file)
		if err == nil {
			err = add(filepath.Base(file), content)
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(add("script", []byte(script)), archive.Close())
}
