package main

import (
	"context"
	"os"

	"example.com/iopsgw/cmd/iopsgw/internal/demo"
)

type demoCmd struct {
	Keep bool `help:"Leave the incident running afterwards, and print the addresses of the console and of a radio for your browser."`
}

func (c *demoCmd) Run(ctx context.Context) error {
	ignoreOverrides()
	return demo.Run(ctx, os.Stdout, c.Keep)
}
