package client

import (
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestOverflowDropsVoiceFirstAndMessagesLast(t *testing.T) {
	message := func(n byte) Event { return MessageReceived{Message: Message{ID: MessageID{n}}} }
	for name, c := range map[string]struct{ push, want []Event }{
		"voice": {
			[]Event{CallStarted{}, Voice{Sequence: 1}, Voice{Sequence: 2}, CallEnded{}},
			[]Event{Overflow{Voice: 1}, CallStarted{}, Voice{Sequence: 2}, CallEnded{}},
		},
		"others": {
			[]Event{message(1), CallStarted{}, CallEnded{}, message(2), Voice{}},
			[]Event{Overflow{Voice: 1, Others: 1}, message(1), CallEnded{}, message(2)},
		},
		"messages": {
			[]Event{message(1), message(2), message(3), message(4)},
			[]Event{Overflow{Others: 1}, message(2), message(3), message(4)},
		},
	} {
		client := &Client{queue: queue{limit: 3}}
		for _, event := range c.push {
			client.queue.push(event)
		}
		client.queue.close()
		if diff := cmp.Diff(c.want, slices.Collect(client.Events(t.Context()))); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}
