// Command run runs a shell script as root on an emulated machine with Debian 12's kernel, beside copies of the files.
// Start it in the checkout's top folder. Build programs for the guest with CGO_ENABLED=0.
//
//	go run ./test/vm/run [-arch arm64] SCRIPT [FILE...]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"example.com/iopsgw/test/vm"
)

func main() {
	arch := flag.String("arch", string(vm.AMD64), "amd64 or arm64")
	limit := flag.Duration("timeout", 10*time.Minute, "when to give up")
	flag.Parse()
	if err := run(vm.Arch(*arch), *limit, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(arch vm.Arch, limit time.Duration, args []string) error {
	if len(args) == 0 {
		return errors.New("name a script, and then any files that it needs")
	}
	script, err := os.ReadFile(args[0])
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()

	dir, err := os.MkdirTemp("", "iopsgw-vm")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	machine, err := vm.New(ctx, arch, ".", dir)
	if err != nil {
		return err
	}
	return machine.Boot(ctx, string(script), args[1:], func(line string) bool {
		fmt.Println(line)
		return true
	})
}
