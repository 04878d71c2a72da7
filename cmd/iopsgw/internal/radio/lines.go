package radio

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"example.com/iopsgw/sdk/client"
)

// Script is the radio's interface for programs: commands in, and one event a line out.
type Script struct {
	In        io.Reader
	Out       io.Writer
	JSON      bool
	KeepGoing bool          // after a command has failed
	Timeout   time.Duration // for the gateway, and for a wait that names no time
	Watch     []string

	journal Journal
	outcome *outcome
}

var errQuit = errors.New("quit")

// Run runs a radio until the input ends, a command fails or ctx ends. It fails too if
// an emergency, a message or the last burst of voice has not got through by then.
func (s *Script) Run(ctx context.Context, cfg client.Config, opts Options) (err error) {
	s.outcome = newOutcome()
	r, err := Start(cfg, opts, s.print)
	if err != nil {
		return err
	}
	defer func() {
		if ctx.Err() != nil { // a signal is the usual way to end
			err = nil
		}
		err = errors.Join(err, r.Close(), s.outcome.err())
	}()
	starting, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	if err := r.Ready(starting); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("no answer within %v: %w", s.Timeout, err)
	} else if err != nil {
		return err
	}
	if err := r.watch(starting, s.Watch); err != nil {
		return err
	}

	reading, stop := context.WithCancel(ctx)
	defer stop()
	lines, ended := readLines(reading, s.In)
	failures := 0
	for number := 1; err == nil; number++ {
		select {
		case <-ctx.Done():
			return nil
		case err = <-ended:
		case line := <-lines:
			if err = s.do(ctx, r, line); err != nil && !errors.Is(err, errQuit) && ctx.Err() == nil {
				r.fail(err)
				if !s.KeepGoing {
					return fmt.Errorf("line %d: %s", number, Printable(err.Error()))
				}
				failures, err = failures+1, nil
			}
		}
	}
	switch {
	case !errors.Is(err, errQuit):
		return err
	case failures > 0:
		return fmt.Errorf("%d of the commands failed", failures)
	}
	return nil
}

// readLines ends with errQuit. A read cannot be interrupted, so its goroutine may outlive ctx.
func readLines(ctx context.Context, in io.Reader) (<-chan string, <-chan error) {
	lines, ended := make(chan string), make(chan error, 1)
	go func() {
		scanner := bufio.NewScanner(in)
		for scanner.Scan() {
			select {
			case lines <- strings.TrimPrefix(scanner.Text(), "\ufeff"):
			case <-ctx.Done():
				return
			}
		}
		if err := scanner.Err(); err != nil {
			ended <- fmt.Errorf("reading commands: %w", err)
		} else {
			ended <- errQuit
		}
	}()
	return lines, ended
}

func (s *Script) do(ctx context.Context, r *Radio, line string) error {
	switch words := strings.Fields(line); {
	case len(words) == 0 || words[0][0] == '#':
		return nil
	case words[0] == "quit":
		return errQuit
	case words[0] == "stay":
		<-ctx.Done()
		return nil
	case words[0] == "wait":
		return s.wait(ctx, line)
	}
	var c Command
	if err := c.UnmarshalText([]byte(line)); err != nil {
		return err
	}
	return r.Do(ctx, c)
}

func (s *Script) wait(ctx context.Context, line string) error {
	words, err := split(line)
	if err != nil {
		return err
	}
	words, timeout := words[1:], s.Timeout
	if len(words) > 0 {
		if d, err := time.ParseDuration(words[0]); err == nil {
			words, timeout = words[1:], d
		}
	}
	p, err := patternOf(words)
	if err == nil {
		err = p.Check()
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if s.journal.Wait(ctx, p) != nil {
		return fmt.Errorf("no %v within %v", p, timeout)
	}
	return nil
}

// print ignores a reader who has gone: on standard output, SIGPIPE ends the process.
func (s *Script) print(e Event) {
	if s.JSON {
		object, _ := e.MarshalJSON() // the fields are text, numbers and truth values
		_, _ = fmt.Fprintf(s.Out, "%s\n", object)
	} else {
		_, _ = fmt.Fprintln(s.Out, e.At.Format("15:04:05.000"), e)
	}
	s.outcome.add(e)
	s.journal.Add(e)
}
