package radio

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"flag"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/sdk/client"
)

const messageUsage = "[--delivered] [--read] [--app NAME] [--location LAT,LON] [--hex OCTETS] TEXT"

func parseMessage(args []string, flags *flag.FlagSet) (m client.Message, err error) {
	flags.BoolVar(&m.WantDelivery, "delivered", false, "")
	flags.BoolVar(&m.WantRead, "read", false, "")
	flags.StringVar(&m.Application, "app", "", "")
	flags.Func("location", "", func(text string) error {
		l, err := parseLocation(text)
		if err != nil {
			return err
		}
		p, err := l.Payload()
		m.Payloads = append(m.Payloads, p)
		return err
	})
	flags.Func("hex", "", func(text string) error {
		data, err := hex.DecodeString(text)
		m.Payloads = append(m.Payloads, client.Payload{Type: client.ContentBinary, Data: data})
		return err
	})
	if err = flags.Parse(args); flags.NArg() > 0 {
		m.Payloads = slices.Concat(client.Text(strings.Join(flags.Args(), " ")), m.Payloads)
	}
	if len(m.Payloads) == 0 {
		err = cmp.Or(err, errors.New("the message is empty"))
	}
	return m, err
}

func parseSend(args []string, flags *flag.FlagSet) (action, error) {
	if len(args) == 0 {
		return nil, errUsage
	}
	m, err := parseMessage(args[1:], flags)
	return func(_ context.Context, r *Radio) error {
		m := m
		m.To = r.target(args[0])
		return r.send(m)
	}, err
}

func parseReply(args []string, flags *flag.FlagSet) (action, error) {
	m, err := parseMessage(args, flags)
	return func(_ context.Context, r *Radio) error {
		reply, err := r.replyToLast()
		if err != nil {
			return err
		}
		reply.Payloads, reply.WantDelivery, reply.WantRead, reply.Application = m.Payloads, m.WantDelivery, m.WantRead, m.Application
		return r.send(reply)
	}, err
}

// replyToLast returns an empty answer to the last message received.
func (r *Radio) replyToLast() (client.Message, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.received == nil {
		return client.Message{}, errors.New("there is no message to reply to")
	}
	return r.received.Reply(nil), nil
}

func (r *Radio) send(m client.Message) error {
	r.emitting.Lock() // so that no report comes before the message
	defer r.emitting.Unlock()
	sent, err := r.client.Send(m)
	if err == nil {
		r.onEvent(r.message(time.Now(), "sending", sent))
	}
	return err
}

// read says that the user has seen the messages so far.
func (r *Radio) read() (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, id := range r.unread {
		err = cmp.Or(err, r.client.MarkRead(id))
	}
	r.unread = nil
	return err
}
