package plugins

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"path/filepath"
	"reflect"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"example.com/iopsgw/internal/atomicfile"
	"example.com/iopsgw/internal/rotate"
)

const (
	logFile       = "decisions.jsonl"
	writeInterval = time.Second
)

// LogFiles lists the decision log's files under a gateway's state directory, oldest first.
func LogFiles(stateDir string) ([]string, error) {
	return rotate.List(filepath.Join(pluginsDir(stateDir), logFile))
}

// A scribe writes the decision log and the report to disk, so that no decision waits
// for one. A nil scribe writes nothing.
type scribe struct {
	host       *Host
	nudged     chan struct{}
	done       chan struct{}
	worker     sync.WaitGroup
	complaints rate.Sometimes

	file    rotate.File
	written position
	lost    uint64
	report  Report // as last written
}

func newScribe(h *Host) *scribe {
	log := h.opts.DecisionLog
	return &scribe{
		host: h, nudged: make(chan struct{}, 1), done: make(chan struct{}),
		complaints: rate.Sometimes{Interval: time.Minute},
		file: rotate.File{
			Path: filepath.Join(pluginsDir(h.opts.StateDir), logFile),
			Size: int64(cmp.Or(log.FileMiB, 8)) << 20,
			Keep: cmp.Or(log.Files, 4),
		},
	}
}

func (s *scribe) start() {
	if s == nil {
		return
	}
	s.write()
	s.worker.Go(func() {
		ticker := time.NewTicker(writeInterval)
		defer ticker.Stop()
		for {
			select {
			case <-s.done:
				return
			case <-ticker.C:
			case <-s.nudged:
			case <-s.host.log.full:
			}
			s.write()
		}
	})
}

// nudge has the report written without delay.
func (s *scribe) nudge() {
	if s != nil {
		select {
		case s.nudged <- struct{}{}:
		default:
		}
	}
}

func (s *scribe) stop() {
	if s != nil {
		close(s.done)
		s.worker.Wait()
	}
}

// finish writes the last of everything, after stop.
func (s *scribe) finish(last []Status) error {
	if s == nil {
		return nil
	}
	return errors.Join(s.writeLog(), s.writeReport(last, false))
}

func (s *scribe) write() {
	if err := errors.Join(s.writeLog(), s.writeReport(s.host.Status(), true)); err != nil {
		s.complaints.Do(func() { s.host.opts.Logger.Error("plugin records could not be written", "reason", err) })
	}
}

func (s *scribe) writeLog() error {
	encoded, next, lost := s.host.log.since(s.written)
	s.written, s.lost = next, s.lost+lost
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	encoder.SetEscapeHTML(false)
	for r := range records(encoded) {
		if encoder.Encode(r) != nil { // a time or a number that JSON cannot hold
			s.lost++
		}
	}
	unwritten, err := s.file.Append(lines.Bytes())
	s.lost += uint64(bytes.Count(unwritten, []byte{'\n'}))
	return err
}

func (s *scribe) writeReport(plugins []Status, running bool) error {
	report := Report{Version: reportVersion, Time: s.report.Time, Running: running, Plugins: plugins, LogLost: s.lost}
	if reflect.DeepEqual(report, s.report) && time.Since(report.Time) < heartbeat {
		return nil
	}
	report.Time = time.Now()
	text, err := json.MarshalIndent(report, "", "  ")
	if err != nil {
		return err
	}
	if err := atomicfile.Write(filepath.Join(pluginsDir(s.host.opts.StateDir), reportFile), append(text, '\n'), 0o600); err != nil {
		return err
	}
	s.report = report
	return nil
}
