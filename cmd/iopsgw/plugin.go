package main

import (
	"context"
	"fmt"
	"os"

	"example.com/iopsgw/cmd/iopsgw/internal/plugintool"
)

type pluginCmd struct {
	New      pluginNewCmd      `cmd:"" help:"Start a plugin project, with its own copy of the SDK."`
	Test     pluginTestCmd     `cmd:"" help:"Test a module against cases in a YAML file."`
	Inspect  pluginInspectCmd  `cmd:"" help:"Describe a module, or list the built-in ones."`
	Keygen   pluginKeygenCmd   `cmd:"" help:"Make a signing key, and print the public key for policy.trusted_keys."`
	Sign     pluginSignCmd     `cmd:"" help:"Sign a module. The signature is stored inside it."`
	Replay   pluginReplayCmd   `cmd:"" help:"Run past decisions through another module, and list those that would change."`
	Status   pluginStatusCmd   `cmd:"" help:"Show what a gateway's plugins are doing. Exits 1 unless all are healthy."`
	Push     pluginPushCmd     `cmd:"" help:"Upload a module to a running gateway. It takes over at once, unless --shadow is given."`
	Promote  pluginPromoteCmd  `cmd:"" help:"Put a plugin's shadow (its version on trial) into service."`
	Versions pluginVersionsCmd `cmd:"" help:"List the versions of a plugin that you can roll back to."`
	Rollback pluginRollbackCmd `cmd:"" help:"Return to an earlier version of a plugin, with its config and data."`
	Data     pluginDataCmd     `cmd:"" help:"Upload one of a plugin's tables to a running gateway."`
	State    pluginStateCmd    `cmd:"" help:"List or clear what a running gateway's plugins have stored."`
}

type pluginNewCmd struct {
	Lang string `required:"" enum:"go,rust" placeholder:"go|rust" help:"The language to write it in."`
	Dir  string `arg:"" help:"A new or empty folder."`
}

func (c *pluginNewCmd) Run() error {
	if err := plugintool.New(c.Lang, c.Dir); err != nil {
		return err
	}
	fmt.Printf("wrote a plugin to %s; run `make test` there\n", c.Dir)
	return nil
}

type pluginTestCmd struct {
	Module string   `arg:"" default:"plugin.wasm" help:"A .wasm file or builtin:NAME (${default})."`
	Cases  []string `arg:"" default:"cases.yaml" sep:"none" help:"Files of cases (${default})."`
}

func (c *pluginTestCmd) Run(ctx context.Context) error {
	return plugintool.Test(ctx, os.Stdout, c.Module, c.Cases...)
}

type pluginInspectCmd struct {
	Module string `arg:"" optional:"" help:"A .wasm file or builtin:NAME."`
}

func (c *pluginInspectCmd) Run() error {
	if c.Module == "" {
		return plugintool.ListBuiltins(os.Stdout)
	}
	return plugintool.Inspect(os.Stdout, c.Module)
}

type pluginKeygenCmd struct {
	File string `arg:"" help:"A new file for the private key."`
}

func (c *pluginKeygenCmd) Run() error { return plugintool.Keygen(os.Stdout, c.File) }

type pluginSignCmd struct {
	Key    string `required:"" placeholder:"FILE" help:"The private key."`
	Output string `short:"o" placeholder:"FILE" help:"Write the signed module to this file. Default: overwrite the module."`
	Module string `arg:"" help:"A .wasm file or builtin:NAME."`
}

func (c *pluginSignCmd) Run() error { return plugintool.Sign(os.Stdout, c.Key, c.Module, c.Output) }
