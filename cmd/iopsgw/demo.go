package main

import (
	"context"
	"os"

	"example.com/iopsgw/cmd/iopsgw/internal/demo"
)

type demoCmd struct {
	Keep bool `help:"Leave the incident running afterwards, and print the console's address."`
}

func (c *demoCmd) Run(ctx context.Context) error {
	ignoreOverrides()
	return demo.Run(ctx, os.Stdout, c.Keep)
}
