package bridge

import (
	"errors"
	"fmt"
	"slices"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const maxCommands = 64 // whose IDs are remembered

// CommandID is the page's name for a command. It repeats the command until it has an answer, and the repeats do nothing.
type CommandID string

// Verb is what a command does.
type Verb string

// The verbs.
const (
	Call        Verb = "call"
	Answer      Verb = "answer"
	Hangup      Verb = "hangup"
	SendText    Verb = "text"
	Acknowledge Verb = "acknowledge" // a text
	Raise       Verb = "raise"       // an emergency
	Cancel      Verb = "cancel"
)

// Command is something that the user does once.
type Command struct {
	ID       CommandID     `json:"id"`
	Verb     Verb          `json:"verb"`
	To       ChannelID     `json:"to"`
	Text     string        `json:"text"`     // to send
	Message  MessageID     `json:"message"`  // to acknowledge
	Location *api.Location `json:"location"` // of an emergency
	User     string        `json:"user"`     // whose emergency is cancelled, if it is another's
}

// Do runs a command. What follows from it shows in the State.
func (b *Bridge) Do(c Command) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if c.ID == "" || len(c.ID) > 64 {
		return errors.New("a command needs an id of up to 64 characters")
	}
	if slices.Contains(b.commands, c.ID) {
		return nil
	}
	if err := b.do(c); err != nil {
		return err
	}
	b.commands = append(b.commands[max(0, len(b.commands)+1-maxCommands):], c.ID)
	b.changed()
	return nil
}

func (b *Bridge) do(c Command) error {
	to := b.target(mc.MCPTT, c.To)
	switch c.Verb {
	case Call:
		b.inBackground(func() {
			_, err := b.client.Call(b.life, to, client.CallOptions{Listen: true})
			if _, hasEvent := errors.AsType[client.EndReason](err); err != nil && (!hasEvent || errors.Is(err, client.Busy)) {
				b.Notify(fmt.Sprintf("The call failed: %v.", err))
			}
		})
		return nil
	case Answer:
		return b.client.Answer(to)
	case Hangup:
		return b.client.Hangup(to)
	case SendText:
		return b.sendText(c.To, c.Text)
	case Acknowledge:
		return b.acknowledge(c.Message)
	case Raise:
		return b.raise(c.ID, to, (*client.Location)(c.Location)) // with no channel, the handset chooses the group
	case Cancel:
		var whose mc.ServiceID
		if c.User != "" {
			whose = b.target(mc.MCPTT, ChannelID("@"+c.User)).User
		} else if b.refused != nil && b.refused.Target == to {
			b.refused = nil
			return nil
		}
		return b.client.CancelEmergency(to, whose)
	}
	return fmt.Errorf("there is no command %.40q", c.Verb)
}

func (b *Bridge) raise(id CommandID, to client.Target, at *client.Location) error {
	if at != nil {
		if _, err := at.Payload(); err != nil {
			at = nil // the emergency stands without it
		}
	}
	takesNone := func(g client.GroupConfig) bool {
		return g.ID == to.Group && g.EmergencyCalls != nil && !*g.EmergencyCalls
	}
	if slices.ContainsFunc(b.client.Config().Groups, takesNone) {
		to = client.Target{} // the handset chooses the first group that does
	}
	err := b.client.RaiseEmergency(to, at)
	if err == nil {
		b.raised, b.refused = id, nil
	}
	return err
}
