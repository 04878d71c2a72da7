package main

import (
	"context"
	"os"

	"example.com/iopsgw/gateway"
)

type primaryCommands struct {
	Primary primaryCmd `cmd:"" help:"Run the service on the main network that tells users about isolated sites nearby. SIGHUP reloads its config."`
}

type primaryCmd struct{ serviceFlag }

func (c *primaryCmd) Run(ctx context.Context) error {
	return c.runService(ctx, func(path string) (service, error) { return gateway.BootPrimary(path, os.Stderr) })
}
