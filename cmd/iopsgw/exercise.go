package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"example.com/iopsgw/cmd/iopsgw/internal/exercise"
	"example.com/iopsgw/cmd/iopsgw/internal/radio"
)

type exerciseCmd struct {
	File string `arg:"" help:"The exercise's YAML file."`

	Server  netip.AddrPort `placeholder:"IP:PORT" help:"Use the gateway that is running at this SIP address. Default: start one."`
	Address netip.Addr     `placeholder:"IP" help:"The first handset's address; the others follow it. Default: on loopback."`
	Link    *exercise.Link `placeholder:"LINK" help:"Simulate this radio link, in place of the one in the file. Examples: lte or lte,loss=5%,seed=2."`
	JSON    bool           `name:"json" help:"Write the report as JSON."`
	Trace   bool           `help:"Write every event of the handsets and the gateway to standard error."`
}

func (c *exerciseCmd) Validate() error {
	switch remote := c.Server.IsValid() && !c.Server.Addr().IsLoopback(); {
	case remote && !c.Address.IsValid():
		return errors.New("off loopback, give --address: each handset needs an address of this machine to itself")
	case !c.Server.IsValid() && c.Address.IsValid() && !c.Address.IsLoopback():
		return errors.New("the exercise's own gateway is on loopback, so --address must be too")
	}
	return nil
}

func (c *exerciseCmd) Run(ctx context.Context) error {
	ignoreOverrides()
	x, err := exercise.Load(c.File)
	if err != nil {
		return err
	}
	options := exercise.Options{Server: c.Server, Address: c.Address, Link: c.Link}
	if c.Trace {
		options.Trace = os.Stderr
	}
	if !c.JSON {
		fmt.Printf("%s\n\n", radio.Printable(x.Title))
		options.OnStep = func(r exercise.Result) { fmt.Println(r) }
	}
	report, err := x.Run(ctx, options)
	if err != nil {
		return err
	}
	if c.JSON {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		err = encoder.Encode(report)
	} else {
		_, err = fmt.Println(report.Table())
	}
	if !report.Passed {
		return fmt.Errorf("%s:%d: the step failed", c.File, report.Steps[len(report.Steps)-1].Line)
	}
	if !c.JSON {
		fmt.Printf("Passed in %.1f s.\n", report.Seconds)
	}
	return err
}

// ignoreOverrides drops the variables that are meant for the real gateway. They would hand its ports and state to a scratch one.
func ignoreOverrides() {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "IOPSGW_") {
			_ = os.Unsetenv(name) // the name is valid
		}
	}
}
