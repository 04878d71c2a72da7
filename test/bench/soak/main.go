//go:build linux

// Command soak runs a gateway through calls, churn, reloads and restarts of its core,
// in a network namespace, and fails if it loses voice or its memory, goroutines or descriptors grow.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"example.com/iopsgw/test/bench/rig"
)

var (
	binary = flag.String("binary", "bin/iopsgw", "the gateway")
	length = flag.Duration("for", 15*time.Minute, "how long to run")
)

const (
	admin    = "127.0.0.1:8080"
	apiToken = "only-inside-the-namespace"
	samples  = 60
)

// gauge is one of the gateway's metrics, and by how much of itself it may seem to grow through chance.
type gauge struct {
	label, metric string
	unit, slack   float64
	values        []float64
}

func main() {
	flag.Parse()
	rig.Main(func(ctx context.Context) (err error) {
		if *binary, err = filepath.Abs(*binary); err != nil {
			return err
		}
		dir, err := os.MkdirTemp("", "iopsgw-soak-")
		if err != nil {
			return err
		}
		if err := soak(ctx, dir); err != nil {
			return fmt.Errorf("%w\nthe gateway's log and state are in %s", err, dir)
		}
		return os.RemoveAll(dir)
	})
}

func soak(ctx context.Context, dir string) error {
	l, err := newLoad(ctx, dir)
	if err != nil {
		return err
	}
	defer l.gateway.Stop(syscall.SIGTERM)
	ctx, cancel := context.WithCancelCause(ctx)
	wait := l.start(ctx, cancel)

	gauges := []*gauge{
		{label: "RSS, MiB", metric: "process_resident_memory_bytes", unit: 1 << 20, slack: 0.1},
		{label: "goroutines", metric: "go_goroutines", unit: 1, slack: 0.2},
		{label: "descriptors", metric: "process_open_fds", unit: 1, slack: 0.2},
	}
	for tick := time.Tick(*length / samples); len(gauges[0].values) < samples && ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-tick:
			if err := sample(gauges); err != nil {
				cancel(err)
			}
		}
	}
	err = context.Cause(ctx)
	cancel(nil)
	wait()
	fmt.Println(l)
	if err != nil {
		return err
	}
	err = l.served()

	// The first two fifths fill the caches, and the 32,768 events of the journal that are kept in memory.
	fmt.Printf("The median of each fifth of %v:\n", *length)
	for _, g := range gauges {
		fifth := func(n int) float64 { return rig.Median(g.values[n*samples/5 : (n+1)*samples/5]) }
		fmt.Printf("  %-12s %5.0f %5.0f %5.0f %5.0f %5.0f\n", g.label, fifth(0), fifth(1), fifth(2), fifth(3), fifth(4))
		if fifth(4) > fifth(2)*(1+g.slack) {
			err = errors.Join(err, fmt.Errorf("%s grew", g.label))
		}
	}
	return err
}

func sample(gauges []*gauge) error {
	request, _ := http.NewRequest(http.MethodGet, "http://"+admin+"/metrics", nil)
	request.Header.Set("Authorization", "Bearer "+apiToken)
	res, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	if err != nil {
		return err
	}
	for _, g := range gauges {
		var value float64
		_, rest, _ := strings.Cut(string(text), "\n"+g.metric+" ")
		if _, err := fmt.Sscan(rest, &value); err != nil {
			return fmt.Errorf("%s: %w", g.metric, err)
		}
		g.values = append(g.values, value/g.unit)
	}
	return nil
}
