package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/term"

	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/systemd"
)

// siteFlag is the flag of every command that reads a site's config.
type siteFlag struct {
	Config string `short:"c" required:"" placeholder:"FILE" help:"The site's YAML config."`
}

type serveCmd struct{ siteFlag }

func (c *serveCmd) Run(ctx context.Context) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)

	config, err := gateway.Load(c.Config)
	if err != nil {
		return err
	}
	g, err := gateway.Start(config, os.Stderr)
	if err != nil {
		return err
	}
	if term.IsTerminal(int(os.Stdout.Fd())) { // a person is reading, not a log collector
		fmt.Println("The console is at", g.ConsoleURL())
	}
	if err := systemd.Notify(systemd.Ready); err != nil {
		fmt.Fprintln(os.Stderr, "iopsgw: the service manager was not told of the start:", err)
	}
	go systemd.Watchdog(ctx, g.Probe)
	for {
		select {
		case <-ctx.Done():
			_ = systemd.Notify(systemd.Stopping)
			return g.Close()
		case <-hangups:
			_ = g.ReloadFile() // it logs the outcome
		}
	}
}

type checkCmd struct {
	siteFlag
	Print bool `help:"Write the effective users and groups, without secrets."`
}

func (c *checkCmd) Run() error {
	config, err := gateway.Load(c.Config)
	if err != nil {
		return err
	}
	if err := config.Check(); err != nil {
		return err
	}
	if c.Print {
		return config.Print(os.Stdout)
	}
	_, err = fmt.Println("The config is valid.")
	return err
}
