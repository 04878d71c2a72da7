package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/cmd/iopsgw/internal/provision"
	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

type provisionCmd struct {
	siteFlag
	User mc.UserID `arg:"" optional:"" help:"The user's ID in the site's config."`

	All          bool       `help:"Write USER.yaml for every user, into the folder --output."`
	Output       string     `short:"o" placeholder:"PATH" help:"The file to write, with mode 0600. Default: standard output."`
	Minimal      bool       `help:"Write only the server, the credentials and the keys. The site tells the handset the rest, unless either is of the first release."`
	Force        bool       `help:"Replace handset files that exist."`
	Server       string     `placeholder:"HOST:PORT" help:"Where handsets reach the gateway. Default: handset.server, or else sip.listen."`
	Address      netip.Addr `placeholder:"IP" help:"The handset's own address. With --all, addresses count up from this one."`
	PasswordFile string     `placeholder:"FILE" help:"A file with the user's password, needed if the site stores only digests. Use - for standard input."`
	Keys         string     `placeholder:"FILE" help:"The file that holds the keys of encrypted groups."`
	GenerateKeys bool       `help:"Add the keys that are missing to the file --keys, creating it if need be."`
}

func (*provisionCmd) Help() string {
	return `Examples:

	iopsgw provision engine1 -o engine1.yaml
	iopsgw provision --all -o handsets --server 10.45.0.1`
}

func (c *provisionCmd) Validate() error {
	switch {
	case c.All == (c.User != ""):
		return errors.New("name a user, or give --all")
	case c.All && c.Output == "":
		return errors.New("--all needs a folder: give --output")
	case c.All && c.PasswordFile != "":
		return errors.New("--password-file is for one user")
	case c.GenerateKeys && c.Keys == "":
		return errors.New("--generate-keys needs a file: give --keys")
	}
	return nil
}

func (c *provisionCmd) Run(ctx context.Context) error {
	site, err := gateway.Load(c.Config)
	if err != nil {
		return err
	}
	p := gateway.Provisioning{Server: c.Server, Address: c.Address, Minimal: c.Minimal}
	if p.Keys, err = c.keys(site); err != nil {
		return err
	}
	if !c.All {
		if c.PasswordFile != "" {
			if p.Password, err = operator.ReadPassword(ctx, c.PasswordFile, fmt.Sprintf("Password of %s: ", c.User)); err != nil {
				return err
			}
		}
		var held provision.Addresses
		if c.Output != "" {
			held = provision.AddressesIn(filepath.Dir(c.Output), func(path string) bool { return path == filepath.Clean(c.Output) })
		}
		return c.write(site, c.User, p, c.Output, held)
	}

	if err := os.MkdirAll(c.Output, 0o700); err != nil {
		return err
	}
	var faults []error // one user's does not hold up the others
	users := site.Handsets()
	fileOf := func(user mc.UserID) string { return filepath.Join(c.Output, string(user)+".yaml") }
	replaced := map[string]bool{}
	for _, user := range users {
		replaced[fileOf(user)] = c.Force
	}
	held := provision.AddressesIn(c.Output, func(path string) bool { return replaced[path] })
	for _, user := range users {
		if err := c.write(site, user, p, fileOf(user), held); errors.Is(err, gateway.ErrNoServer) {
			return err
		} else if err != nil {
			faults = append(faults, err)
		}
		if p.Address.IsValid() {
			p.Address = p.Address.Next()
		}
	}
	fmt.Fprintf(os.Stderr, "Wrote %d of %d handset files to %s.\n", len(users)-len(faults), len(users), c.Output)
	noteWithoutPassword(site)
	return errors.Join(faults...)
}

func (c *provisionCmd) write(site *gateway.Config, user mc.UserID, p gateway.Provisioning, path string, held provision.Addresses) error {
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
	if err := held.Claim(handset, path); err != nil {
		return err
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
