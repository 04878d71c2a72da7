package emergencyctl_test

import (
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client/internal/emergencyctl"
)

var (
	fire        = body.EmergencyTarget{Group: "fire"}
	own, others = emergencyctl.Key{User: "me", EmergencyTarget: fire}, emergencyctl.Key{User: "other", EmergencyTarget: fire}
)

type handset struct {
	*emergencyctl.Machine
	t   *testing.T
	now time.Time
}

func newHandset(t *testing.T) *handset { return &handset{emergencyctl.New("me"), t, time.Unix(1e9, 0)} }

func state(k emergencyctl.Key, press body.Press, version uint64, status body.Status) body.EmergencyState {
	return body.EmergencyState{User: k.User, EmergencyTarget: k.EmergencyTarget, Press: press, Number: 1, Version: version, Status: status}
}

func (h *handset) told(run string, s body.EmergencyState) {
	h.Notified(h.now, &body.EmergencyNotify{Run: run, Emergencies: []body.EmergencyState{s}})
}

func (h *handset) answer(q *body.EmergencyRequest, run string, s body.EmergencyState) {
	h.Answered(h.now, q, &body.EmergencyResponse{Status: body.Success, Run: run, Emergency: &s})
}

// sends checks that the next request leaves after a wait.
func (h *handset) sends(action body.EmergencyAction, press body.Press, wait time.Duration) *body.EmergencyRequest {
	h.t.Helper()
	start, sent := h.now, h.Drain().Send
	if sent == nil && !h.Next().IsZero() {
		h.now = h.Next()
		h.Tick(h.now)
		sent = h.Drain().Send
	}
	if len(sent) != 1 || sent[0].Action != action || sent[0].Press != press || h.now.Sub(start) != wait {
		h.t.Fatalf("sent %+v after %v, want to %s %s after %v", sent, h.now.Sub(start), action, press, wait)
	}
	return sent[0]
}

func (h *handset) shows(k emergencyctl.Key, want emergencyctl.State) {
	h.t.Helper()
	if v := h.View(k); v.State != want {
		h.t.Errorf("the view is %+v, want state %d", v, want)
	}
}

func (h *handset) confirmed() {
	h.t.Helper()
	h.Raise(h.now, fire, "a", true, nil)
	h.answer(h.sends(body.Raise, "a", 0), "first", state(own, "a", 5, body.Open))
	h.shows(own, emergencyctl.Confirmed)
}

func TestAPressIsRepeatedForAsLongAsItTakes(t *testing.T) {
	h := newHandset(t)
	h.Raise(h.now, fire, "a", false, nil)
	q := h.sends(body.Raise, "a", 0)
	for range 5 * 3600 {
		h.sends(body.Raise, "a", 200*time.Millisecond)
	}
	h.shows(own, emergencyctl.Pending)
	h.Answered(h.now, q, &body.EmergencyResponse{Status: body.Failure, Reason: "barred"})
	if v := h.View(own); v.State != emergencyctl.Refused || v.Reason != "barred" || !h.Next().IsZero() {
		t.Errorf("after a refusal: %+v", v)
	}
}

func TestAGatewayThatHasForgottenIsToldAgain(t *testing.T) {
	h := newHandset(t)
	h.confirmed()
	again := h.sends(body.Raise, "a", 5*time.Second)
	if h.answer(again, "second", state(own, "a", 1, body.Open)); again.Upgrade {
		t.Error("an emergency that was allowed could now be refused as an upgrade")
	}

	h.told("third", state(own, "an earlier press", 1, body.Cleared)) // its disk missed this one
	h.shows(own, emergencyctl.Confirmed)
	h.answer(h.sends(body.Raise, "a", 5*time.Second), "third", state(own, "a", 2, body.Open))

	h.Cancel(h.now, own)
	q := h.sends(body.Cancel, "a", 0)
	h.shows(own, emergencyctl.Confirmed)
	h.answer(q, "third", state(own, "a", 3, body.Cleared))
	h.shows(own, emergencyctl.Ended)
	h.told("fourth", state(own, "a", 2, body.Open)) // its disk missed the cancellation
	h.sends(body.Cancel, "a", 0)
}

func TestAnAnswerToAnEarlierRequestChangesNothing(t *testing.T) {
	h := newHandset(t)
	h.confirmed()
	h.Cancel(h.now, own)
	q := h.sends(body.Cancel, "a", 0)
	h.Raise(h.now, fire, "b", false, nil)
	h.answer(q, "first", state(own, "a", 6, body.Cleared))
	h.told("first", state(own, "a", 6, body.Cleared))
	h.shows(own, emergencyctl.Pending)
	h.sends(body.Raise, "b", 0)
}

func TestNoticesMayOvertakeEachOther(t *testing.T) {
	h := newHandset(t)
	h.told("first", state(others, "a", 2, body.Cleared))
	h.told("first", state(others, "a", 1, body.Open))
	if changes := h.Drain().Changes; changes != nil {
		t.Errorf("an emergency that came and went unseen gave %+v", changes)
	}
	h.told("first", state(others, "b", 4, body.Acknowledged))
	h.told("first", state(others, "b", 3, body.Open))
	h.shows(others, emergencyctl.Acknowledged)
}

func TestANewPressIsNewsThoughTheEndOfTheLastWasMissed(t *testing.T) {
	h := newHandset(t)
	h.told("first", state(others, "the gateway's name", 1, body.Open))
	h.confirmed()
	h.Drain()
	h.now = h.now.Add(time.Minute)
	if h.told("first", state(others, "a", 6, body.Open)); h.Drain().Changes != nil {
		t.Error("the owner's name for the same press is news")
	}
	again := state(others, "b", 8, body.Open)
	again.Number++
	h.told("first", again)
	if changes := h.Drain().Changes; len(changes) != 1 || !changes[0].After.Pressed.Equal(h.now) || slices.Collect(h.Open)[1].Key != others {
		t.Errorf("the new press gave %+v", changes)
	}
}

func TestTheRefusalOfACancellationStaysOnShow(t *testing.T) {
	h := newHandset(t)
	h.told("first", state(others, "a", 1, body.Open))
	h.Cancel(h.now, others)
	h.Answered(h.now, h.sends(body.Cancel, "a", 0), &body.EmergencyResponse{Status: body.Failure, Reason: "not yours"})
	h.told("first", state(others, "a", 2, body.Acknowledged))
	if v := h.View(others); v.State != emergencyctl.Acknowledged || v.Cancelling || v.Reason != "not yours" {
		t.Errorf("the view is %+v", v)
	}
}
