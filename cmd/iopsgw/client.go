package main

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/gdamore/tcell/v2"
	"golang.org/x/term"

	"example.com/iopsgw/cmd/iopsgw/internal/provision"
	"example.com/iopsgw/cmd/iopsgw/internal/radio"
)

type clientCmd struct {
	Config string   `short:"c" required:"" placeholder:"FILE" help:"The handset's file, as provision writes it."`
	Watch  []string `placeholder:"NAME" help:"Users and groups whose presence is shown."`
	App    []string `placeholder:"NAME" help:"Also receive the messages that are sent to this application."`
	Log    string   `placeholder:"FILE" help:"Append the handset's log to this file. The key 'log' in the handset's file says what is logged. Default: standard error, in line mode only."`

	Mic     string         `group:"Sound" placeholder:"PATH" xor:"mic" help:"A WAV file to play at each press, or a pipe of PCM: 8000 Hz, mono, s16le."`
	Speaker string         `group:"Sound" placeholder:"PATH" help:"A pipe or a new file for the sound that is heard: 8000 Hz, mono, s16le."`
	Record  string         `group:"Sound" placeholder:"FILE" help:"Write all that was heard to a new WAV file, on exit."`
	RTPIn   netip.AddrPort `group:"Sound" name:"rtp-in" placeholder:"IP:PORT" xor:"mic" help:"Take the microphone as RTP, on this loopback address."`
	RTPOut  netip.AddrPort `group:"Sound" name:"rtp-out" placeholder:"IP:PORT" help:"Send what is heard as RTP, to this loopback address."`

	Primary netip.AddrPort `group:"Primary system" placeholder:"IP:PORT" help:"The primary system's SIP address. When the radio loses the site, it reports the site there and learns of others nearby."`
	Away    bool           `group:"Primary system" help:"Start on the primary, without waiting for the site."`
	Memory  string         `group:"Primary system" placeholder:"FILE" help:"Save the unsent report about the site in this file, so that it survives a restart."`

	Lines     bool          `group:"Line mode" help:"Read commands and write one event a line. This is the default outside a terminal."`
	JSON      bool          `group:"Line mode" name:"json" help:"Line mode, with events as JSON."`
	KeepGoing bool          `group:"Line mode" help:"Go on after a command has failed."`
	Timeout   time.Duration `group:"Line mode" default:"30s" help:"How long to wait for the gateway at the start, and for the event in each 'wait' command."`
}

func (*clientCmd) Help() string {
	return `In a terminal, press ? to see the keys. docs/handsets/terminal.md lists the commands and events of line mode. Examples:

	iopsgw client --config engine1.yaml --watch chief1,medic1
	echo 'talk fire 2s' | iopsgw client --config engine1.yaml`
}

func (c *clientCmd) Run(ctx context.Context) error {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP) // a closed terminal must not cost the recording
	defer stop()
	cfg, err := provision.LoadHandset(c.Config)
	if err != nil {
		return err
	}
	// A file without IDs leaves a radio that starts out of coverage with no groups, so its profile is kept beside it.
	if info, err := os.Lstat(c.Config); err == nil && info.Mode().IsRegular() && cfg.ProfileFile == "" && cfg.MCPTTID == "" && cfg.MCDataID == "" {
		cfg.ProfileFile = c.Config + ".profile"
	}
	opts := radio.Options{Microphone: c.Mic, Speaker: c.Speaker, Record: c.Record, RTPIn: c.RTPIn, RTPOut: c.RTPOut, Apps: c.App}
	opts.Roaming = radio.Roaming{Primary: c.Primary, Away: c.Away, Memory: c.Memory}
	typed := term.IsTerminal(int(os.Stdin.Fd()))
	lines := c.Lines || c.JSON || !typed || !term.IsTerminal(int(os.Stdout.Fd()))
	if c.Log != "" {
		f, err := os.OpenFile(c.Log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return err
		}
		defer f.Close()
		slog.SetDefault(slog.New(slog.NewTextHandler(f, nil)))
	} else if !lines {
		slog.SetDefault(slog.New(slog.DiscardHandler))
	}

	if lines {
		script := radio.Script{In: os.Stdin, Out: os.Stdout, JSON: c.JSON, KeepGoing: c.KeepGoing || typed, Timeout: c.Timeout, Watch: c.Watch}
		return script.Run(ctx, cfg, opts)
	}
	screen, err := tcell.NewScreen()
	if err != nil {
		return fmt.Errorf("%w; --lines works on any terminal", err)
	}
	return radio.RunTerminal(ctx, screen, cfg, opts, c.Watch)
}
