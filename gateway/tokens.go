package gateway

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/internal/api"
)

// apiTokens are the tokens of the admin address.
type apiTokens struct {
	store   *apitoken.Store
	where   string // the operator finds the first
	problem string // with their files, or ""
}

// openTokens cannot fail. After trouble with the files, the first token serves alone, from memory.
func openTokens(life *lifecycle, c *Config, log *slog.Logger) apiTokens {
	var where, problem string
	settings, first := c.file.Admin, string(c.file.Admin.Token)
	if settings.Certificate == nil && !settings.Listen.Addr().IsLoopback() {
		log.Warn("API tokens cross the network in the clear; set admin.tls")
	}
	if first != "" {
		where = "admin.token"
	} else if c.file.StateDir != "" {
		where = filepath.Join(c.file.StateDir, api.TokenFile)
	}

	tokens, err := apitoken.Open(c.file.StateDir, first)
	if err != nil {
		problem = fmt.Sprint("only the first API token works, and new ones are not kept: ", err)
		log.Error("the API tokens cannot be stored or read", "reason", err)
		if first == "" {
			kept, _ := os.ReadFile(where)
			if first = strings.TrimSpace(string(kept)); apitoken.Check(first) != nil {
				first, where = "", ""
			}
		}
		tokens, _ = apitoken.Open("", first) // touches no file
	}
	if where == "" {
		where = tokenInTempFile(life, tokens.First(), log)
	}
	return apiTokens{tokens, where, problem}
}

// tokenInTempFile tells a token that has no home, without putting it in the log: through a file
// that only this user can read, and that is removed at the end. It returns where to look.
func tokenInTempFile(life *lifecycle, secret string, log *slog.Logger) string {
	f, err := os.CreateTemp(os.Getenv("XDG_RUNTIME_DIR"), "iopsgw-*.token")
	if err == nil {
		life.onClose(func() { os.Remove(f.Name()) })
		_, err = fmt.Fprintln(f, secret)
		err = errors.Join(err, f.Close())
	}
	if err != nil {
		log.Warn("the API token is in memory only; set state_dir or admin.token", "reason", err)
		return "memory"
	}
	return f.Name()
}
