package main

import (
	"context"
	"errors"
	"maps"
	"os"

	"example.com/iopsgw/cmd/iopsgw/internal/plugintool"
	"example.com/iopsgw/gateway"
	"example.com/iopsgw/plugins"
)

// sitePlugin names a plugin in a site's config.
type sitePlugin struct {
	siteFlag
	Name string `arg:"" optional:"" help:"The plugin's name, if the config has several."`
}

func (c *sitePlugin) load() (plugins.Spec, plugins.Options, error) {
	site, err := gateway.Load(c.Config)
	if err != nil {
		return plugins.Spec{}, plugins.Options{}, err
	}
	specs, opts := site.Plugins()
	spec, err := plugintool.Find(specs, c.Name)
	return spec, opts, err
}

func (c *sitePlugin) install(with func(plugins.Spec, plugins.Options) (string, error)) error {
	spec, opts, err := c.load()
	if err != nil {
		return err
	}
	return plugintool.Install(os.Stdout, with, spec, opts)
}

type pluginPromoteCmd struct{ sitePlugin }

func (c *pluginPromoteCmd) Run() error { return c.install(plugins.Promote) }

type pluginRollbackCmd struct {
	sitePlugin
	To *int `placeholder:"NUMBER" help:"The version, as 'plugin versions' lists it. By default the one that ran before."`
}

func (c *pluginRollbackCmd) Run() error {
	if c.To == nil {
		return c.install(plugins.Rollback)
	}
	return c.install(func(s plugins.Spec, o plugins.Options) (string, error) { return plugins.RollbackTo(s, o, *c.To) })
}

type pluginVersionsCmd struct {
	sitePlugin
	JSON bool `help:"Print JSON."`
}

func (c *pluginVersionsCmd) Run() error {
	spec, opts, err := c.load()
	if err != nil {
		return err
	}
	return plugintool.Versions(os.Stdout, spec, opts, c.JSON)
}

type pluginStatusCmd struct {
	sitePlugin
	JSON bool `help:"Print JSON."`
}

func (c *pluginStatusCmd) Run() error {
	site, err := gateway.Load(c.Config)
	if err != nil {
		return err
	}
	_, opts := site.Plugins()
	return plugintool.Status(os.Stdout, opts.StateDir, c.Name, c.JSON)
}

type pluginReplayCmd struct {
	sitePlugin
	Candidate string   `placeholder:"MODULE" help:"The module to try. By default the plugin's shadow, or else its own file."`
	Log       []string `placeholder:"FILE" sep:"none" help:"A decision log. Repeat the flag for several, oldest first. Default: the site's own."`
	Check     bool     `help:"Exit 1 if any decision changes."`
	bundleFlags
}

func (c *pluginReplayCmd) Run(ctx context.Context) error {
	spec, opts, err := c.load()
	if err == nil && c.Log == nil && opts.StateDir != "" {
		c.Log, err = plugins.LogFiles(opts.StateDir)
	}
	if err != nil {
		return err
	}
	own, err := c.read()
	if err != nil {
		return err
	}
	candidate, err := plugintool.ReadCandidate(spec, opts, c.Candidate)
	if err != nil {
		return err
	}
	if maps.Copy(candidate.Data, own.Data); own.Config != nil {
		candidate.Config = []byte(*own.Config)
	}
	changed, err := plugintool.Replay(ctx, os.Stdout, spec, candidate, c.Log)
	if c.Check && changed > 0 {
		return errors.New("the candidate decides differently")
	}
	return err
}
