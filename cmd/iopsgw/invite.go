package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"os"

	"golang.org/x/term"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

type inviteCmd struct {
	showFlags
	Users   []mc.UserID `sep:"none" name:"user" arg:"" optional:"" help:"A user of the roster, such as engine1."`
	Agency  string      `placeholder:"NAME" help:"Invite every user of this agency. To print all their codes on one sheet, use the console."`
	Minutes int         `default:"15" help:"How many minutes the invitation stays valid, up to a day."`
}

func (*inviteCmd) Help() string {
	return `Whoever has the link or the code can sign in as that user, once. A new invitation cancels an unused one. Examples:

	iopsgw invite engine1
	iopsgw invite --agency fire --minutes 60`
}

func (c *inviteCmd) Validate() error {
	switch {
	case len(c.Users) == 0 && c.Agency == "":
		return errors.New("name a user, or give --agency")
	case c.Minutes < 1:
		return errors.New("--minutes is at least 1")
	}
	return nil
}

func (c *inviteCmd) Run(ctx context.Context) error {
	q := api.Invite{Users: c.Users, Minutes: c.Minutes}
	if c.Agency != "" {
		var census api.Census
		if err := c.call(ctx, http.MethodGet, "/census", nil, &census); err != nil {
			return err
		}
		if err := operator.Resolve("agency", &c.Agency, census.Agencies); err != nil {
			return err
		}
		q.Agency = new(mc.Agency(c.Agency))
	}
	var made api.Invitations
	if err := c.call(ctx, http.MethodPost, "/invitations", q, &made); err != nil {
		return err
	}
	if c.JSON {
		return json.NewEncoder(os.Stdout).Encode(made)
	}
	return operator.PrintInvitations(os.Stdout, made, term.IsTerminal(int(os.Stdout.Fd())))
}
