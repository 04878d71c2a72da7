package operator

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"example.com/iopsgw/internal/conf"
)

const maxSecretFile = 64 << 10

// ReadPassword returns the first line of a file, or with "-" of standard input.
// A terminal is asked once for each prompt, and does not show what is typed.
func ReadPassword(ctx context.Context, path string, prompts ...string) (password string, err error) {
	if path != "-" {
		return readLine(path)
	}
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return firstLine("standard input", os.Stdin)
	}
	for i, prompt := range prompts {
		typed, err := ask(ctx, prompt)
		switch {
		case err != nil:
			return "", err
		case typed == "":
			return "", errors.New("the password is empty")
		case i > 0 && typed != password:
			return "", errors.New("the two passwords differ")
		}
		password = typed
	}
	return password, nil
}

// ask leaves the terminal as it found it, after a Ctrl-C too.
func ask(ctx context.Context, prompt string) (string, error) {
	fd := int(os.Stdin.Fd())
	before, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	fmt.Fprint(os.Stderr, prompt)
	defer fmt.Fprintln(os.Stderr)
	var typed []byte
	done := make(chan error, 1)
	go func() {
		var err error
		typed, err = term.ReadPassword(fd)
		done <- err
	}()
	select {
	case err := <-done:
		return string(typed), err
	case <-ctx.Done():
		return "", errors.Join(errors.New("interrupted"), term.Restore(fd, before))
	}
}

func readLine(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	return firstLine(path, f)
}

// firstLine reads a secret as editors and shells save it: PowerShell's > writes UTF-16.
func firstLine(name string, in io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(in, maxSecretFile))
	if err == nil {
		data, err = conf.ToUTF8(data)
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", name, err)
	}
	line, _, _ := strings.Cut(string(data), "\n")
	if line = strings.TrimSuffix(line, "\r"); line == "" {
		return "", fmt.Errorf("%s: the first line is empty", name)
	}
	return line, nil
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
