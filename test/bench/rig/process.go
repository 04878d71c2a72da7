//go:build linux

package rig

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Process is a running program, with its children.
type Process struct {
	command *exec.Cmd
	Log     string // the file that has its output
}

// Start runs a program in dir. It dies with its caller.
func Start(dir, program string, args ...string) (*Process, error) {
	p := &Process{command: exec.Command(program, args...), Log: filepath.Join(dir, filepath.Base(program)+".log")}
	log, err := os.Create(p.Log)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p.command.Dir, p.command.Stdout, p.command.Stderr = dir, log, log
	p.command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return p, p.command.Start()
}

// Serve writes config to site.yaml in dir, and runs the gateway until its /readyz at admin answers.
func Serve(ctx context.Context, binary, dir, config, admin string) (*Process, error) {
	if err := os.WriteFile(filepath.Join(dir, "site.yaml"), []byte(config), 0o600); err != nil {
		return nil, err
	}
	p, err := Start(dir, binary, "serve", "--config", "site.yaml")
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if res, err := http.Get("http://" + admin + "/readyz"); err == nil {
			res.Body.Close()
			return p, nil
		}
	}
	p.Stop(syscall.SIGKILL)
	log, _ := os.ReadFile(p.Log)
	return nil, fmt.Errorf("the gateway did not come up:\n%s", log)
}

// PID returns the process ID.
func (p *Process) PID() int { return p.command.Process.Pid }

// Signal sends a signal.
func (p *Process) Signal(s syscall.Signal) { _ = p.command.Process.Signal(s) }

// Stop sends a signal and waits for the end.
func (p *Process) Stop(s syscall.Signal) {
	p.Signal(s)
	_ = p.command.Wait()
}

// CPU returns the processor time so far of every thread, the children's too.
func (p *Process) CPU() time.Duration { return cpu(strconv.Itoa(p.PID())) }

func cpu(pid string) (total time.Duration) {
	tasks, _ := filepath.Glob("/proc/" + pid + "/task/*")
	for _, task := range tasks {
		var running time.Duration
		stat, _ := os.ReadFile(task + "/schedstat")
		_, _ = fmt.Sscan(string(stat), &running)
		total += running
		children, _ := os.ReadFile(task + "/children")
		for child := range strings.FieldsSeq(string(children)) {
			total += cpu(child)
		}
	}
	return total
}

// MiB returns a line of /proc/PID/status, such as VmRSS or its peak VmHWM.
func (p *Process) MiB(name string) float64 {
	var kib float64
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	_, rest, _ := strings.Cut(string(status), name+":")
	_, _ = fmt.Sscan(rest, &kib)
	return kib / 1024
}
