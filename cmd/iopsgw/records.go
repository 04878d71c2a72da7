package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

type exportCmd struct {
	gatewayFlags
	Output string `short:"o" default:"-" placeholder:"FILE" help:"A new file, in place of standard output."`
	Format string `enum:",jsonl,csv" default:"" placeholder:"jsonl|csv" help:"JSON Lines, unless the file's name ends in .csv."`
	Audit  bool   `help:"The audit log: only what changed how the site is run."`
	User   string `help:"Only what concerns this user."`
	Since  string `placeholder:"TIME" help:"From this time on, such as 2026-01-01T10:00:00Z, or this long ago, such as 2h."`
	Until  string `placeholder:"TIME" help:"Up to this time, likewise."`
}

func (*exportCmd) Help() string {
	return `Examples:

	iopsgw export -o incident.csv
	iopsgw export --audit --since 12h`
}

func (c *exportCmd) Run(ctx context.Context) error {
	if c.Format == "" && strings.EqualFold(filepath.Ext(c.Output), ".csv") {
		c.Format = "csv"
	}
	q := query("format", c.Format, "audit", strconv.FormatBool(c.Audit), "user", c.User, "since", moment(c.Since), "until", moment(c.Until))
	return c.save(ctx, http.MethodGet, "/export"+q, c.Output)
}

func moment(text string) string {
	if ago, err := time.ParseDuration(text); err == nil {
		return time.Now().Add(-ago).Format(time.RFC3339)
	}
	return text
}

type captureCmd struct {
	gatewayFlags
	File    string `arg:"" help:"A new pcapng file, or - for standard output."`
	Seconds int    `default:"30" help:"Stop after so long (${default}, at most 600)."`
	Packets int    `default:"1000000" help:"Stop after so many packets (${default} at most)."`
	From    string `placeholder:"ADDRESS" help:"Only what this handset sends."`
}

func (*captureCmd) Help() string {
	return `The file holds voice and messages as they were sent, and no SIP. Examples:

	iopsgw capture fault.pcapng --seconds 10 --from 10.45.3.17
	iopsgw capture - | wireshark -k -i -`
}

func (c *captureCmd) Run(ctx context.Context) error {
	fmt.Fprintf(os.Stderr, "capturing for up to %d s; Ctrl-C ends it sooner\n", c.Seconds)
	q := query("seconds", strconv.Itoa(c.Seconds), "packets", strconv.Itoa(c.Packets), "from", c.From)
	if err := c.save(ctx, http.MethodPost, "/capture"+q, c.File); ctx.Err() == nil {
		return err
	}
	return nil
}
