package primary

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/primary/nearby"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// policy hides one user, and formats with a body of the given size, if any.
type policy struct {
	hidden mc.UserID
	size   int
}

func (p policy) Has(plugins.Hook) bool { return p.hidden != "" }

func (p policy) Subscribe(r *plugins.SubscribeRequest) (d plugins.Decision) {
	if r.User.ID == p.hidden {
		d.Verdict = plugins.Deny
	}
	return d
}

func (p policy) Format(*plugins.FormatRequest) (d plugins.FormatDecision) {
	if p.size > 0 {
		d.Verdict, d.ContentType, d.Body = plugins.Formatted, "text/plain", make([]byte, p.size)
	}
	return d
}

func serverWith(p policy) *Server {
	return New(Options{Policy: p, Logger: slog.New(slog.DiscardHandler)})
}

func systemWith(users int, groups ...mc.GroupID) *nearby.System {
	s := &nearby.System{Server: "sip:iops@x", Places: []body.Location{{}}, Groups: groups, There: map[mc.UserID]mc.ServiceID{}}
	for i := range users {
		s.There[dt.User(i)] = dt.Voice(i).ID
	}
	return s
}

func TestWhoMayKnowOfWhom(t *testing.T) {
	d := dt.New(7, func(users []directory.User, _ []directory.Group) {
		users[2].Groups = []mc.GroupID{dt.EMS, dt.Text}
		users[3].Handset.Availability.Withheld = true
		users[4].Handset.Availability.Only = []mc.ServiceID{dt.Voice(0).ID}
		users[6].Groups = nil
	})
	for _, c := range []struct {
		to     int
		groups []mc.GroupID
		want   string
	}{
		{0, []mc.GroupID{dt.Fire}, "[fire] [unit1 unit4]"},
		{1, []mc.GroupID{dt.Fire, dt.EMS}, "[fire ems] [unit0 unit2]"},
		{2, []mc.GroupID{dt.Fire}, "[] []"},
		{2, nil, "[] [unit0 unit1]"},
		{6, nil, "[] []"},
	} {
		groups, users := serverWith(policy{hidden: dt.User(5)}).visible(d, &d.Users[c.to], systemWith(7, c.groups...))
		if got := strings.NewReplacer("sip:", "", "@x", "").Replace(fmt.Sprint(groups, users)); got != c.want {
			t.Errorf("unit%d, of %v: told %s, want %s", c.to, c.groups, got, c.want)
		}
	}
}

func TestWhatNoDatagramHoldsIsCutAndSaysSo(t *testing.T) {
	d := dt.New(3001)
	for _, p := range []policy{{}, {size: 1 << 20}} {
		m := serverWith(p).compose(d, &d.Users[3000], nearby.Notice{About: systemWith(3000, dt.Fire)})
		var n body.IOPSNotification
		if err := body.Unmarshal(m.content, &n); err != nil || len(m.content) > largeBody || n.Omitted != 1500 || len(n.Users) != 1500 || m.omitted != 1500 {
			t.Errorf("%d bytes, with %d users and %d omitted: %v", len(m.content), len(n.Users), n.Omitted, err)
		}
	}
}
