package spare

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

type barred map[mc.UserID]bool

func (b barred) Barred() []mc.UserID { return slices.Collect(maps.Keys(b)) }
func (b barred) SetBarred(user mc.UserID, on bool) {
	if b[user] = on; !on {
		delete(b, user)
	}
}

// Each step is a machine, and what it does: + bars the user, - lifts the bar, < follows the other, ! restarts, and 0 gets a new disk.
func TestTwoMachinesAgreeOnABar(t *testing.T) {
	for steps, want := range map[string]bool{
		"a+":                   true,
		"a+ b< a-":             false,
		"a+ b< b-":             false,
		"a+ b< b- a! b!":       false, // the old machine comes back with its bar
		"a+ b< a- a< b<":       false, // the copy does not echo
		"a+ b< a- a+":          true,
		"a+ b< a0":             true,
		"a+ a- b+":             true,
		"a+ b+ a-":             true, // a lifts only the bar that it knows
		"a+ b+ a< a-":          false,
		"a+ b< b- b+ a- a! b!": true,
	} {
		type machine struct {
			barred
			*bars
			disk   *store.Store
			cursor uint64
		}
		fresh := func() *machine {
			m := &machine{barred: barred{}, disk: store.InMemory(slog.New(slog.DiscardHandler))}
			m.bars = newBars(m.barred, m.disk)
			return m
		}
		machines := [2]*machine{fresh(), fresh()}
		for step := range strings.FieldsSeq(steps + " a< b< a< b<") {
			i := step[0] - 'a'
			switch m, other := machines[i], machines[1-i]; step[1] {
			case '+', '-':
				m.SetBarred("engine1", step[1] == '+')
				m.refresh()
			case '!':
				m.bars, m.cursor, other.cursor = newBars(m.barred, m.disk), 0, 0
			case '0':
				machines[i], other.cursor = fresh(), 0
			case '<':
				var news []Bar
				news, m.cursor = other.changedAfter(m.cursor)
				audited := m.barred["engine1"]
				m.merge(news, func(_ mc.UserID, on bool) { audited = on })
				if audited != m.barred["engine1"] {
					t.Errorf("%s: a change was not audited", steps)
				}
			}
		}
		if a, b := machines[0].barred["engine1"], machines[1].barred["engine1"]; a != want || b != want {
			t.Errorf("%s: barred on a: %v, and on b: %v", steps, a, b)
		}
	}
}

func TestLiftedBarsAreBounded(t *testing.T) {
	users := barred{}
	b := newBars(users, nil)
	for i := range maxLifted + 10 {
		users[mc.UserID(fmt.Sprint(i))] = true
	}
	b.refresh()
	clear(users)
	b.refresh()
	if all, _ := b.changedAfter(0); len(all) != maxLifted {
		t.Errorf("%d are kept", len(all))
	}
}

func TestTroubleIsAWarningOnceItLasts(t *testing.T) {
	for want, c := range map[string]struct {
		active bool
		answer State
		err    error
	}{
		"":                      {true, State{}, nil},
		"both machines have":    {true, State{Active: true}, nil},
		"neither machine has":   {false, State{}, nil},
		"differ there: refused": {true, State{}, errors.New("refused")},
	} {
		start := time.Now()
		p := &Pair{active: c.active, other: netip.MustParseAddr("10.0.0.2"), peer: peer{heard: start, agreed: start}}
		for _, after := range []time.Duration{patience, patience + time.Second} {
			p.note(start.Add(after), c.answer, c.err)
			if got := p.problem(start.Add(after)); (got != "") != (after > patience && want != "") || got != "" && !strings.Contains(got, want) {
				t.Errorf("after %v, in place of %q: %q", after, want, got)
			}
		}
	}
}

func TestOnlyTheSameCertificateAndFormatAreFollowed(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.FormValue("after")) }))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	same, another := &server.TLS.Certificates[0], &tls.Certificate{Certificate: [][]byte{{1}}}
	for _, c := range []struct {
		own           *tls.Certificate
		answer, fault string
	}{
		{same, `{"version":1,"later":true}`, ""},
		{another, `{"version":1}`, "admin.tls.cert"},
		{same, `{"version":2}`, "format 2"},
		{same, `<html>`, "cannot be read"},
	} {
		_, err := fetch(t.Context(), api.NewClient(server.URL, "token", trustOnly(c.own)), c.answer)
		if (err == nil) != (c.fault == "") || err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("in place of %q: %v", c.fault, err)
		}
	}
}
