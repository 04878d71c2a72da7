package journal

import (
	"io"
	"os"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/rotate"
)

// Export visits every event that is kept, oldest first: those on disk, and then those only in memory.
func (l *Log) Export(visit func(api.Event) error) error {
	stored, written, closeAll, err := l.openFiles()
	defer closeAll()
	for _, r := range stored {
		if err == nil {
			err = read(r, visit)
		}
	}
	if err != nil {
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

// openFiles returns the files as they are now, so that the writer may go on and rotate them.
func (l *Log) openFiles() (stored []io.Reader, written uint64, closeAll func(), err error) {
	l.disk.Lock()
	defer l.disk.Unlock()
	var files []*os.File
	closeAll = func() {
		for _, f := range files {
			f.Close()
		}
	}
	if l.file.Path == "" {
		return nil, l.written.Load(), closeAll, nil
	}
	paths, _ := rotate.List(l.file.Path) // with the folder gone, memory still has the latest
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			return nil, 0, closeAll, err
		}
		files = append(files, f)
		size, err := f.Seek(0, io.SeekEnd)
		if err != nil {
			return nil, 0, closeAll, err
		}
		stored = append(stored, io.NewSectionReader(f, 0, size))
	}
	return stored, l.written.Load(), closeAll, nil
}
