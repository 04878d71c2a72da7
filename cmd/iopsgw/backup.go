package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/gateway"
)

type backupCmd struct {
	siteFlag
	File string `arg:"" help:"A new zip file, or - for standard output."`
}

func (*backupCmd) Help() string {
	return `The backup holds the config, every file that it names, and the state directory. That includes passwords and private keys, so only you can read it. The gateway may be running. Examples:

	sudo iopsgw backup /media/stick/north.zip
	iopsgw backup --config north/site.yaml north.zip`
}

func (c *backupCmd) Validate() error {
	if c.File == "-" && term.IsTerminal(int(os.Stdout.Fd())) {
		return errors.New("a backup is not text: name a file, or pipe it to a program")
	}
	return nil
}

func (c *backupCmd) Run(ctx context.Context) error {
	write := func(w io.Writer) error {
		warnings, err := gateway.Backup(ctx, c.Config, w)
		for _, warning := range warnings {
			printError(errors.New("warning: " + warning))
		}
		return operator.WithSudoHint(err)
	}
	if c.File == "-" {
		return write(os.Stdout)
	}
	private, err := operator.SaveWhole(c.File, write)
	if err != nil {
		return err
	}
	if !private {
		printError(errors.New("warning: this disk has no file permissions, so whoever has it can read the backup"))
	}
	_, err = fmt.Printf("Wrote %s. It holds the site's passwords and keys, and is not encrypted: keep it private.\n", c.File)
	return err
}

type restoreCmd struct {
	File     string `arg:"" help:"A file that iopsgw backup wrote."`
	Dir      string `arg:"" help:"The folder for the site's config. With the package, that is /etc/iopsgw."`
	StateDir string `placeholder:"DIR" help:"The folder for the state. Default: one in the site's folder, or /var/lib/iopsgw with the package."`
	Replace  bool   `help:"Replace the site that is there. Its files are moved to a subfolder, not deleted."`
}

func (*restoreCmd) Help() string {
	return `It writes only to the site's folder and the state folder. A damaged backup changes nothing. Paths in the config are changed to fit. Examples:

	sudo iopsgw restore north.zip /etc/iopsgw --replace
	iopsgw restore north.zip north`
}

func (c *restoreCmd) Run(ctx context.Context) error {
	packagedState := operator.PackagedStateDir(c.Dir)
	r, err := gateway.Restore(ctx, c.File, gateway.RestoreOptions{Dir: c.Dir, StateDir: cmp.Or(c.StateDir, packagedState), Replace: c.Replace})
	if err != nil {
		return operator.WithSudoHint(err)
	}
	say := func(format string, args ...any) { fmt.Println(operator.Plain(fmt.Sprintf(format, args...))) }
	list := func(heading string, items []string) {
		if len(items) > 0 {
			fmt.Printf("\n%s\n", heading)
		}
		for _, item := range items {
			say("  - %s", item)
		}
	}
	say("Restored %s as it was at %s. The backup was made by iopsgw %s.", r.Realm, r.Made.Format(time.RFC3339), r.Release)
	say("The config is %s.", r.Config)
	r.ToDo = append(r.ToDo, "Stop the old machine's gateway, unless this one is its spare")
	if r.StateDir != "" {
		say("The state is in %s.", r.StateDir)
		r.ToDo = append(r.ToDo, "Bar again anyone who was barred after the backup, and revoke again any token that was revoked")
	}
	list("These paths in the config were changed:", r.Changes)
	list("What was there before is kept in:", r.SetAside)
	list("To do:", r.ToDo)
	if r.Fault != nil {
		return fmt.Errorf("the site is restored, but mend this before you start it:\n%w", r.Fault)
	}
	if fmt.Println(); packagedState != "" {
		say("Then start it: systemctl enable --now iopsgw")
	} else {
		say("Then start it: iopsgw serve --config %s", r.Config)
	}
	return nil
}
