package operator

import (
	"fmt"
	"io"
	"path/filepath"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/eventlog"
	"example.com/iopsgw/internal/rotate"
)

// StateDir returns the state directory of a config, which is looked for as FindConfig does. It is "" if there is none.
func StateDir(config string) (string, error) {
	s, err := readSite(config)
	return s.StateDir, err
}

// ExportFiles returns an export of the log at path, made with no gateway. It takes no lock and writes nothing there.
// It warns if no event names the filter's user, whose ID may be misspelt.
func ExportFiles(path string, format eventlog.Format, filter eventlog.Filter, warn func(error)) (io.ReadCloser, error) {
	files, err := rotate.Open(path)
	if err != nil {
		return nil, WithSudoHint(err)
	} else if len(files) == 0 {
		return nil, fmt.Errorf("there is no %s in %s", filepath.Base(path), filepath.Dir(path))
	}
	r, w := io.Pipe()
	go func() {
		defer files.Close()
		byUser, named := eventlog.Filter{User: filter.User}, filter.User == ""
		err := eventlog.Export(w, format, func(visit func(api.Event) error) error {
			return eventlog.Stored(files)(func(e api.Event) error {
				named = named || e.Kind != api.EventsLost && byUser.Match(&e)
				return visit(e)
			})
		}, filter)
		if err == nil && !named {
			warn(fmt.Errorf("no event names the user %.60q", filter.User))
		}
		w.CloseWithError(err)
	}()
	return r, nil
}
