package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/term"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
)

// save writes an answer to a new file, or with "-" to standard output. It prints news once the answer starts to arrive.
func (f gatewayFlags) save(ctx context.Context, method, path, file, news string) error {
	client, err := f.client()
	if err != nil {
		return err
	}
	open := func() (io.ReadCloser, error) {
		answer, err := client.Open(ctx, method, path, nil)
		if err == nil {
			fmt.Fprint(os.Stderr, news)
		}
		return answer, err
	}
	if file != "-" {
		return operator.Save(file, open)
	}
	answer, err := open()
	if err != nil {
		return err
	}
	defer answer.Close()
	_, err = io.Copy(os.Stdout, answer)
	return err
}

type exportCmd struct {
	gatewayFlags
	Output string  `short:"o" default:"-" placeholder:"FILE" help:"A new file, in place of standard output."`
	Format *string `enum:"jsonl,csv" placeholder:"jsonl|csv" help:"Default: JSON Lines, unless the file's name ends in .csv."`
	Audit  bool    `help:"The audit log: only what changed how the site is run."`
	User   string  `placeholder:"ID" help:"Only what concerns this user."`
	Since  moment  `placeholder:"TIME" help:"From this time on: 2h (ago), 14:30, 2026-01-01 or 2026-01-01T10:00:00Z."`
	Until  moment  `placeholder:"TIME" help:"Up to this time."`
}

// moment is a time as the API takes it.
type moment string

func (m *moment) UnmarshalText(text []byte) error {
	t, err := operator.Moment(string(text), time.Now())
	*m = moment(t.Format(time.RFC3339Nano))
	return err
}

func (*exportCmd) Help() string {
	return `Examples:

	iopsgw export -o incident.csv
	iopsgw export --audit --since 12h`
}

func (c *exportCmd) Validate() error {
	switch strings.ToLower(filepath.Ext(c.Output)) {
	case ".xlsx", ".xls", ".ods":
		return errors.New("for a spreadsheet, give a name that ends in .csv")
	case ".csv":
		if c.Format == nil {
			c.Format = new("csv")
		}
	}
	return nil
}

func (c *exportCmd) Run(ctx context.Context) error {
	c.warnOfUnknownUser(ctx, c.User)
	q := query("format", given(c.Format), "audit", strconv.FormatBool(c.Audit), "user", c.User, "since", string(c.Since), "until", string(c.Until))
	return c.save(ctx, http.MethodGet, "/export"+q, c.Output, "")
}

type captureCmd struct {
	gatewayFlags
	File     string        `arg:"" help:"A new pcapng file, or - for standard output."`
	Duration time.Duration `default:"30s" help:"Stop after so long, at most 10m."`
	Packets  int           `default:"1000000" help:"Stop after so many packets, at most a million."`
	From     netip.Addr    `placeholder:"IP" help:"Only what this handset sends."`
}

func (*captureCmd) Help() string {
	return `The file holds voice and messages as they were sent, and no SIP. Examples:

	iopsgw capture fault.pcapng --duration 10s --from 10.45.3.17
	iopsgw capture - | wireshark -k -i -`
}

func (c *captureCmd) Validate() error {
	if c.File == "-" && term.IsTerminal(int(os.Stdout.Fd())) {
		return errors.New("a capture is not text: name a file, or pipe it to a program")
	}
	return wholeSeconds(c.Duration)
}

func (c *captureCmd) Run(ctx context.Context) error {
	from, _ := c.From.MarshalText() // empty if there is none
	q := query("seconds", strconv.Itoa(int(c.Duration/time.Second)), "packets", strconv.Itoa(c.Packets), "from", string(from))
	news := fmt.Sprintf("Capturing for up to %v. Ctrl-C ends it sooner.\n", c.Duration)
	if err := c.save(ctx, http.MethodPost, "/capture"+q, c.File, news); ctx.Err() == nil {
		return err
	}
	return nil
}
