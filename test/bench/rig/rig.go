//go:build linux

// Package rig is what the benchmarks and the soak share: a network of their own,
// measured processes, and a pool of handsets that costs little to simulate.
package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
)

const insideVariable = "BENCH_NAMESPACE"

// Main runs body in new network and mount namespaces, where lo is up and nothing leads outside, and exits.
// Whoever is not root gets a user namespace too.
func Main(body func(ctx context.Context) error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if os.Getenv(insideVariable) == "" {
		err = enter()
	} else if err = Run("ip link set lo up"); err == nil {
		err = body(ctx)
	}
	stop()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && os.Getenv(insideVariable) == "" {
		os.Exit(exit.ExitCode())
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "FAILED:", err)
		os.Exit(1)
	}
}

func enter() error {
	child := exec.Command("/proc/self/exe", os.Args[1:]...)
	child.Env = append(os.Environ(), insideVariable+"=1")
	child.Stdout, child.Stderr = os.Stdout, os.Stderr
	child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if os.Getuid() != 0 {
		child.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		child.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		child.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	return child.Run()
}

// Run runs a command, whose words are separated by spaces.
func Run(command string) error {
	words := strings.Fields(command)
	if out, err := exec.Command(words[0], words[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", command, err, out)
	}
	return nil
}

// Median returns the middle value.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Against says whether a figure is within its target.
func Against(figure, atMost float64) string {
	if figure <= atMost {
		return fmt.Sprintf("at most %g: met", atMost)
	}
	return fmt.Sprintf("at most %g: MISSED", atMost)
}
