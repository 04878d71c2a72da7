package operator

import (
	"strings"
	"testing"
	"time"
)

func TestMoment(t *testing.T) {
	now := time.Date(2026, 3, 1, 1, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"2h": "2026-02-28 22:00:00", "00:30": "2026-02-28 23:30:00", "23:30:05": "2026-02-28 22:30:05",
		"2026-01-02": "2026-01-01 23:00:00", "2026-01-02 10:00": "2026-01-02 09:00:00", "2026-01-02T10:00:00Z": "2026-01-02 10:00:00",
	} {
		if got, err := Moment(text, now); err != nil || got.UTC().Format(time.DateTime) != want {
			t.Errorf("%s is %v, %v; want %s UTC", text, got.UTC(), err, want)
		}
	}
	if got, err := Moment("01/02/2026", now); err == nil {
		t.Errorf("a date that can be read two ways is %v", got)
	}
}

func TestOnlyTheNeededKeysMustBeSound(t *testing.T) {
	const text = "realm: r\nusers: [{\nadmin:\n  listen: a\n\n# why\n  tls: {cert: c}\ngroups: '\xe9\nstate_dir: s"
	for _, text := range []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")} {
		if s, err := parseSite([]byte(text)); err != nil || s.Realm+s.Admin.Listen+s.Admin.TLS.Cert+s.StateDir != "racs" {
			t.Errorf("%q gives %+v, %v", text, s, err)
		}
	}
	for _, text := range []string{"id,password\n", "realm: r\nadmin: {listen: 'a"} {
		if s, err := parseSite([]byte(text)); err == nil {
			t.Errorf("%q gives %+v", text, s)
		}
	}
}
