//go:build linux

// Command media measures the packet path of a built gateway, beside relays from
// Debian, in network namespaces of its own. docs/performance.md has the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/test/bench/rig"
)

var (
	program = flag.String("binary", "bin/iopsgw", "the gateway")
	rows    = flag.String("rows", "100,1000,40x10,overload,shaped,flood", "the rows to measure")
	rounds  = flag.Int("rounds", 7, "rounds of each relay in a row of CPU; a row of overload has half as many")
	length  = flag.Duration("round", 2*time.Second, "the length of a round")
)

func main() {
	flag.Parse()
	rig.Main(run)
}

func run(ctx context.Context) error {
	measures := map[string]func(*bench) error{
		"100":      cost{groups: []int{hundred}, socket: 0.8, context: true}.measure,
		"1000":     cost{groups: []int{thousand}, socket: 0.8, fast: 0.5, context: true}.measure,
		"40x10":    cost{groups: smallGroups(), socket: 0.9}.measure,
		"overload": overload{}.measure,
		"shaped":   overload{shaped: true}.measure,
		"flood":    overload{flood: true}.measure,
	}
	chosen := strings.Split(*rows, ",")
	if i := slices.IndexFunc(chosen, func(row string) bool { return measures[row] == nil }); i >= 0 {
		return fmt.Errorf("there is no row %q; they are %s", chosen[i], flag.Lookup("rows").DefValue)
	}
	if *rounds < 1 || *rounds > 50 || *length < time.Second || *length > 10*time.Second {
		return errors.New("use 1 to 50 rounds, of 1s to 10s")
	}
	ctx, cancel := context.WithTimeout(ctx, 40*time.Minute) // well within a discovery's life
	defer cancel()
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if *program, err = filepath.Abs(*program); err != nil {
		return err
	}
	b := &bench{ctx: ctx, dir: dir}
	defer b.close()
	if err := b.open(); err != nil {
		return err
	}
	for _, row := range chosen {
		if err := measures[row](b); err != nil {
			return fmt.Errorf("row %s: %w", row, err)
		}
	}
	return nil
}
