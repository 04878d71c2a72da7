package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"golang.org/x/term"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/cmd/iopsgw/internal/systemd"
	"example.com/iopsgw/gateway"
)

// siteFlag is the flag of the commands that read a site's config and then end.
type siteFlag struct {
	Config string `short:"c" placeholder:"FILE" help:"The site's config. Default: site.yaml here, or in /etc/iopsgw."`
}

func (f *siteFlag) AfterApply() (err error) {
	f.Config, err = operator.FindConfig(f.Config)
	return err
}

// serviceFlag has no default, so that nobody starts a second gateway on the packaged site by mistake.
type serviceFlag struct {
	Config string `short:"c" required:"" placeholder:"FILE" help:"The site's config."`
}

type serveCmd struct{ serviceFlag }

func (c *serveCmd) Run(ctx context.Context) error {
	return c.runService(ctx, func(path string) (service, error) {
		g, err := gateway.Boot(path, os.Stderr)
		if err == nil && term.IsTerminal(int(os.Stdout.Fd())) { // a person is reading, not a log collector
			go fmt.Println("The console is at", g.ConsoleURL()) // a terminal can be paused
		}
		return g, err
	})
}

// garbagePercent is how much garbage may stand beside what is in use. A site's heap is large and changes
// little, so Go's default of 100 would double its memory to save a few percent of its time.
const garbagePercent = 33

// service is a gateway or a primary.
type service interface {
	Probe()
	ReloadFile() error
	Close() error
}

// runService keeps a service running until ctx ends, reloads it at SIGHUP, and keeps the service manager informed.
func (f serviceFlag) runService(ctx context.Context, start func(path string) (service, error)) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // or the end of the log's reader would be the end of the site

	s, err := start(f.Config)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w; another gateway may be running", err)
	} else if err != nil {
		return err
	}
	if os.Getenv("GOGC") == "" { // only now, since a start allocates little that it does not keep
		debug.SetGCPercent(garbagePercent)
	}
	if err := systemd.Notify(systemd.Ready); err != nil {
		go fmt.Fprintln(os.Stderr, "iopsgw: the service manager was not told of the start:", err)
	}
	go systemd.Watchdog(ctx, s.Probe)
	for {
		select {
		case <-ctx.Done():
			_ = systemd.Notify(systemd.Stopping)
			return s.Close()
		case <-hangups:
			_ = s.ReloadFile() // it logs the outcome
		}
	}
}

type checkCmd struct {
	siteFlag
	Print bool `help:"Print the users and groups as the gateway understands them, without secrets."`
}

func (c *checkCmd) Run() error {
	config, err := gateway.Load(c.Config)
	if err != nil {
		return err
	}
	if err := config.Check(); err != nil {
		return err
	}
	for _, warning := range config.Warnings() {
		fmt.Fprintln(os.Stderr, "iopsgw: warning:", warning)
	}
	if empty := config.EmptyGroups(); len(empty) > 0 {
		fmt.Fprintf(os.Stderr, "Nobody is in these groups: %.400s\n", strings.Trim(fmt.Sprint(empty), "[]"))
	}
	noteWithoutPassword(config)
	if c.Print {
		return config.Print(os.Stdout)
	}
	_, err = fmt.Println("The config is valid.")
	return err
}

// noteWithoutPassword tells how the users who can have no handset file get on the air.
func noteWithoutPassword(site *gateway.Config) {
	users := site.WithoutPassword()
	if len(users) == 0 {
		return
	}
	who := fmt.Sprint(users[0], " has")
	if len(users) > 1 {
		who = fmt.Sprintf("%s and %d more have", users[0], len(users)-1)
	}
	fmt.Fprintf(os.Stderr, "%s no password. For a radio in a browser, run: iopsgw invite %s. A handset needs a password in the roster.\n", who, users[0])
}
