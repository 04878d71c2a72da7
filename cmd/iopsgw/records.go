package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"time"

	"golang.org/x/term"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
)

// open makes a call whose answer is a file.
func (f gatewayFlags) open(ctx context.Context, method, path string) (io.ReadCloser, error) {
	client, err := f.client()
	if err != nil {
		return nil, err
	}
	return client.Open(ctx, method, path, nil)
}

// save writes to a new file, or with "-" to standard output.
func save(file string, open func() (io.ReadCloser, error)) error {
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

type captureCmd struct {
	gatewayFlags
	File     string        `arg:"" help:"A new pcapng file, or - for standard output."`
	Duration time.Duration `default:"30s" help:"Stop after this time, at most 10m."`
	Packets  int           `default:"1000000" help:"Stop after this many packets, at most a million."`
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
	err := save(c.File, func() (io.ReadCloser, error) {
		answer, err := c.open(ctx, http.MethodPost, "/capture"+q)
		if err == nil {
			fmt.Fprintf(os.Stderr, "Capturing for up to %v. Ctrl-C ends it sooner.\n", c.Duration)
		}
		return answer, err
	})
	if ctx.Err() == nil {
		return err
	}
	return nil
}
