// Command iopsgw is a gateway for mission critical services at a site that has
// lost its backhaul (3GPP TS 23.180), with the tools that go with it.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/internal/conf"
)

// cli lists the commands. A command's Run may take a context.Context, which SIGINT or SIGTERM ends.
type cli struct {
	Serve serveCmd `cmd:"" help:"Run the gateway. SIGHUP reloads its config; SIGTERM ends it."`
	Check checkCmd `cmd:"" help:"Check a site's config, roster and plugins without starting the gateway."`
	Demo  demoCmd  `cmd:"" help:"Show a short incident on this machine, with a gateway and simulated handsets."`
	operatorCommands
	handsetCommands
	primaryCommands
	Plugin pluginCmd `cmd:"" help:"Write, test, sign and roll out policy plugins."`
	Sim    simCmd    `cmd:"" help:"Simulate equipment for a lab."`
}

// The exit statuses, beside 0.
const (
	failed  = 1
	misused = 2 // the command line is wrong, and nothing was tried
)

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	switch {
	case len(args) == 0:
		args = []string{"--help"}
	case args[0] == "help":
		args = slices.Concat(args[1:], []string{"--help"})
	case args[0] == "--version":
		args = []string{"version"}
	}
	command, err := kong.Must(new(cli),
		kong.Name("iopsgw"),
		kong.Description("Keeps responders talking when a mobile site is cut off from its network (3GPP TS 23.180, IOPS)."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.BindTo(ctx, (*context.Context)(nil)),
		asInConfig[netip.Addr](), asInConfig[netip.AddrPort](), asInConfig[netip.Prefix](), asInConfig[time.Duration](),
	).Parse(args)
	if wrong, ok := errors.AsType[*kong.ParseError](err); ok {
		explain(wrong)
		return misused
	}
	if err == nil {
		err = command.Run()
	}
	if err != nil {
		printError(err)
		return failed
	}
	return 0
}

// asInConfig has flags of a type read as a config's values are, whose faults come with an example.
func asInConfig[T any]() kong.Option {
	return kong.TypeMapper(reflect.TypeFor[T](), kong.MapperFunc(func(c *kong.DecodeContext, target reflect.Value) error {
		var text string
		if err := c.Scan.PopValueInto("a", &text); err != nil {
			return errors.New("a value is missing")
		}
		return conf.Set(target, text)
	}))
}

// explain says what is wrong with the command line, and where to read more.
func explain(wrong *kong.ParseError) {
	command := cmp.Or(wrong.Context.Selected(), wrong.Context.Model.Node)
	if !command.Leaf() && wrong.Context.Error == nil { // as in "iopsgw token"
		wrong.Context.Stdout = os.Stderr
		_ = wrong.Context.PrintUsage(false)
		return
	}
	printError(wrong)
	fmt.Fprintf(os.Stderr, "See %s --help.\n", command.FullPath())
}

// printError writes an error, which may quote a file, a plugin or a server, as text that cannot steer the terminal.
func printError(err error) {
	lines := strings.Split(err.Error(), "\n")
	for i, line := range lines {
		lines[i] = operator.Plain(strings.ReplaceAll(line, "\t", "  "))
	}
	fmt.Fprintln(os.Stderr, "iopsgw:", strings.Join(lines, "\n"))
}
