package gateway

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/internal/api"
)

// openTokens returns the API's tokens, and where the operator finds the first. Trouble
// with their files stops nothing: the first token then serves alone, from memory.
func (d *daemon) openTokens(c *Config) (tokens *apitoken.Store, where string) {
	settings, first := c.file.Admin, string(c.file.Admin.Token)
	if settings.Certificate == nil && !settings.Listen.Addr().IsLoopback() {
		d.log.Warn("API tokens cross the network in the clear; set admin.tls")
	}
	if first != "" {
		where = "admin.token"
	} else if c.file.StateDir != "" {
		where = filepath.Join(c.file.StateDir, api.TokenFile)
	}

	tokens, err := apitoken.Open(c.file.StateDir, first)
	if err != nil {
		d.tokenProblem = fmt.Sprint("only the first API token works, and new ones are not kept: ", err)
		d.log.Error("the API tokens cannot be stored or read", "reason", err)
		if first == "" {
			kept, _ := os.ReadFile(where)
			if first = strings.TrimSpace(string(kept)); apitoken.Check(first) != nil {
				first, where = "", ""
			}
		}
		tokens, _ = apitoken.Open("", first) // touches no file
	}
	if where == "" {
		where = d.lendToken(tokens.First())
	}
	return tokens, where
}

// lendToken tells a token that has no home, without putting it in the log: through a file
// that only this user can read, and that is removed at the end. It returns where to look.
func (d *daemon) lendToken(secret string) string {
	f, err := os.CreateTemp(os.Getenv("XDG_RUNTIME_DIR"), "iopsgw-*.token")
	if err == nil {
		d.parts = append(d.parts, func(ctx context.Context) {
			<-ctx.Done()
			os.Remove(f.Name())
		})
		_, err = fmt.Fprintln(f, secret)
		err = errors.Join(err, f.Close())
	}
	if err != nil {
		d.log.Warn("the API token is in memory only; set state_dir or admin.token", "reason", err)
		return "memory"
	}
	return f.Name()
}
