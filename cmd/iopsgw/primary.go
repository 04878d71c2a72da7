package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/systemd"
)

type primaryCommands struct {
	Primary primaryCmd `cmd:"" help:"Run the primary system's side of MC IOPS notification. SIGHUP reloads its config."`
}

type primaryCmd struct{ siteFlag }

func (c *primaryCmd) Run(ctx context.Context) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)

	config, err := gateway.Load(c.Config)
	if err != nil {
		return err
	}
	p, err := gateway.StartPrimary(config, os.Stderr)
	if err != nil {
		return err
	}
	if err := systemd.Notify(systemd.Ready); err != nil {
		fmt.Fprintln(os.Stderr, "iopsgw: the service manager was not told of the start:", err)
	}
	go systemd.Watchdog(ctx, p.Probe)
	for {
		select {
		case <-ctx.Done():
			_ = systemd.Notify(systemd.Stopping)
			return p.Close()
		case <-hangups:
			_ = p.ReloadFile() // it logs the outcome
		}
	}
}
