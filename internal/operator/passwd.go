package operator

import (
	"bufio"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// Realm returns the realm of a config, which is looked for as in a Target.
func Realm(config string) (string, error) {
	s, err := readSite(config)
	if err == nil && s.Realm == "" {
		err = errors.New("the config names no realm; give --realm")
	}
	return s.Realm, err
}

// ReadPassword asks twice on a terminal, without showing what is typed. Otherwise it reads one line.
func ReadPassword(in *os.File, prompts io.Writer) (password string, err error) {
	ask := func(prompt string) (string, error) {
		fmt.Fprint(prompts, prompt)
		defer fmt.Fprintln(prompts)
		typed, err := term.ReadPassword(int(in.Fd()))
		return string(typed), err
	}
	if !term.IsTerminal(int(in.Fd())) {
		lines := bufio.NewScanner(in)
		lines.Scan()
		password, err = strings.TrimPrefix(lines.Text(), "\ufeff"), lines.Err()
	} else if password, err = ask("Password: "); err == nil {
		if again, err := ask("Once more: "); err != nil || again != password {
			return "", errors.New("the two passwords differ")
		}
	}
	if err == nil && password == "" {
		err = errors.New("the password is empty")
	}
	return password, err
}

// PrintDigests writes what may be stored in place of a password (RFC 7616 3.4.2), for the config or for a roster.
func PrintDigests(out io.Writer, user, realm, password string, csv bool) error {
	a1, format := []byte(user+":"+realm+":"+password), "digests:\n  md5: \"%x\"\n  sha256: \"%x\"\n"
	if csv {
		format = "digests.md5,digests.sha256\n%x,%x\n"
	}
	_, err := fmt.Fprintf(out, format, md5.Sum(a1), sha256.Sum256(a1))
	return err
}
