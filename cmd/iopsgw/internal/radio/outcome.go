package radio

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/sdk/client"
)

const (
	maxToldFailures = 10              // of messages; the rest are only counted
	linkVerdict     = 3 * time.Second // how long after a burst the library may find that it was not heard
)

// outcome follows a script's events, so that it cannot end in success while something that it sent has not got through.
type outcome struct {
	emergencies map[[2]string]Event // by user and target: the presses and cancellations that have not succeeded
	messages    []string            // why each failed
	more        int

	link, lost string // why nothing gets through now
	talking    bool
	burst      string    // why the burst that is going on does not get through
	voice      string    // why the last one did not
	voiceEnded time.Time // of the last one
}

func newOutcome() *outcome { return &outcome{emergencies: map[[2]string]Event{}} }

func (o *outcome) add(e Event) {
	switch e.Name {
	case "emergency":
		o.addEmergency(e)
	case "report":
		o.addReport(e)
	case "link":
		if o.link = e.Get("reason"); o.link != "" && !o.talking && e.At.Sub(o.voiceEnded) < linkVerdict {
			o.voice = o.link
		}
	case "lost", "discovered":
		if e.Get("service") == "mcptt" {
			o.lost = e.Get("reason")
		}
	case "pressed":
		o.talking, o.burst = true, ""
	case "released":
		if o.talking = false; e.Get("packets") != "0" {
			o.voice, o.voiceEnded = o.burst, e.At
		}
	}
	for _, problem := range []string{o.link, o.lost} {
		if o.talking && problem != "" {
			o.burst = problem
		}
	}
}

func (o *outcome) addEmergency(e Event) {
	key, state := [2]string{e.Get("user"), e.Get("target")}, client.EmergencyState(e.Get("state"))
	switch before := o.emergencies[key]; {
	case state == client.EmergencyEnded:
		delete(o.emergencies, key)
	case e.Is("cancelling"), before.Is("cancelling"), state == client.EmergencyPending, state == client.EmergencyRefused:
		o.emergencies[key] = e
	case before.Get("state") == string(client.EmergencyPending), before.Get("state") == string(client.EmergencyRefused):
		delete(o.emergencies, key) // a refused cancellation stays, whatever news follows
	}
}

func (o *outcome) addReport(e Event) {
	switch text := fmt.Sprintf("message %s to %s: %s", e.Get("id"), e.Get("target"), failure(e)); {
	case failure(e) == "", slices.Contains(o.messages, text):
	case len(o.messages) < maxToldFailures:
		o.messages = append(o.messages, text)
	default:
		o.more++
	}
}

// failure says what has gone wrong with a message, if a report means that something has.
func failure(report Event) string {
	switch status := client.MessageStatus(report.Get("status")); status {
	case client.Held, client.Sent, client.Taken, client.Delivered, client.Read:
		return ""
	case client.Unconfirmed:
		return "NOT confirmed by every recipient"
	default:
		return "NOT delivered: " + string(status)
	}
}

// err is for when the radio has been closed, and no more events can come.
func (o *outcome) err() error {
	var faults []string
	for e := range maps.Values(o.emergencies) {
		what, reason := "the emergency of "+e.Get("user")+" with "+e.Get("target"), prefixed(": ", e.Get("reason"))
		switch state := client.EmergencyState(e.Get("state")); {
		case e.Is("cancelling"):
			faults = append(faults, "the gateway has NOT confirmed the cancellation of "+what)
		case state == client.EmergencyPending:
			faults = append(faults, "the gateway has NOT confirmed "+what+reason)
		case state == client.EmergencyRefused:
			faults = append(faults, what+" was REFUSED"+reason)
		case reason != "":
			faults = append(faults, what+" was NOT cancelled"+reason)
		}
	}
	slices.Sort(faults)
	if faults = append(faults, o.messages...); o.more > 0 {
		faults = append(faults, fmt.Sprintf("and %d more reports of failed messages", o.more))
	}
	if o.voice != "" {
		faults = append(faults, "the last burst of voice did NOT get through: "+o.voice)
	}
	if faults == nil {
		return nil
	}
	for i := range faults {
		faults[i] = Printable(faults[i])
	}
	return errors.New(strings.Join(faults, "\n"))
}
