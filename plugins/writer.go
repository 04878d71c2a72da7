package plugins

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"path/filepath"
	"reflect"
	"sync"
	"sync/atomic"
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

// LogLost returns how many records of the decision log did not reach the disk.
func (h *Host) LogLost() uint64 {
	if h.writer == nil {
		return 0
	}
	return h.writer.lost.Load()
}

// A diskWriter writes the decision log and the report to disk, so that no decision waits
// for one. A nil diskWriter writes nothing.
type diskWriter struct {
	host     *Host
	woken    chan struct{}
	done     chan struct{}
	worker   sync.WaitGroup
	errorLog rate.Sometimes

	file    rotate.File
	written position
	lost    atomic.Uint64
	report  Report // as last written
}

func newDiskWriter(h *Host) *diskWriter {
	log := h.opts.DecisionLog
	return &diskWriter{
		host: h, woken: make(chan struct{}, 1), done: make(chan struct{}),
		errorLog: rate.Sometimes{Interval: time.Minute},
		file: rotate.File{
			Path: filepath.Join(pluginsDir(h.opts.StateDir), logFile),
			Size: int64(cmp.Or(log.FileMiB, 8)) << 20,
			Keep: cmp.Or(log.Files, 4),
		},
	}
}

func (w *diskWriter) start() {
	if w == nil {
		return
	}
	w.write()
	w.worker.Go(func() {
		ticker := time.NewTicker(writeInterval)
		defer ticker.Stop()
		for {
			select {
			case <-w.done:
				return
			case <-ticker.C:
			case <-w.woken:
			case <-w.host.log.full:
			}
			w.write()
		}
	})
}

// wake makes the writer write the report now.
func (w *diskWriter) wake() {
	if w != nil {
		select {
		case w.woken <- struct{}{}:
		default:
		}
	}
}

func (w *diskWriter) stop() {
	if w != nil {
		close(w.done)
		w.worker.Wait()
	}
}

// finish writes the remaining records and the final report. Call it after stop.
func (w *diskWriter) finish(last []Status) error {
	if w == nil {
		return nil
	}
	return errors.Join(w.writeLog(), w.writeReport(last, false))
}

func (w *diskWriter) write() {
	if err := errors.Join(w.writeLog(), w.writeReport(w.host.Status(), true)); err != nil {
		w.errorLog.Do(func() { w.host.opts.Logger.Error("plugin records could not be written", "reason", err) })
	}
}

func (w *diskWriter) writeLog() error {
	encoded, next, lost := w.host.log.since(w.written)
	w.written = next
	w.lost.Add(lost)
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	encoder.SetEscapeHTML(false)
	for r := range records(encoded) {
		if encoder.Encode(r) != nil { // a time or a number that JSON cannot hold
			w.lost.Add(1)
		}
	}
	unwritten, err := w.file.Append(lines.Bytes())
	w.lost.Add(uint64(bytes.Count(unwritten, []byte{'\n'})))
	return err
}

func (w *diskWriter) writeReport(plugins []Status, running bool) error {
	report := Report{Version: reportVersion, Time: w.report.Time, Running: running, Plugins: plugins, LogLost: w.lost.Load()}
	if reflect.DeepEqual(report, w.report) && time.Since(report.Time) < heartbeat {
		return nil
	}
	report.Time = time.Now()
	text, err := json.MarshalIndent(report, "", "  ")
	if err != nil {
		return err
	}
	if err := atomicfile.Write(filepath.Join(pluginsDir(w.host.opts.StateDir), reportFile), append(text, '\n'), 0o600); err != nil {
		return err
	}
	w.report = report
	return nil
}
