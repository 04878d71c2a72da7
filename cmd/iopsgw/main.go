// Command iopsgw is a gateway for mission critical services at a site that has
// lost its backhaul (3GPP TS 23.180), with the tools that go with it.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
)

// cli lists the commands. A command's Run may take a context.Context, which SIGINT or SIGTERM ends.
type cli struct {
	Serve serveCmd `cmd:"" help:"Run the gateway. SIGHUP reloads its config; SIGTERM ends it."`
	Check checkCmd `cmd:"" help:"Validate a config and its plugins without starting."`
	Demo  demoCmd  `cmd:"" help:"Run a scripted incident against a real gateway, and check what arrived."`
	operatorCommands
	handsetCommands
	primaryCommands
	Plugin pluginCmd `cmd:"" help:"Write, test, sign and roll out policy plugins."`
	Sim    simCmd    `cmd:"" help:"Simulate equipment for a lab."`
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "iopsgw:", err)
		os.Exit(1)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	return kong.Parse(new(cli),
		kong.Name("iopsgw"),
		kong.Description("Keeps responders talking when a mobile site loses its backhaul (3GPP TS 23.180, IOPS)."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.BindTo(ctx, (*context.Context)(nil)),
	).Run()
}
