//go:build linux

// Command media measures the packet path of a built gateway, beside relays from
// Debian, in network namespaces of its own. docs/figures.md has the method.
// It prints that page's tables, and the details on the standard error.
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
	rows    = flag.String("rows", "", "the rows to measure, separated by commas (default all)")
	paths   = flag.String("paths", "sockets,packet-socket,ebpf", "the paths to measure; ebpf needs root")
	rounds  = flag.Int("rounds", 7, "rounds of each relay in a row of CPU")
	length  = flag.Duration("round", time.Second, "the length of a round")

	callLength = flag.Duration("call", 2*time.Second, "the length of the emergency call in a flood")
)

func main() {
	if os.Geteuid() != 0 { // the benchmark is then root only of a user namespace, which cannot load eBPF programs
		os.Args = slices.Insert(os.Args, 1, "-paths=sockets,packet-socket")
	}
	flag.Parse()
	rig.Main(run)
}

func run(ctx context.Context) error {
	chosenCosts, chosenFloods, err := choose()
	if err != nil {
		return err
	}
	if *rounds < 1 || *rounds > 50 || *length < time.Second || *length > 10*time.Second || *callLength < 2*time.Second || *callLength > 10*time.Second {
		return errors.New("use 1 to 50 rounds of 1s to 10s, and a call of 2s to 10s")
	}
	if slices.ContainsFunc(strings.Split(*paths, ","), func(path string) bool { return pathNames[path] == "" }) {
		return errors.New("the paths are " + flag.Lookup("paths").DefValue)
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
	if len(chosenCosts) > 0 {
		err = b.costs(chosenCosts)
	}
	if len(chosenFloods) > 0 && err == nil {
		err = b.overload(chosenFloods)
	}
	return err
}

func choose() ([]cost, []flood, error) {
	if *rows == "" {
		return costs, floods, nil
	}
	var known []string
	chosen := strings.Split(*rows, ",")
	leftOut := func(row string) bool {
		known = append(known, row)
		return !slices.Contains(chosen, row)
	}
	c := slices.DeleteFunc(slices.Clone(costs), func(c cost) bool { return leftOut(c.row) })
	f := slices.DeleteFunc(slices.Clone(floods), func(f flood) bool { return leftOut(f.row) })
	if len(c)+len(f) != len(chosen) {
		return nil, nil, errors.New("the rows are " + strings.Join(known, ","))
	}
	return c, f, nil
}

// printTable prints Markdown. The first row is the headings.
func printTable(caption string, rows [][]string) {
	fmt.Printf("\n%s\n\n", caption)
	for i, row := range rows {
		fmt.Printf("| %s |%s\n", strings.Join(row, " | "), strings.Repeat(" |", len(rows[0])-len(row)))
		if i == 0 {
			fmt.Println(strings.Repeat("|---", len(row)) + "|")
		}
	}
}

func misses(target bool) string {
	if target {
		return ": **misses**"
	}
	return ""
}
