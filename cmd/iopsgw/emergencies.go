package main

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/internal/api"
)

type emergenciesCmd struct {
	showFlags
	Limit int `default:"10" help:"How many ended emergencies to list."`
}

func (c *emergenciesCmd) Run(ctx context.Context) error {
	return show(ctx, c.showFlags, "/emergencies"+query("limit", strconv.Itoa(c.Limit)), operator.PrintEmergencies)
}

// printStatus names everyone who is in an emergency, though a status holds only so many.
func (f gatewayFlags) printStatus(ctx context.Context, out io.Writer, s operator.Status) error {
	if s.AlarmCount > len(s.Alarms) {
		var all api.Emergencies
		if err := f.call(ctx, http.MethodGet, "/emergencies?limit=0", nil, &all); err != nil {
			return err
		}
		s.Alarms = all.Alarms
	}
	return operator.PrintStatus(out, s)
}

func (a userArg) alarmPath(action string) string {
	return "/emergencies/" + url.PathEscape(a.User) + "/" + action
}

type acknowledgeCmd struct{ userArg }

func (c *acknowledgeCmd) Run(ctx context.Context) error {
	return c.change(ctx, http.MethodPost, c.alarmPath("acknowledge"), nil, "The emergency of "+c.User+" is acknowledged. It goes on until it is cleared.")
}

type clearCmd struct {
	userArg
	Reason []string `sep:"none" arg:"" help:"Why it is over. The crew's radios show this, and the journal keeps it."`
}

func (*clearCmd) Help() string {
	return `Example:

	iopsgw clear engine1 found safe at the north stair`
}

func (c *clearCmd) Run(ctx context.Context) error {
	return c.change(ctx, http.MethodPost, c.alarmPath("clear"), api.Clearing{Reason: strings.Join(c.Reason, " ")}, "The emergency of "+c.User+" is cleared.")
}
