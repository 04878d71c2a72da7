package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/internal/api"
)

// change makes a call, and says what it has done.
func (f gatewayFlags) change(ctx context.Context, method, path string, in any, done string) error {
	err := f.call(ctx, method, path, in, nil)
	if err == nil {
		fmt.Println(done)
	}
	return err
}

type reloadCmd struct{ gatewayFlags }

func (c *reloadCmd) Run(ctx context.Context) error {
	return c.change(ctx, http.MethodPost, "/reload", nil, "The config is reloaded.")
}

type userArg struct {
	gatewayFlags
	User string `arg:"" help:"The user's ID, such as engine1."`
}

func (a userArg) Validate() error {
	if a.User == "" {
		return errors.New("name a user")
	}
	return nil
}

func (a userArg) path(what string) string { return "/users/" + url.PathEscape(a.User) + "/" + what }

type removeCmd struct{ userArg }

func (c *removeCmd) Run(ctx context.Context) error {
	return c.change(ctx, http.MethodDelete, c.path("registration"), nil, c.User+" is cut off, and may register again. A browser needs a new invitation.")
}

type barCmd struct{ userArg }

func (c *barCmd) Run(ctx context.Context) error {
	return c.change(ctx, http.MethodPut, c.path("bar"), nil, c.User+" is barred.")
}

type unbarCmd struct{ userArg }

func (c *unbarCmd) Run(ctx context.Context) error {
	return c.change(ctx, http.MethodDelete, c.path("bar"), nil, c.User+" may register again. A browser needs a new invitation.")
}

type periodCmd struct {
	gatewayFlags
	Period time.Duration `arg:"" help:"The time between a handset's reports, from 1s to 20m."`
}

func wholeSeconds(d time.Duration) error {
	if d%time.Second != 0 {
		return fmt.Errorf("%v is not in whole seconds", d)
	}
	return nil
}

func (c *periodCmd) Validate() error { return wholeSeconds(c.Period) }

func (c *periodCmd) Run(ctx context.Context) error {
	return c.change(ctx, http.MethodPut, "/period", api.Period{Seconds: int(c.Period / time.Second)},
		fmt.Sprintf("The discovery period is %v until the next reload or restart.", c.Period))
}

type tokenCmd struct {
	Add    tokenAddCmd    `cmd:"" help:"Make a token, and print it once."`
	List   tokenListCmd   `cmd:"" help:"List the tokens' names and roles."`
	Revoke tokenRevokeCmd `cmd:"" help:"Make a token stop working at once."`
}

type tokenAddCmd struct {
	gatewayFlags
	Name string `arg:"" help:"Who will use the token. The audit log shows this name."`
	Role string `enum:"read-only,admin" default:"read-only" help:"read-only or admin."`
}

func (*tokenAddCmd) Help() string {
	return `Examples:

	iopsgw token add prometheus > prometheus.token
	iopsgw token add night-shift --role admin`
}

func (c *tokenAddCmd) Run(ctx context.Context) error {
	var made api.Token
	err := c.call(ctx, http.MethodPost, "/tokens", api.Token{Name: c.Name, Role: api.Role(c.Role)}, &made)
	if err == nil {
		fmt.Println(made.Secret)
	}
	return err
}

type tokenListCmd struct{ showFlags }

func (c *tokenListCmd) Run(ctx context.Context) error {
	return show(ctx, c.showFlags, "/tokens", operator.PrintTokens)
}

type tokenRevokeCmd struct {
	gatewayFlags
	Name string `arg:"" help:"The token's name."`
}

func (c *tokenRevokeCmd) Run(ctx context.Context) error {
	return c.change(ctx, http.MethodDelete, "/tokens/"+url.PathEscape(c.Name), nil, c.Name+" is revoked.")
}
