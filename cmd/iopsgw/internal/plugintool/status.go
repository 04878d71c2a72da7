package plugintool

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/plugins"
)

// Status prints what a gateway last wrote of its plugins, or of the named one.
// It returns an error too unless that gateway is running and they are healthy.
func Status(out io.Writer, stateDir, name string, asJSON bool) error {
	if stateDir == "" {
		return errors.New("the config has no state_dir, where the gateway would write its status")
	}
	report, err := plugins.ReadReport(stateDir)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("no gateway has written a plugin status under %s", stateDir)
	} else if err != nil {
		return err
	}
	if name != "" {
		report.Plugins = slices.DeleteFunc(report.Plugins, func(s plugins.Status) bool { return s.Name != name })
		if len(report.Plugins) == 0 {
			return fmt.Errorf("the gateway has not loaded a plugin %q", name)
		}
	}
	if asJSON {
		err = printJSON(out, report)
	} else {
		err = printReport(out, &report)
	}
	if !report.Running {
		return errors.Join(err, fmt.Errorf("the gateway is not running; this is its last status, from %s", stamp(report.Time)))
	}
	for _, s := range report.Plugins {
		if s.Health != plugins.Healthy {
			err = errors.Join(err, fmt.Errorf("%s is %s", plain(s.Name), plain(string(s.Health))))
		}
	}
	return err
}

func printJSON(out io.Writer, v any) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(v)
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func printReport(out io.Writer, report *plugins.Report) error {
	table := newTable(out)
	if len(report.Plugins) == 0 {
		fmt.Fprintln(table, "the gateway has no plugins")
	}
	for _, s := range report.Plugins {
		printStatus(table, plain(s.Name), &s)
		if len(s.Agencies) > 0 {
			fmt.Fprintf(table, "  agencies\t%s\n", joined(s.Agencies))
		}
		if shadow := s.Shadow; shadow != nil {
			printStatus(table, plain(s.Name)+", shadow", &shadow.Status)
			fmt.Fprintf(table, "  differed\tin %d of %s; skipped %d\n", shadow.Differed, count(shadow.Compared, "decision"), shadow.Skipped)
		}
	}
	if report.LogLost > 0 {
		fmt.Fprintln(table, count(report.LogLost, "decision"), "did not reach the log on disk")
	}
	return table.Flush()
}

func printStatus(table io.Writer, title string, s *plugins.Status) {
	fmt.Fprintf(table, "%s: %s\n  file\t%s\n", title, plain(string(s.Health)), plain(s.Path))
	if s.Hash != "" {
		fmt.Fprintf(table, "  running\t%s since %s\n", short(s.Hash), stamp(s.LoadedAt))
	}
	if s.Version != 0 {
		fmt.Fprintf(table, "  version\t%d\n", s.Version)
	}
	if s.StateNearlyFull() {
		fmt.Fprintf(table, "  state\t%d of %d bytes in use\n", s.StateBytes, s.StateLimit)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Counters)) {
		fmt.Fprintf(table, "  counted\t%d %s\n", s.Counters[name], plain(name))
	}
	if s.RefusedReason != "" {
		fmt.Fprintf(table, "  refused\t%s: %s\n", short(s.RefusedHash), plain(s.RefusedReason))
	}
	for _, h := range s.Hooks {
		var verdicts []string
		for _, verdict := range slices.Sorted(maps.Keys(h.Verdicts)) {
			verdicts = append(verdicts, fmt.Sprint(h.Verdicts[verdict], " ", verdict))
		}
		if len(verdicts) == 0 {
			fmt.Fprintf(table, "  %s\tnot asked yet\n", h.Hook)
		} else {
			fmt.Fprintf(table, "  %s\t%s; fuel at most %d\n", h.Hook, strings.Join(verdicts, ", "), h.MaxFuel)
		}
		if h.LastFailure != "" {
			fmt.Fprintf(table, "  \tlast failure: %s\n", plain(h.LastFailure))
		}
		if len(h.PausedUsers) > 0 {
			fmt.Fprintf(table, "  \tpaused for %s\n", joined(h.PausedUsers))
		}
		if !h.BackoffUntil.IsZero() {
			fmt.Fprintf(table, "  \tnot asked until %s\n", stamp(h.BackoffUntil))
		}
	}
}

// Install changes a plugin's files with plugins.Promote or plugins.Rollback, and says what it now holds.
func Install(out io.Writer, with func(plugins.Spec, plugins.Options) (string, error), spec plugins.Spec, opts plugins.Options) error {
	hash, err := with(spec, opts)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "%s now holds %s; a running gateway starts to load it within 2 s\n", plain(spec.Path), short(hash))
	return err
}
