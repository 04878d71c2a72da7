package radio

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gdamore/tcell/v2"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

var (
	fire   = client.Group("sip:fire@r")
	onSite = client.Discovered{Service: mc.MCPTT}
)

func emergencyOf(user string, state client.EmergencyState, by, reason string) client.EmergencyChanged {
	return client.EmergencyChanged{Emergency: client.Emergency{User: mc.ServiceID("sip:" + user + "@r"), Target: fire, State: state, By: by, Reason: reason}}
}

// show gives the terminal the library's events, and returns the rows that are then above its log.
func show(t *testing.T, term *terminal, screen tcell.SimulationScreen, events ...client.Event) (top, log string) {
	t.Helper()
	for _, event := range events {
		for _, e := range term.radio.describe(event) {
			if err := pattern(t, e.String()).Check(); err != nil {
				t.Error(err)
			}
			term.apply(e)
		}
	}
	term.draw(time.Time{})
	top, log, _ = strings.Cut(textOf(screen), "─")
	return top, log
}

func TestTheScreenSaysHowThingsStand(t *testing.T) {
	term, screen := newTerminal(t)
	for _, c := range []struct {
		event     client.Event
		want, not string
	}{
		{emergencyOf("engine1", client.EmergencyPending, "", ""), "PENDING: your EMERGENCY in group fire has not reached", "CONFIRMED"},
		{onSite, "PENDING", "NO SERVICE"},
		{emergencyOf("engine1", client.EmergencyConfirmed, "", ""), "CONFIRMED by the site", "PENDING"},
		{emergencyOf("engine1", client.EmergencyAcknowledged, "night", ""), "ACKNOWLEDGED by night", "CONFIRMED"},
		{emergencyOf("engine1", client.EmergencyEnded, "night", "safe"), "Space talks", "EMERGENCY"},
		{emergencyOf("engine1", client.EmergencyRefused, "", "not a member"), "REFUSED: your EMERGENCY in group fire: not a member", "PENDING"},
		{emergencyOf("engine2", client.EmergencyConfirmed, "", ""), "EMERGENCY engine2 in group fire (0:00)", "in call"},
		{client.FloorChanged{Target: fire, Floor: client.Floor{State: client.FloorGranted}}, "TALK NOW", "NOT GETTING"},
		{client.LinkChanged{Problem: client.ErrNoAnswer}, "NOT GETTING THROUGH: the gateway does not answer", "TALK NOW"},
		{client.LinkChanged{Problem: fmt.Errorf("%w: over-rate", client.ErrDropped)}, "voice: over-rate", "TALK NOW"},
		{client.LinkChanged{}, "TALK NOW", "NOT GETTING"},
		{client.Lost{Service: mc.MCPTT, Cause: fmt.Errorf("%w: barred", client.ErrNotAuthorised)}, "NO SERVICE: not authorised: barred", "TALK NOW"},
	} {
		if top, _ := show(t, term, screen, c.event); !strings.Contains(top, c.want) || strings.Contains(top, c.not) {
			t.Errorf("after %+v: %q", c.event, strings.Join(strings.Fields(top), " "))
		}
	}
}

func TestManyRaisersAreNamedOrCounted(t *testing.T) {
	term, screen := newTerminal(t)
	for i := range 20 {
		show(t, term, screen, emergencyOf(fmt.Sprintf("crew%02d", i), client.EmergencyConfirmed, "", ""))
	}
	if top, _ := show(t, term, screen); strings.Count(top, "crew") != 20 {
		t.Errorf("on a whole screen: %q", top)
	}
	screen.SetSize(40, 3)
	top, _ := show(t, term, screen, emergencyOf("engine1", client.EmergencyPending, "", ""))
	if !strings.Contains(top, "PENDING") || !strings.Contains(top, "EMERGENCY crew00, crew01, crew02 +17") {
		t.Errorf("on a small screen: %q", top)
	}
}

func TestTheCancelKeySaysWhose(t *testing.T) {
	term, screen := newTerminal(t)
	for _, c := range []struct {
		event client.Event
		want  string
	}{
		{onSite, "There is no emergency"},
		{emergencyOf("engine2", client.EmergencyConfirmed, "", ""), "cancels the emergency of engine2 in group fire"},
		{emergencyOf("engine3", client.EmergencyConfirmed, "", ""), "Say whose emergency, as in :cancel fire engine2"},
		{emergencyOf("engine1", client.EmergencyConfirmed, "", ""), "cancels your emergency in group fire"},
		{emergencyOf("engine1", client.EmergencyRefused, "", "no"), "hide the refused emergency"},
	} {
		show(t, term, screen, c.event)
		term.asked = 0
		term.onKey(tcell.NewEventKey(tcell.KeyRune, 'x', 0))
		if _, rest := show(t, term, screen); !strings.Contains(rest, c.want) {
			t.Errorf("after %+v the question is %q", c.event, term.cancelQuestion())
		}
	}
	term.onKey(tcell.NewEventKey(tcell.KeyRune, 'x', 0))
	if top, _ := show(t, term, screen); strings.Contains(top, "REFUSED") || !strings.Contains(top, "engine3") {
		t.Errorf("after the second stroke: %q", top)
	}
}

func TestWhatBecomesOfMessagesIsShown(t *testing.T) {
	for status, want := range map[client.MessageStatus]string{
		client.Taken: "Space talks", client.Failed: "NOT delivered: failed", client.Unconfirmed: "NOT confirmed by every recipient",
	} {
		term, screen := newTerminal(t)
		top, log := show(t, term, screen, onSite, client.MessageReport{To: fire, Status: status}, client.MessageUnreadable{To: fire, From: "sip:chief1@r"})
		if !strings.Contains(top, want) || !strings.Contains(log, "chief1 to fire: [a protected message") {
			t.Errorf("%s: %q", status, strings.Join(strings.Fields(top+log), " "))
		}
	}
}

func TestTheOutcomeOfAScript(t *testing.T) {
	const (
		burst  = "pressed; released packets=5; "
		silent = "link reason=silent; "
		own    = "emergency user=engine1 target=fire "
		other  = "emergency user=engine2 target=fire state=confirmed "
	)
	for events, want := range map[string]string{
		own + "state=pending": "NOT confirmed the emergency",
		own + "state=refused reason=no; " + own + "state=confirmed":               "",
		own + "state=confirmed cancelling=true":                                   "NOT confirmed the cancellation",
		other + "cancelling=true; " + other + "reason=no; " + other:               "NOT cancelled: no",
		other + "cancelling=true; emergency user=engine2 target=fire state=ended": "",
		"report status=sent; report status=unconfirmed":                           "NOT confirmed by every",
		strings.Repeat("report status=failed id=N; ", 12):                         "and 2 more",
		burst + silent + "link":                                                   "did NOT get through: silent",
		burst + "-; -; -; " + silent:                                              "",
		"pressed; " + silent + "link; released packets=5":                         "did NOT get through",
		"lost service=mcptt reason=gone; " + burst:                                "did NOT get through: gone",
		silent + burst + "link; " + burst:                                         "",
		silent + burst + "link; pressed; released packets=0":                      "did NOT get through",
	} {
		o := newOutcome()
		for i, text := range strings.Split(strings.TrimSuffix(events, "; "), "; ") { // one a second
			words := strings.Fields(strings.ReplaceAll(text, "=N", fmt.Sprint("=", i)))
			e := Event{At: time.Unix(int64(i), 0), Name: words[0]}
			for _, word := range words[1:] {
				key, value, _ := strings.Cut(word, "=")
				e.Fields = append(e.Fields, Field{key, value})
			}
			o.add(e)
		}
		if err := o.err(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", events, err, want)
		}
	}
}
