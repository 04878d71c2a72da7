package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/term"

	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/provision"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

type provisionCmd struct {
	siteFlag
	User mc.UserID `arg:"" optional:"" help:"The user's ID in the site's config."`

	All          bool       `help:"Write USER.yaml for every user, into the folder --out."`
	Out          string     `short:"o" placeholder:"PATH" help:"The file to write, with mode 0600. Default: standard output."`
	Force        bool       `help:"Replace handset files that exist."`
	Server       string     `placeholder:"HOST:PORT" help:"Where handsets reach the gateway. Default: handset.server, or else sip.listen."`
	Address      netip.Addr `placeholder:"IP" help:"The handset's own address; with --all, the first of a run."`
	PasswordFile string     `placeholder:"FILE" help:"The password of a user who has only digests; - is standard input."`
	Keys         string     `placeholder:"FILE" help:"The keys of the encrypted groups."`
	GenerateKeys bool       `help:"Add the keys that are missing to the file --keys, creating it if need be."`
}

func (c *provisionCmd) Validate() error {
	switch {
	case c.All == (c.User != ""):
		return errors.New("name a user, or give --all")
	case c.All && c.Out == "":
		return errors.New("--all needs a folder: give --out")
	case c.All && c.PasswordFile != "":
		return errors.New("--password-file is for one user")
	case c.GenerateKeys && c.Keys == "":
		return errors.New("--generate-keys needs a file: give --keys")
	}
	return nil
}

func (c *provisionCmd) Run() error {
	site, err := gateway.Load(c.Config)
	if err != nil {
		return err
	}
	p := gateway.Provisioning{Server: c.Server, Address: c.Address}
	if p.Keys, err = c.keys(site); err != nil {
		return err
	}
	if !c.All {
		if p.Password, err = c.password(); err != nil {
			return err
		}
		return c.write(site, c.User, p, c.Out)
	}

	if err := os.MkdirAll(c.Out, 0o700); err != nil {
		return err
	}
	var faults []error // one user's does not hold up the others
	users := site.Handsets()
	for _, user := range users {
		if err := c.write(site, user, p, filepath.Join(c.Out, string(user)+".yaml")); errors.Is(err, gateway.ErrNoServer) {
			return err
		} else if err != nil {
			faults = append(faults, err)
		}
		p.Address = p.Address.Next()
	}
	fmt.Fprintf(os.Stderr, "Wrote %d of %d handset files to %s.\n", len(users)-len(faults), len(users), c.Out)
	return errors.Join(faults...)
}

func (c *provisionCmd) write(site *gateway.Config, user mc.UserID, p gateway.Provisioning, path string) error {
	handset, err := site.Provision(user, p)
	switch {
	case errors.Is(err, gateway.ErrNoServer):
		return fmt.Errorf("%w; give --server", err)
	case errors.Is(err, gateway.ErrNoKey):
		return fmt.Errorf("%w; give --keys, and --generate-keys to make it", err)
	case errors.Is(err, gateway.ErrNoPassword):
		return fmt.Errorf("%w; provision this user alone, with --password-file", err)
	case err != nil:
		return err
	}
	text, err := conf.Marshal(handset)
	if err != nil {
		return err
	}
	if path == "" {
		_, err = os.Stdout.Write(text)
		return err
	}
	if _, err := os.Lstat(path); err == nil {
		if !c.Force {
			return fmt.Errorf("%s exists; --force replaces it", path)
		}
		if _, err := client.LoadConfig(path); err != nil {
			return fmt.Errorf("%s is not a valid handset file, so it is not replaced", path)
		}
	}
	return provision.WriteSecret(path, text)
}

func (c *provisionCmd) keys(site *gateway.Config) (provision.Keys, error) {
	if c.Keys == "" {
		return nil, nil
	}
	keys, err := provision.LoadKeys(c.Keys)
	if !c.GenerateKeys || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return keys, err
	}
	made := keys.Generate(site.EncryptedGroups())
	if len(made) == 0 {
		return keys, nil
	}
	fmt.Fprintf(os.Stderr, "New keys in %s: %v. Every member of these groups needs a new handset file.\n", c.Keys, made)
	return keys, keys.Save(c.Keys)
}

// password returns the first line of --password-file. A terminal does not echo it.
func (c *provisionCmd) password() (password string, err error) {
	in := os.Stdin
	switch {
	case c.PasswordFile == "":
		return "", nil
	case c.PasswordFile != "-":
		if in, err = os.Open(c.PasswordFile); err != nil {
			return "", err
		}
		defer in.Close()
	case term.IsTerminal(int(in.Fd())):
		fmt.Fprintf(os.Stderr, "Password of %s: ", c.User)
		defer fmt.Fprintln(os.Stderr)
		typed, err := term.ReadPassword(int(in.Fd()))
		return string(typed), err
	}
	lines := bufio.NewScanner(in)
	if !lines.Scan() || lines.Text() == "" {
		return "", cmp.Or(lines.Err(), errors.New("--password-file: the first line is empty"))
	}
	return strings.TrimPrefix(lines.Text(), "\ufeff"), nil
}
