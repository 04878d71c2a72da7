package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/cmd/iopsgw/internal/operator"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/eventlog"
	"example.com/iopsgw/sdk/mc"
)

type exportCmd struct {
	gatewayFlags
	Output string  `short:"o" default:"-" placeholder:"FILE" help:"Write to this new file. Default: standard output."`
	Format *string `enum:"jsonl,csv" placeholder:"jsonl|csv" help:"Default: JSON Lines, unless the file's name ends in .csv."`
	Audit  bool    `help:"Write the audit log, which has only the changes to how the site is run."`
	User   string  `placeholder:"ID" help:"Only what concerns this user."`
	Since  moment  `placeholder:"TIME" help:"From this time on: 2h (ago), 14:30, 2026-01-01 or 2026-01-01T10:00:00Z."`
	Until  moment  `placeholder:"TIME" help:"Up to this time."`

	StateDir string `group:"Which gateway:" placeholder:"DIR" help:"Read the record from this state directory, without asking a gateway."`
}

// moment is a time as people type it.
type moment struct{ at time.Time }

func (m *moment) UnmarshalText(text []byte) (err error) {
	m.at, err = operator.Moment(string(text), time.Now())
	return err
}

// parameter returns the time as the API takes it, or "".
func (m *moment) parameter() string {
	if m.at.IsZero() {
		return ""
	}
	return m.at.Format(time.RFC3339Nano)
}

func (*exportCmd) Help() string {
	return `If the gateway is not running, the record is read from its state directory. Examples:

	iopsgw export -o incident.csv
	iopsgw export --audit --since 12h
	iopsgw export --state-dir /mnt/var/lib/iopsgw -o incident.csv`
}

func (c *exportCmd) Validate() error {
	if c.StateDir != "" && c.URL != "" {
		return errors.New("give --state-dir or --url, not both")
	}
	switch strings.ToLower(filepath.Ext(c.Output)) {
	case ".xlsx", ".xls", ".ods":
		return errors.New("for a spreadsheet, give a name that ends in .csv")
	case ".csv":
		if c.Format == nil {
			c.Format = new("csv")
		}
	}
	return nil
}

func (c *exportCmd) Run(ctx context.Context) error {
	return save(c.Output, func() (io.ReadCloser, error) {
		if c.StateDir != "" {
			return c.fromFiles(c.StateDir)
		}
		// A running gateway comes first, since it also has the events that are not on disk.
		answer, err := c.fromGateway(ctx)
		if err == nil || ctx.Err() != nil || !c.mayReadFiles(err) {
			return answer, err
		}
		dir, dirErr := operator.StateDir(c.Config)
		if dirErr != nil {
			return nil, err
		} else if dir == "" {
			return nil, fmt.Errorf("%w\nThe config has no state_dir, so no record is kept on disk", err)
		}
		stored, filesErr := c.fromFiles(dir)
		if filesErr != nil {
			return nil, errors.Join(err, filesErr)
		}
		printError(fmt.Errorf("%w\nThe record is read from %s instead", err, dir))
		return stored, nil
	})
}

// mayReadFiles reports whether the site's own gateway has not answered. One that refuses the site's own token serves another site.
func (c *exportCmd) mayReadFiles(err error) bool {
	refusal, answered := errors.AsType[*api.Error](err)
	return operator.Target(c.gatewayFlags).IsFromConfig() && (!answered || refusal.Status == http.StatusUnauthorized)
}

func (c *exportCmd) fromGateway(ctx context.Context) (io.ReadCloser, error) {
	q := query("format", given(c.Format), "audit", strconv.FormatBool(c.Audit), "user", c.User, "since", c.Since.parameter(), "until", c.Until.parameter())
	answer, err := c.open(ctx, http.MethodGet, "/export"+q)
	if err == nil {
		c.warnOfUnknownUser(ctx, c.User)
	}
	return answer, err
}

func (c *exportCmd) fromFiles(stateDir string) (io.ReadCloser, error) {
	name := eventlog.JournalFile
	if c.Audit {
		name = eventlog.AuditFile
	}
	format := cmp.Or(eventlog.Format(given(c.Format)), eventlog.JSONLines)
	return operator.ExportFiles(filepath.Join(stateDir, name), format, eventlog.Filter{User: mc.UserID(c.User), Since: c.Since.at, Until: c.Until.at}, printError)
}
