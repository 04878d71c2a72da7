package plugintool

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"example.com/iopsgw/plugins"
)

// Test runs files of cases against a module, in the gateway's own sandbox, and
// reports on each case. It returns an error if any failed.
func Test(ctx context.Context, out io.Writer, module string, files ...string) error {
	wasm, err := readModule(module)
	if err != nil {
		return err
	}
	t := tester{out: out, name: module, wasm: wasm}
	for _, path := range files {
		if len(files) > 1 {
			fmt.Fprintln(out, plain(path))
		}
		if err := t.runFile(ctx, path); err != nil {
			return err
		}
	}
	if t.failed > 0 {
		return fmt.Errorf("%d of %s failed", t.failed, count(t.ran, "case"))
	}
	fmt.Fprintln(out, count(t.ran, "case"), "passed")
	return nil
}

type tester struct {
	out         io.Writer
	name        string
	wasm        []byte
	module      *plugins.Module // compiled once for each file
	ran, failed int
}

// A result is how a case ended.
type result struct {
	where string // the step and call that failed, if there are several
	rows  rows
	notes []string
	fuel  int64 // of the costliest call
}

func (t *tester) runFile(ctx context.Context, path string) error {
	f, err := loadCases(path)
	if err != nil {
		return err
	}
	defer func() {
		if t.module != nil {
			t.module.Close()
			t.module = nil
		}
	}()
	for _, c := range f.Cases {
		var refusal error
		if t.module != nil {
			refusal = t.module.Reset(c.Config)
		} else if t.module, refusal = plugins.Load(t.wasm, plugins.Spec{Config: c.Config, Limits: repeatable(f.Limits)}); refusal != nil {
			if _, err := plugins.Inspect(t.wasm); err != nil {
				return fmt.Errorf("%s: %w", t.name, err)
			}
		}
		r := compareLoad(c.Refused, refusal)
		if refusal == nil && c.Refused == "" {
			r = t.runSteps(ctx, clock{now: f.Start}, c.Steps)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		t.report(c.Name, r)
	}
	return nil
}

func compareLoad(refused string, refusal error) result {
	r := row{what: "load", expected: "accepted", actual: "accepted", differs: true}
	if refused != "" {
		r.expected = "refused with " + strconv.Quote(refused)
	}
	if refusal != nil {
		r.actual = "refused: " + plain(refusal.Error())
		r.differs = refused == "" || !strings.Contains(refusal.Error(), refused)
	}
	return result{rows: rows{r}}
}

func (t *tester) runSteps(ctx context.Context, at clock, steps []step) (r result) {
	for i, s := range steps {
		if err := t.setData(s.Data); err != nil {
			return result{rows: rows{{what: "data", expected: "accepted", actual: plain(err.Error()), differs: true}}}
		}
		if err := at.advance(&s); err != nil {
			return result{where: fmt.Sprint(", step ", i+1), rows: rows{{what: "again", expected: "a time", actual: err.Error(), differs: true}}}
		}
		for call := 0; call < s.Repeat && ctx.Err() == nil; call++ {
			outcome, lines := t.module.Call(s.Request)
			var logs []string
			for _, line := range lines {
				logs = append(logs, strings.ToLower(line.Level.String())+": "+line.Text)
			}
			r.fuel, at.askAgain = max(r.fuel, outcome.Fuel), outcome.AskAgain
			if r.rows = s.compare(&outcome, logs); !r.rows.differ() {
				continue
			}
			if len(steps) > 1 {
				r.where = fmt.Sprint(", step ", i+1)
			}
			if s.Repeat > 1 {
				r.where += fmt.Sprint(", call ", call+1)
			}
			if r.notes = logs; outcome.Verdict == plugins.NoOpinion && outcome.Fuel == 0 {
				r.notes = []string{"the module does not export this hook"}
			}
			return r
		}
	}
	return r
}

// setData changes nothing if it is given nil.
func (t *tester) setData(tables map[string]string) error {
	if tables == nil {
		return nil
	}
	csv := map[string][]byte{}
	for name, text := range tables {
		csv[name] = []byte(text)
	}
	return t.module.SetData(csv)
}

func (t *tester) report(name string, r result) {
	t.ran++
	name = plain(name)
	if !r.rows.differ() {
		if r.fuel > 0 {
			name += fmt.Sprintf(" (fuel %d)", r.fuel)
		}
		fmt.Fprintln(t.out, "ok   ", name)
		return
	}
	t.failed++
	fmt.Fprintln(t.out, "FAIL ", name+r.where)
	table := newTable(t.out)
	fmt.Fprintln(table, "      \texpected\tactual")
	for _, row := range r.rows {
		mark := " "
		if row.differs {
			mark = "!"
		}
		fmt.Fprintf(table, "    %s %s\t%s\t%s\n", mark, row.what, row.expected, row.actual)
	}
	table.Flush()
	for _, note := range r.notes {
		fmt.Fprintln(t.out, "     ", plain(note))
	}
}
