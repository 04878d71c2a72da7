package main

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"runtime"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/willabides/kongplete"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/gateway"
	"example.com/iopsgw/internal/api"
)

type initCmd struct {
	Dir       string       `arg:"" default:"." help:"The site's folder. Default: this one."`
	Realm     string       `default:"iops.example" help:"The site's SIP domain."`
	Address   netip.Addr   `default:"127.0.0.1" help:"This machine's address on the network that phones are on."`
	UENetwork netip.Prefix `placeholder:"NETWORK" help:"The network that handsets' addresses are in, such as 10.45.0.0/16. Default: the network of --address."`
	StateDir  string       `default:"state" help:"The folder for the gateway's state. A relative path starts at the site's folder."`
}

func (*initCmd) Help() string {
	return `Examples:

	iopsgw init lab
	iopsgw init --realm north.iops.example --address 10.45.0.1 --ue-network 10.45.0.0/16`
}

func (c *initCmd) Run() error {
	site := operator.NewSite{Realm: c.Realm, Address: c.Address, UENetwork: c.UENetwork, StateDir: c.StateDir}
	files, err := operator.Init(c.Dir, site, func(config string) error {
		_, err := gateway.Load(config)
		return err
	})
	if err == nil {
		fmt.Printf(`Wrote %s. The roster holds the handsets' passwords.

  iopsgw serve --config %[2]s             runs the gateway
  iopsgw invite --config %[2]s engine1    then makes a phone the radio of engine1
  iopsgw console --config %[2]s           prints the console's address
`, strings.Join(files, ", "), files[0])
	}
	return err
}

type passwdCmd struct {
	User   string `arg:"" help:"The user's ID, such as engine1."`
	Realm  string `xor:"realm" placeholder:"REALM" help:"The site's realm."`
	Config string `xor:"realm" short:"c" placeholder:"FILE" help:"Take the realm from this config. Default: site.yaml here, or in /etc/iopsgw."`
	CSV    bool   `help:"Print the digests as two columns for a roster, in place of YAML."`
}

func (*passwdCmd) Help() string {
	return `The password is asked for, or read from standard input. The digests work only for this user and realm. Examples:

	iopsgw passwd engine1
	iopsgw passwd engine1 --realm iops.example --csv < password.txt`
}

func (c *passwdCmd) Run(ctx context.Context) (err error) {
	if c.Realm == "" {
		if c.Realm, err = operator.Realm(c.Config); err != nil {
			return err
		}
	}
	password, err := operator.ReadPassword(ctx, "-", "Password: ", "Once more: ")
	if err != nil {
		return err
	}
	return operator.PrintDigests(os.Stdout, c.User, c.Realm, password, c.CSV)
}

type versionCmd struct{}

func (*versionCmd) Run() error {
	_, err := fmt.Printf("iopsgw %s (%s, %s/%s)\n", api.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (*completionCmd) Help() string {
	return `Examples:

	source <(iopsgw completion bash)
	iopsgw completion fish > ~/.config/fish/completions/iopsgw.fish`
}

// Each script calls this same command with the line so far, and falls back on file names.
const (
	bashCompletion = `_iopsgw() { COMPREPLY=($(COMP_LINE="${COMP_LINE:0:$COMP_POINT}" iopsgw completion bash)); }
complete -o default -F _iopsgw iopsgw`
	zshCompletion  = "autoload -U +X compinit bashcompinit && compinit && bashcompinit\n" + bashCompletion
	fishCompletion = `complete -c iopsgw -a '(COMP_LINE=(commandline -cp) iopsgw completion fish)'`
)

func (c *completionCmd) Run(k *kong.Context) error {
	kongplete.Complete(k.Kong) // exits if a shell is asking
	_, err := fmt.Println(map[string]string{"bash": bashCompletion, "zsh": zshCompletion, "fish": fishCompletion}[c.Shell])
	return err
}
