package bridge

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxTexts     = 100
	maxTextBytes = 64 << 10 // of all that are kept, though the newest always is
	maxTyped     = 1000     // characters of one that is sent
)

// MessageID is a message's UUID.
type MessageID string

// Text is a message that the user has sent or received.
type Text struct {
	ID       MessageID `json:"id"`
	Revision int       `json:"revision"`
	Channel  ChannelID `json:"channel"`
	Name     string    `json:"name"`          // of the channel
	From     string    `json:"from,omitzero"` // unless it is the user's own
	Text     string    `json:"text"`
	AgeMS    int64     `json:"age_ms"` // so that no clocks need agree

	Status    client.MessageStatus `json:"status,omitzero"` // of the user's own
	Delivered int                  `json:"delivered,omitzero"`

	WantsAcknowledgement bool `json:"wants_acknowledgement,omitzero"`
}

type keptText struct {
	at       time.Time
	message  client.Message // without its payloads
	from     string
	text     string
	revision int

	status    client.MessageStatus
	delivered int
	taker     *Bridge // whose handset took it, and can send its read report
}

// Texts are a device's latest messages, and its all-call. They outlast a bridge, so what came while the page was away is not lost.
// The zero value is ready.
type Texts struct {
	// The handset locks this while it holds its own lock, so the handset is never called under it.
	mu        sync.Mutex
	kept      []*keptText
	revision  int
	confirmed int // the page has all up to this revision
	allCall   *allCall
}

func (t *Texts) add(k *keptText) {
	t.mu.Lock()
	defer t.mu.Unlock()
	k.at, k.text, k.message.Payloads = time.Now(), describe(k.message), nil
	t.kept = append(t.kept, k)
	t.touch(k)
	size := 0
	for i, k := range slices.Backward(t.kept) {
		if size += len(k.text); i < len(t.kept)-1 && (size > maxTextBytes || len(t.kept)-i > maxTexts) {
			t.kept = slices.Delete(t.kept, 0, i+1)
			break
		}
	}
}

func (t *Texts) touch(k *keptText) {
	t.revision++
	k.revision = t.revision
}

func (t *Texts) find(id MessageID) *keptText {
	if i := slices.IndexFunc(t.kept, func(k *keptText) bool { return MessageID(k.message.ID.String()) == id }); i >= 0 {
		return t.kept[i]
	}
	return nil
}

func (t *Texts) confirm(revision int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.confirmed = min(revision, t.revision)
}

// Rest forgets what the page has and no longer needs the gateway for. Call it when a bridge has ended.
func (t *Texts) Rest() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.kept = slices.DeleteFunc(t.kept, func(k *keptText) bool {
		k.taker = nil
		return k.revision <= t.confirmed && !k.message.WantRead
	})
}

// describe returns the text of a message, and names what else it holds.
func describe(m client.Message) string {
	lines := []string{m.Text()}
	for _, p := range m.Payloads {
		if at := p.Location(); at != nil {
			lines = append(lines, fmt.Sprintf("Location: %.5f, %.5f", at.Lat, at.Lon))
		} else if (client.Message{Payloads: []client.Payload{p}}).Text() == "" && len(p.Data) > 0 {
			lines = append(lines, fmt.Sprintf("(%d bytes of data, which this radio cannot show)", len(p.Data)))
		}
	}
	return strings.TrimSpace(strings.Join(lines, "\n"))
}

// accept keeps each message for the page. While that is away, the sender is told that it was not delivered, since it may never be.
func (b *Bridge) accept(m client.Message) bool {
	if m.Application != "" {
		return false
	}
	k := &keptText{message: m, from: b.nameOf(mc.MCData, m.From)}
	if !b.away.Load() {
		k.taker = b
	}
	taken := k.taker != nil
	b.texts.add(k)
	b.texts.noteReply(m)
	return taken
}

// Texts returns those that have changed since a revision, in the order of their changes.
func (b *Bridge) Texts(after int) (changed []Text) {
	var kept []keptText
	b.texts.mu.Lock()
	for _, k := range b.texts.kept {
		if k.revision > after {
			kept = append(kept, *k)
		}
	}
	b.texts.mu.Unlock()
	slices.SortFunc(kept, func(a, b keptText) int { return a.revision - b.revision })
	for _, k := range kept {
		cfg, channel := b.client.Config(), b.channelOf(mc.MCData, k.message.To)
		if k.from != "" && k.message.To.Group == "" {
			channel = ChannelID("@" + k.from)
		}
		changed = append(changed, Text{
			ID: MessageID(k.message.ID.String()), Revision: k.revision, Channel: channel, Name: title(&cfg, channel), From: k.from, Text: k.text,
			AgeMS: time.Since(k.at).Milliseconds(), Status: k.status, Delivered: k.delivered, WantsAcknowledgement: k.message.WantRead,
		})
	}
	return changed
}

func checkTyped(text string, most int) error {
	if n := utf8.RuneCountInString(text); n > most || strings.TrimSpace(text) == "" {
		return fmt.Errorf("a text has 1 to %d characters, and this has %d", most, n)
	}
	return nil
}

func (b *Bridge) sendText(to ChannelID, text string) error {
	if err := checkTyped(text, maxTyped); err != nil {
		return err
	}
	sent, err := b.client.Send(client.Message{To: b.target(mc.MCData, to), Payloads: client.Text(text), WantDelivery: true})
	if err == nil {
		b.texts.add(&keptText{message: sent, status: client.Sent})
	}
	return err
}

func (b *Bridge) onReport(r client.MessageReport) {
	if b.texts.noteReport(r) {
		b.inBackground(func() { _ = b.client.Unsubscribe(b.life, mc.MCData, r.To) }) // an all-call may be to more than a handset can watch
	}
	b.texts.mu.Lock()
	defer b.texts.mu.Unlock()
	if k := b.texts.find(MessageID(r.ID.String())); k != nil {
		if r.Status == client.Delivered {
			k.delivered++
		}
		k.status = later(k.status, r.Status)
		b.texts.touch(k)
	}
}

// later returns the status that tells more. In a group, one member's delivery does not hide that another refused it.
func later(old, next client.MessageStatus) client.MessageStatus {
	rank := func(s client.MessageStatus) int {
		switch s {
		case "", client.Held, client.Sent, client.Taken:
			return 0
		case client.Delivered:
			return 1
		default:
			return 2
		}
	}
	if rank(next) < rank(old) {
		return old
	}
	return next
}

// acknowledge sends the read report that a text asked for. If this handset never took the text, it answers in words.
func (b *Bridge) acknowledge(id MessageID) error {
	b.texts.mu.Lock()
	k := b.texts.find(id)
	if k == nil {
		b.texts.mu.Unlock()
		return errors.New("the gateway no longer has this text, so answer it with one of your own")
	}
	before := *k
	b.texts.mu.Unlock()

	var err error
	if m := before.message; before.taker == b {
		err = b.client.MarkRead(m.ID)
	} else if m.WantRead {
		_, err = b.client.Send(client.Message{To: client.User(m.From), Conversation: m.Conversation, InReplyTo: m.ID, Payloads: client.Text("Acknowledged")})
	}
	if err == nil {
		b.texts.mu.Lock()
		defer b.texts.mu.Unlock()
		k.message.WantRead = false
		b.texts.touch(k)
	}
	return err
}
