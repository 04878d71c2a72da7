package exercise

import (
	"errors"
	"fmt"
	"strings"

	"example.com/iopsgw/cmd/iopsgw/internal/radio"
)

// Report is how an exercise went. Its JSON is a public format.
type Report struct {
	Version int      `json:"version"`
	Title   string   `json:"title"`
	Link    string   `json:"link,omitempty"` // unless it is perfect
	Passed  bool     `json:"passed"`
	Seconds float64  `json:"seconds"`
	Steps   []Result `json:"steps"`
	Delays  []Delay  `json:"delays"`
}

// Result is how a step went.
type Result struct {
	Line     int       `json:"line"`
	Step     string    `json:"step"`
	Outcome  Outcome   `json:"outcome"`
	Seconds  float64   `json:"seconds"` // from the start of the exercise to the end of the step
	Failures []Failure `json:"failures,omitempty"`
}

// Outcome is the end of a step.
type Outcome string

// The outcomes.
const (
	Passed  Outcome = "ok"
	Failed  Outcome = "failed"
	Skipped Outcome = "skipped" // the log of a gateway that was already running cannot be seen
)

// Failure is what one handset, or the gateway, did in place of what was expected.
type Failure struct {
	Who      string   `json:"who"`
	Expected string   `json:"expected"`
	Happened []string `json:"happened"`
}

func (f *Failure) Error() string { return "expected " + f.Expected }

func failureOf(who string, err error) Failure {
	if f, ok := errors.AsType[*Failure](err); ok {
		return Failure{who, f.Expected, f.Happened}
	}
	return Failure{who, "success", strings.Split(err.Error(), "\n")}
}

// Delay is a measured delay beside its limit in TS 22.179, in milliseconds.
type Delay struct {
	Name    string  `json:"name"`
	Samples int     `json:"samples"`
	P50     float64 `json:"p50_ms"`
	P95     float64 `json:"p95_ms"`
	P99     float64 `json:"p99_ms"`
	Limit   float64 `json:"limit_ms"`
}

// String returns the step's line, and under it those of its failures.
func (r Result) String() string {
	lines := []string{fmt.Sprintf("%6.2fs  %-7s line %-3d  %s", r.Seconds, r.Outcome, r.Line, r.Step)}
	for _, f := range r.Failures {
		lines = append(lines, "", "  "+f.Who, "    expected  "+f.Expected)
		label := "happened"
		for _, what := range f.Happened {
			lines, label = append(lines, fmt.Sprintf("    %-8s  %s", label, what)), ""
		}
	}
	for i := range lines {
		lines[i] = radio.Printable(lines[i])
	}
	return strings.Join(lines, "\n")
}

// Table returns the delays for people, or nothing if none was measured.
func (r Report) Table() string {
	if len(r.Delays) == 0 {
		return ""
	}
	table := fmt.Sprintf("\n%-14s %8s %8s %8s %8s %16s\n", "delay, ms", "samples", "p50", "p95", "p99", "TS 22.179 limit")
	for _, d := range r.Delays {
		table += fmt.Sprintf("%-14s %8d %8.1f %8.1f %8.1f %16.0f", d.Name, d.Samples, d.P50, d.P95, d.P99, d.Limit)
		if d.P95 >= d.Limit {
			table += "  p95 is over the limit"
		}
		table += "\n"
	}
	if r.Link != "" {
		table += "on the link " + r.Link + "\n"
	}
	return table
}
