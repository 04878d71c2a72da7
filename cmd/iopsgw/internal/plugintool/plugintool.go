// Package plugintool is what `iopsgw plugin` does: it starts, tests, inspects,
// replays and signs plugins, and reports on those of a gateway.
package plugintool

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/policies"
)

const (
	builtinPrefix = "builtin:"
	maxFileSize   = 64 << 20 // above the host's own bound, whose message is the better one
)

// builtins lists the modules inside the binary.
func builtins() []string {
	names, _ := fs.Glob(policies.FS, "*.wasm") // the pattern is well formed
	for i := range names {
		names[i] = strings.TrimSuffix(names[i], ".wasm")
	}
	return names
}

// readModule reads a file, or builtin:NAME.
func readModule(path string) ([]byte, error) {
	name, builtin := strings.CutPrefix(path, builtinPrefix)
	if !builtin {
		return readFile(path)
	}
	wasm, err := fs.ReadFile(policies.FS, name+".wasm")
	if err != nil {
		return nil, fmt.Errorf("no built-in policy %q; %s", name, conf.Hint(name, builtins()))
	}
	return wasm, nil
}

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxFileSize>>20)
	}
	return data, err
}

// repeatable lifts the default limit on wall time, under which a result would
// depend on what else this machine is doing. Fuel still ends a runaway.
func repeatable(l plugins.Limits) plugins.Limits {
	l.Time = cmp.Or(l.Time, 10*time.Second)
	return l
}

// Find returns the plugin of that name. Without a name it returns the only one.
func Find(specs []plugins.Spec, name string) (plugins.Spec, error) {
	var names []string
	for _, spec := range specs {
		if spec.Name == name || name == "" && len(specs) == 1 {
			return spec, nil
		}
		names = append(names, spec.Name)
	}
	switch {
	case len(specs) == 0:
		return plugins.Spec{}, errors.New("the config has no plugins")
	case name == "":
		return plugins.Spec{}, fmt.Errorf("name one of the plugins: %s", strings.Join(names, ", "))
	}
	return plugins.Spec{}, fmt.Errorf("the config has no plugin %q; %s", name, conf.Hint(name, names))
}

// plain makes other people's text safe for one line of a terminal.
func plain(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsGraphic(r) || r == '\ufffd' }) {
		return strconv.Quote(text)
	}
	return text
}

func short(hash string) string { return plain(cmp.Or(hash[:min(len(hash), 12)], "none")) }

func count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func newTable(out io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(out, 0, 0, 2, ' ', 0) }

func joined[T any](items []T) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = plain(fmt.Sprint(item))
	}
	return cmp.Or(strings.Join(texts, ", "), "none")
}
