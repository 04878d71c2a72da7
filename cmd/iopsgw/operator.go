package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/internal/api"
)

type operatorCommands struct {
	Init       initCmd       `cmd:"" help:"Create a new site: a config, a roster and passwords."`
	Passwd     passwdCmd     `cmd:"" help:"Turn a password into digests, so that the roster need not hold the password."`
	Version    versionCmd    `cmd:"" help:"Print the version of this program."`
	Completion completionCmd `cmd:"" help:"Print a script that lets the Tab key complete commands in your shell."`

	Console     consoleCmd     `cmd:"" group:"Ask a running gateway:" help:"Print a link that opens the console and signs you in."`
	Status      statusCmd      `cmd:"" group:"Ask a running gateway:" help:"Show the state of the site, with emergencies and warnings first."`
	Emergencies emergenciesCmd `cmd:"" group:"Ask a running gateway:" help:"List open emergencies, and those that ended recently."`
	Users       usersCmd       `cmd:"" group:"Ask a running gateway:" help:"List users, and who is present."`
	Calls       callsCmd       `cmd:"" group:"Ask a running gateway:" help:"List calls, and who is talking."`
	Decisions   decisionsCmd   `cmd:"" group:"Ask a running gateway:" help:"Show what was allowed or refused, and why."`
	Capture     captureCmd     `cmd:"" group:"Ask a running gateway:" help:"Record handsets' packets for Wireshark."`

	Invite      inviteCmd      `cmd:"" group:"Change a running gateway:" help:"Print a link and a QR code that turn a phone into a user's radio."`
	Acknowledge acknowledgeCmd `cmd:"" group:"Change a running gateway:" help:"Tell a user that their emergency has been seen, and silence its alarm."`
	Clear       clearCmd       `cmd:"" group:"Change a running gateway:" help:"End a user's emergency, with a reason."`
	Reload      reloadCmd      `cmd:"" group:"Change a running gateway:" help:"Read the config, roster and plugins again, and apply the changes."`
	Remove      removeCmd      `cmd:"" group:"Change a running gateway:" help:"Disconnect a user. Their handset may connect again; to stop that, use bar."`
	Bar         barCmd         `cmd:"" group:"Change a running gateway:" help:"Disconnect a user and keep them out, for example if their handset is lost."`
	Unbar       unbarCmd       `cmd:"" group:"Change a running gateway:" help:"Let a barred user in again."`
	Period      periodCmd      `cmd:"" group:"Change a running gateway:" help:"Set how often handsets report that they are present, until the next reload."`
	Token       tokenCmd       `cmd:"" group:"Change a running gateway:" help:"Add, list and revoke API tokens."`

	Export  exportCmd  `cmd:"" group:"Keep the record:" help:"Write the incident's journal, or the audit log."`
	Backup  backupCmd  `cmd:"" group:"Keep the record:" help:"Save the site's config, files and state in one private archive."`
	Restore restoreCmd `cmd:"" group:"Keep the record:" help:"Set a site up from a backup, on this machine or another."`
}

// gatewayFlags are the flags of every command that uses the API.
type gatewayFlags struct {
	Config    string `group:"Which gateway:" short:"c" placeholder:"FILE" help:"The site's config, used to find the gateway and its token. Default: site.yaml here, or in /etc/iopsgw."`
	URL       string `group:"Which gateway:" placeholder:"URL" help:"The gateway's admin address, or a link from 'iopsgw console'."`
	TokenFile string `group:"Which gateway:" placeholder:"FILE" help:"A file that holds the token. Or set IOPSGW_TOKEN."`
	Cert      string `group:"Which gateway:" placeholder:"FILE" help:"Trust only this TLS certificate."`
}

func (f gatewayFlags) client() (*api.Client, error) { return operator.Target(f).Client() }

func (f gatewayFlags) call(ctx context.Context, method, path string, in, out any) error {
	client, err := f.client()
	if err != nil {
		return err
	}
	return client.Call(ctx, method, path, in, out)
}

type showFlags struct {
	gatewayFlags
	JSON bool `help:"Print JSON, as the API gives it."`
}

// show passes JSON on as it came, with any fields that a later gateway has added.
func show[T any](ctx context.Context, f showFlags, path string, table func(io.Writer, T) error) error {
	var raw json.RawMessage
	if err := f.call(ctx, http.MethodGet, path, nil, &raw); err != nil {
		return err
	}
	if f.JSON {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(raw)
	}
	var answer T
	if err := json.Unmarshal(raw, &answer); err != nil {
		return err
	}
	return table(os.Stdout, answer)
}

// warnOfUnknownUser warns, so that a misspelt ID is not taken for a user with no records. It is no error: the user may have left the roster.
func (f gatewayFlags) warnOfUnknownUser(ctx context.Context, user string) {
	if user == "" {
		return
	}
	err := f.call(ctx, http.MethodGet, "/users/"+url.PathEscape(user), nil, nil)
	if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Status == http.StatusNotFound {
		printError(refusal)
	}
}

func given(flag *string) string {
	if flag == nil {
		return ""
	}
	return *flag
}

// query takes names and values in turn, and leaves out those that are empty.
func query(pairs ...string) string {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			values.Add(pairs[i], pairs[i+1])
		}
	}
	return "?" + values.Encode()
}

type consoleCmd struct{ gatewayFlags }

func (c *consoleCmd) Run(ctx context.Context) error {
	client, err := c.client()
	if err == nil {
		err = client.Call(ctx, http.MethodGet, "/session", nil, nil)
	}
	if err == nil {
		fmt.Println(client.ConsoleURL())
	}
	return err
}

type statusCmd struct{ showFlags }

func (*statusCmd) Help() string {
	return `Examples:

	iopsgw status
	iopsgw status --url https://10.45.0.1:8080 --cert admin.crt --token-file dispatch.token --json`
}

func (c *statusCmd) Run(ctx context.Context) error {
	return show(ctx, c.showFlags, "/status", func(out io.Writer, s operator.Status) error { return c.printStatus(ctx, out, s) })
}

type usersCmd struct {
	showFlags
	Search []string `sep:"none" name:"word" arg:"" optional:"" help:"Words to find in an ID, agency, address or attribute."`
	State  *string  `enum:"present,absent,priority,barred,emergency" placeholder:"STATE" help:"Only users in this state: present, absent, priority, barred or emergency."`
	Agency string   `placeholder:"NAME" help:"Only this agency's users."`
	Group  string   `placeholder:"NAME" help:"Only this group's members: fire, or sip:fire@iops.example."`
	Limit  int      `default:"100000" help:"List at most this many users."`
}

func (*usersCmd) Help() string {
	return `Examples:

	iopsgw users --state absent --agency fire
	iopsgw users 10.45.3.17`
}

func (c *usersCmd) Run(ctx context.Context) error {
	if c.Agency != "" || c.Group != "" {
		var census api.Census
		if err := c.call(ctx, http.MethodGet, "/census", nil, &census); err != nil {
			return err
		}
		agencyErr, groupErr := operator.Resolve("agency", &c.Agency, census.Agencies), operator.Resolve("group", &c.Group, census.Groups)
		if err := errors.Join(agencyErr, groupErr); err != nil {
			return err
		}
	}
	q := query("q", strings.Join(c.Search, " "), "state", given(c.State), "agency", c.Agency, "group", c.Group, "limit", strconv.Itoa(c.Limit))
	return show(ctx, c.showFlags, "/users"+q, operator.PrintUsers)
}

type callsCmd struct{ showFlags }

func (c *callsCmd) Run(ctx context.Context) error {
	return show(ctx, c.showFlags, "/calls", operator.PrintCalls)
}

type decisionsCmd struct {
	showFlags
	User    string `arg:"" optional:"" help:"Only decisions about this user."`
	Plugin  string `placeholder:"NAME" help:"Only decisions by this plugin."`
	Refused bool   `help:"Only refusals."`
	Shadow  bool   `help:"Show where a shadow (a plugin version on trial) disagreed with the running version."`
	Limit   int    `default:"50" help:"How many of the latest decisions to show."`
}

func (*decisionsCmd) Help() string {
	return `Examples:

	iopsgw decisions medic2 --refused
	iopsgw decisions --plugin fire-rules --shadow`
}

func (c *decisionsCmd) Run(ctx context.Context) error {
	c.warnOfUnknownUser(ctx, c.User)
	q := query("user", c.User, "plugin", c.Plugin, "refused", strconv.FormatBool(c.Refused), "shadow", strconv.FormatBool(c.Shadow), "limit", strconv.Itoa(c.Limit))
	return show(ctx, c.showFlags, "/decisions"+q, operator.PrintDecisions)
}
