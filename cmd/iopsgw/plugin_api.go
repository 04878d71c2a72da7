package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strconv"

	"example.com/iopsgw/cmd/iopsgw/internal/plugintool"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
)

func pluginPath(name, rest string) string { return "/plugins/" + url.PathEscape(name) + rest }

// pluginArg names a plugin of a running gateway.
type pluginArg struct {
	Name string `arg:"" help:"The plugin's name in the config."`
}

func (a pluginArg) Validate() error {
	if a.Name == "" {
		return errors.New("name a plugin")
	}
	return nil
}

// bundleFlags give a module a config and data other than the site's.
type bundleFlags struct {
	PluginConfig string            `placeholder:"FILE" help:"A YAML file with the module's own config, in place of the site's."`
	Data         map[string]string `placeholder:"TABLE=FILE" mapsep:"none" help:"A CSV file with one of the module's tables. May be repeated."`
}

func (f bundleFlags) read() (b api.Bundle, err error) {
	if f.PluginConfig != "" {
		text, err := os.ReadFile(f.PluginConfig)
		if err != nil {
			return b, err
		}
		config, err := conf.FreeForm(f.PluginConfig, text)
		if err != nil {
			return b, err
		}
		b.Config = new(string(config))
	}
	b.Data = map[string][]byte{}
	for table, path := range f.Data {
		if b.Data[table], err = os.ReadFile(path); err != nil {
			return b, err
		}
	}
	return b, nil
}

type pluginPushCmd struct {
	gatewayFlags
	pluginArg
	Module string `arg:"" default:"plugin.wasm" help:"A .wasm file. Default: ${default}."`
	Shadow bool   `help:"Only try the module: it sees every request, but the running module still decides."`
	bundleFlags
}

func (*pluginPushCmd) Help() string {
	return `The gateway tries the module first, and keeps the present one if it fails. Examples:

	iopsgw plugin push fire-rules plugin.wasm --shadow --plugin-config next.yaml
	iopsgw decisions --plugin fire-rules --shadow
	iopsgw plugin push fire-rules plugin.wasm --plugin-config next.yaml`
}

func (c *pluginPushCmd) Run(ctx context.Context) error {
	bundle, err := c.read()
	if err == nil {
		bundle.Module, err = os.ReadFile(c.Module)
	}
	if err != nil {
		return err
	}
	slot, role := "/module", "now runs"
	if c.Shadow {
		slot, role = "/shadow", "is now shadowed by"
	}
	var body any = bundle.Module
	if bundle.Config != nil || len(bundle.Data) > 0 {
		slot, body = slot+"?bundle=true", bundle
	}
	var installed api.Installed
	if err = c.call(ctx, http.MethodPut, pluginPath(c.Name, slot), body, &installed); err == nil {
		fmt.Printf("%s %s %.12s\n", c.Name, role, installed.Hash)
	}
	return err
}

type pluginDataCmd struct {
	gatewayFlags
	pluginArg
	Table string `arg:"" help:"The table's name, under the plugin's data in the config."`
	File  string `arg:"" help:"A CSV file."`
}

func (c *pluginDataCmd) Run(ctx context.Context) error {
	csv, err := os.ReadFile(c.File)
	if err != nil {
		return err
	}
	return c.change(ctx, http.MethodPut, pluginPath(c.Name, "/data/"+url.PathEscape(c.Table)), csv, c.Name+" now reads the new "+c.Table+".")
}

type pluginStateCmd struct {
	List  pluginStateListCmd  `cmd:"" help:"List what a plugin has stored, or how much each has."`
	Clear pluginStateClearCmd `cmd:"" help:"Remove what a plugin has stored. Current priorities and subscriptions are decided again."`
}

type pluginStateListCmd struct {
	showFlags
	Name   string `arg:"" optional:"" help:"The plugin's name in the config."`
	Prefix string `placeholder:"TEXT" help:"Only the keys that start with this."`
	Limit  int    `default:"100" help:"List at most this many, up to 10000."`
}

func (c *pluginStateListCmd) Run(ctx context.Context) error {
	if c.Name == "" {
		return show(ctx, c.showFlags, "/plugins", plugintool.PrintStateSizes)
	}
	query := url.Values{"prefix": {c.Prefix}, "limit": {strconv.Itoa(c.Limit)}}
	return show(ctx, c.showFlags, pluginPath(c.Name, "/state?"+query.Encode()), plugintool.PrintState)
}

type pluginStateClearCmd struct {
	gatewayFlags
	pluginArg
	Prefix string `placeholder:"TEXT" help:"Only the keys that start with this."`
}

func (c *pluginStateClearCmd) Run(ctx context.Context) error {
	var cleared api.Cleared
	err := c.call(ctx, http.MethodDelete, pluginPath(c.Name, "/state?prefix="+url.QueryEscape(c.Prefix)), nil, &cleared)
	if err == nil {
		fmt.Printf("Entries removed from the state of %s: %d.\n", c.Name, cleared.Removed)
	}
	return err
}
