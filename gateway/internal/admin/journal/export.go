package journal

import (
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/eventlog"
	"example.com/iopsgw/internal/rotate"
)

// Export visits every event that is kept, oldest first: those on disk, and then those only in memory.
func (l *Log) Export(visit func(api.Event) error) error {
	files, written, err := l.openFiles()
	if err != nil {
		return err
	}
	defer files.Close()
	if err := eventlog.Stored(files)(visit); err != nil {
		return err
	}
	_, err = l.Follow(written, func(events []api.Event) error {
		for _, e := range events {
			if err := visit(e); err != nil {
				return err
			}
		}
		return nil
	})
	return err
}

// openFiles also returns the Seq of the last event in them.
func (l *Log) openFiles() (files rotate.Snapshot, written uint64, err error) {
	l.disk.Lock()
	defer l.disk.Unlock()
	if paths, _ := rotate.List(l.file.Path); l.file.Path != "" && len(paths) > 0 { // with the folder gone, memory still has the latest
		files, err = rotate.Open(l.file.Path)
	}
	return files, l.written.Load(), err
}
