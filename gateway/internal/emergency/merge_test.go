package emergency

import (
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/body"
)

func TestTwoMachinesAgreeOnAnEmergency(t *testing.T) {
	seen, done := &Action{Operator: "a"}, &Action{Operator: "b"}
	here, there := &body.Position{Lat: 1}, &body.Position{Lat: 2}
	first := []body.Press{"p"}
	for name, c := range map[string]struct{ a, b, want Record }{
		"cleared on one":           {Record{Press: "p"}, Record{Press: "p", Cleared: done}, Record{Press: "p", Cleared: done}},
		"each has a part":          {Record{Press: "p", Acknowledged: seen}, Record{Press: "p", Location: here}, Record{Press: "p", Acknowledged: seen, Location: here}},
		"moved":                    {Record{Press: "p", Location: here, Version: 9}, Record{Press: "p", Location: there, Moves: 1}, Record{Press: "p", Location: there}},
		"named since":              {Record{Alias: "x"}, Record{Alias: "x", Press: "p", Cleared: done}, Record{Press: "p", Cleared: done}},
		"raised again":             {Record{Press: "p", Cleared: done, Version: 9}, Record{Press: "a", Earlier: first}, Record{Press: "a"}},
		"raised again and cleared": {Record{Press: "p", Version: 9}, Record{Press: "a", Earlier: first, Cleared: done}, Record{Press: "a", Cleared: done}},
		"apart, and one is open":   {Record{Press: "a"}, Record{Press: "z", Number: 5, Cleared: done}, Record{Press: "a"}},
		"apart, and one is unseen": {Record{Press: "a"}, Record{Press: "z", Acknowledged: seen}, Record{Press: "a"}},
		"apart, and alike":         {Record{Press: "a"}, Record{Press: "z"}, Record{Press: "z"}},
	} {
		key := Key{Owner: "sip:engine1@x", Group: "sip:fire@x"}
		var tables [2]*Table
		for i, r := range []*Record{&c.a, &c.b} {
			r.Key, r.User = key, "engine1"
			tables[i] = NewTable(func(time.Time) {})
			tables[i].Restore([]*Record{r})
		}
		exchange := func() (changes int) {
			a, b := tables[0].Records(), tables[1].Records()
			tables[0].Merge(time.Time{}, b)
			tables[1].Merge(time.Time{}, a)
			return len(tables[0].Changes()) + len(tables[1].Changes())
		}
		if exchange(); exchange() != 0 {
			t.Errorf("%s: the tables go on changing", name)
		}
		for i, table := range tables {
			got, want := table.Record(key), c.want
			if got.Press != want.Press || got.Cleared != want.Cleared || got.Acknowledged != want.Acknowledged || got.Location != want.Location || table.Has("engine1") != want.Open() {
				t.Errorf("%s: table %d has %+v", name, i, got)
			}
		}
	}
}
