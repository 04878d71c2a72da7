package bridge

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxRecipients = 4000 // a handset remembers 4,096 messages that it has sent
	maxCopies     = 8
	maxAllCall    = 300 // characters

	// Each message leaves five times. This pace keeps them within a sender's default rate.
	allCallPace = 40 * time.Millisecond
)

// allCall is one text to everybody present. Each is sent a message of their own that asks for a read
// report, so the agencies' policies apply as to any other, and every make of handset can answer.
type allCall struct {
	text       string
	at         time.Time
	recipients map[mc.UserID]*recipient
	byMessage  map[client.MessageID]*recipient
	sending    bool
}

type recipient struct {
	id           mc.ServiceID // empty if they are not present for texts
	status       client.MessageStatus
	acknowledged bool
	messages     []client.MessageID // the latest copies, any of which they may acknowledge
}

// The statuses that an all-call has besides a message's.
const (
	notSentYet  client.MessageStatus = "not sent yet"
	takesNoText client.MessageStatus = "takes no texts"
)

// AllCall sends a text to everybody present. With again, it repeats the last one to those who have not acknowledged it.
func (b *Bridge) AllCall(text string, again bool) error {
	cfg := b.client.Config()
	if cfg.MCDataID == "" {
		return fmt.Errorf("%s has no mcdata_id, and so cannot send texts", cfg.ID)
	}
	var call *allCall
	if !again {
		if err := checkTyped(text, maxAllCall); err != nil {
			return err
		}
		call = &allCall{text: text, at: time.Now(), recipients: map[mc.UserID]*recipient{}, byMessage: map[client.MessageID]*recipient{}}
		for _, p := range b.site.Present(0) {
			r := cmp.Or(call.recipients[p.User.ID], &recipient{status: takesNoText})
			if call.recipients[p.User.ID] = r; p.Service == mc.MCData {
				r.id, r.status = p.ID, notSentYet
			}
		}
		if delete(call.recipients, cfg.ID); len(call.recipients) > maxRecipients {
			return fmt.Errorf("%d are present, and an all-call reaches at most %d: text their groups", len(call.recipients), maxRecipients)
		}
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	t := b.texts
	t.mu.Lock()
	defer t.mu.Unlock()
	if call = cmp.Or(call, t.allCall); call == nil {
		return errors.New("there is no all-call to repeat")
	} else if call.sending {
		return errors.New("the all-call is still being sent")
	}
	t.allCall, call.sending = call, b.life.Err() == nil
	b.inBackground(func() { b.sendAllCall(call) })
	return nil
}

func (b *Bridge) sendAllCall(call *allCall) {
	t, pace := b.texts, time.NewTicker(allCallPace)
	defer pace.Stop()
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		call.sending = false
	}()
	for left := slices.Sorted(maps.Keys(call.recipients)); len(left) > 0 && b.life.Err() == nil; <-pace.C {
		if b.sendTo(call, call.recipients[left[0]]) {
			left = left[1:]
		}
	}
}

// sendTo reports whether there is nothing more to send to a recipient. It holds b.mu, so no report can overtake it.
func (b *Bridge) sendTo(call *allCall, r *recipient) (done bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	t := b.texts
	t.mu.Lock()
	skip := r.id == "" || r.acknowledged || t.allCall != call
	t.mu.Unlock()
	if skip {
		return true
	}
	sent, err := b.client.Send(client.Message{To: client.User(r.id), Payloads: client.Text(call.text), WantDelivery: true, WantRead: true})
	if errors.Is(err, client.ErrBacklog) {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if r.status = client.Failed; err == nil {
		r.status, r.messages, call.byMessage[sent.ID] = client.Sent, append(r.messages, sent.ID), r
	}
	if len(r.messages) > maxCopies {
		delete(call.byMessage, r.messages[0])
		r.messages = r.messages[1:]
	}
	return true
}

// noteReport reports whether a message of the all-call has just reached its recipient.
func (t *Texts) noteReport(report client.MessageReport) (arrived bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.allCall == nil || t.allCall.byMessage[report.ID] == nil {
		return false
	}
	r := t.allCall.byMessage[report.ID]
	r.status = later(r.status, report.Status)
	r.acknowledged = r.acknowledged || report.Status == client.Read
	return report.Status == client.Delivered
}

// noteReply takes an answer in words for an acknowledgement too.
func (t *Texts) noteReply(m client.Message) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.allCall != nil {
		if r := t.allCall.byMessage[m.InReplyTo]; r != nil && r.id == m.From {
			r.acknowledged = true
		}
	}
}

// AllCall returns how the last all-call stands, if there has been one.
func (t *Texts) AllCall() (shown api.AllCall, found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	call := t.allCall
	if call == nil {
		return shown, false
	}
	shown = api.AllCall{Text: call.text, SentAt: call.at, Sending: call.sending, Acknowledged: []mc.UserID{}, Missing: []api.Unacknowledged{}}
	for _, user := range slices.Sorted(maps.Keys(call.recipients)) {
		if r := call.recipients[user]; r.acknowledged {
			shown.Acknowledged = append(shown.Acknowledged, user)
		} else {
			shown.Missing = append(shown.Missing, api.Unacknowledged{User: user, Status: string(r.status)})
		}
	}
	return shown, true
}
