// Package eventlog reads the files of the journal and the audit log, and writes exports of them.
// A running gateway and the export command share it, so both give the same output.
package eventlog

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/rotate"
)

// The files in the state directory. Each is rotated.
const (
	JournalFile = "journal.jsonl"
	AuditFile   = "audit.jsonl"
)

// MaxLine is the most bytes that an event may take.
const MaxLine = 64 << 10

// Source visits events, oldest first, until visit returns an error.
type Source func(visit func(api.Event) error) error

// Stored returns the events in a log's files.
func Stored(files rotate.Snapshot) Source {
	return func(visit func(api.Event) error) error {
		for _, f := range files {
			if err := Read(io.NewSectionReader(f, 0, f.Size), visit); err != nil {
				return err
			}
		}
		return nil
	}
}

// Read visits the events of one file. It puts an events-lost in place of a line that a power cut or a full disk has spoilt, however long it is.
func Read(r io.Reader, visit func(api.Event) error) error {
	var latest time.Time
	for lines := bufio.NewReaderSize(r, MaxLine); ; {
		var e api.Event
		line, err := lines.ReadSlice('\n')
		if len(line) == 0 && errors.Is(err, io.EOF) {
			return nil
		}
		if json.Unmarshal(line, &e) != nil || e.Version != api.EventVersion {
			e = Lost(latest, "a line of the file is damaged, or of another version")
		}
		for errors.Is(err, bufio.ErrBufferFull) {
			_, err = lines.ReadSlice('\n')
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		latest = e.Time
		if err := visit(e); err != nil {
			return err
		}
	}
}

// Lost returns an event that stands for others that are gone.
func Lost(at time.Time, detail string) api.Event {
	return api.Event{Version: api.EventVersion, Time: at, Kind: api.EventsLost, Detail: detail}
}
