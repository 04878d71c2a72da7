package operator

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
)

// Resolve replaces the name of an agency or group with its ID in a census: fire is sip:fire@REALM, as the
// console shows it. An unknown name is an error, since an empty list would say that nobody is missing.
func Resolve(kind string, name *string, census []api.Tally) error {
	var known, meant []string
	for _, t := range census {
		if known = append(known, t.ID); strings.HasPrefix(t.ID, "sip:"+*name+"@") {
			meant = append(meant, t.ID)
		}
	}
	switch {
	case *name == "" || slices.Contains(known, *name):
	case len(meant) == 1:
		*name = meant[0]
	default:
		return fmt.Errorf("there is no %s %q; %s", kind, *name, conf.Hint(*name, known))
	}
	return nil
}

// Moment reads a time as an operator gives it: so long ago, in RFC 3339, or by the local clock. A time of day is the latest such.
func Moment(text string, now time.Time) (time.Time, error) {
	if ago, err := time.ParseDuration(text); err == nil {
		return now.Add(-ago.Abs()), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return t, nil
		}
	}
	for _, layout := range []string{time.TimeOnly, "15:04"} {
		if t, err := time.Parse(layout, text); err == nil {
			if t = time.Date(now.Year(), now.Month(), now.Day(), t.Hour(), t.Minute(), t.Second(), 0, now.Location()); t.After(now) {
				t = t.AddDate(0, 0, -1)
			}
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%.40q is not a time, such as 2h (ago), 14:30, 2026-01-01 or 2026-01-01T10:00:00Z", text)
}
