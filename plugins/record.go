package plugins

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"

	"example.com/iopsgw/plugins/internal/sandbox"
	"example.com/iopsgw/plugins/internal/wire"
)

const (
	recordVersion = 1

	// A record holds only the first recipients of a large group.
	maxLoggedRecipients     = 256
	maxLoggedRecipientBytes = 256 << 10

	maxLineSize = 16 << 20 // the longest request, with every byte escaped, and more
)

// A Record is one line of the decision log: one plugin's answer to the request as that plugin saw it.
type Record struct {
	Version int     `json:"version"`
	Plugin  string  `json:"plugin"`
	Hash    string  `json:"hash"`
	Request Request `json:"request"`
	Outcome         // never with a Body

	// Live is set only in the record of a shadow candidate that differed. It is what the running module said.
	Live *Outcome `json:"live,omitzero"`

	// PayloadSizes, those of the request's, is set when the payloads' data was left out of request and outcome alike.
	PayloadSizes []int `json:"payload_sizes,omitempty"`
	// Truncated says that the request is incomplete: it had too many recipients, or was too large altogether.
	Truncated bool `json:"truncated,omitzero"`
}

// An entry is a record as it is held in memory, which takes no allocation to make.
// Turning it into a Record is left to whoever reads it.
type entry struct {
	plugin, hash string
	hook         Hook
	request      []byte
	recipients   [][]byte
	outcome      Outcome
	shadow       bool
	live         Outcome
	sizes        []int
	truncated    bool
}

func (e *entry) code(c *wire.Codec) {
	n := c.Open(1)
	wire.Text(c, 1, &e.plugin)
	wire.Text(c, 2, &e.hash)
	wire.Int(c, 3, &e.hook)
	wire.Data(c, 4, &e.request)
	for i := 0; wire.More(c, 5, &e.recipients, i); i++ {
		wire.Data(c, 5, &e.recipients[i])
	}
	e.outcome.code(c, 6)
	if wire.Bool(c, 7, &e.shadow); e.shadow {
		e.live.code(c, 8)
	}
	wire.Ints(c, 9, &e.sizes)
	wire.Bool(c, 10, &e.truncated)
	c.Close(n)
}

func (o *Outcome) code(c *wire.Codec, tag byte) {
	n := c.Open(tag)
	wire.Int(c, 1, &o.Verdict)
	wire.Text(c, 2, &o.Reason)
	wire.Int(c, 3, &o.Fuel)
	codePayloads(c, 4, &o.Payloads)
	wire.Ints(c, 5, &o.Dropped)
	wire.Text(c, 6, &o.ContentType)
	wire.Time(c, 7, &o.AskAgain)
	wire.Optional(c, 8, &o.FloorPriority)
	wire.Int(c, 9, &o.TalkLimit)
	c.Close(n)
}

func (e *entry) addRecipients(recipients sandbox.Recipients) {
	size := 0
	for i := range recipients.Len() {
		record := recipients.Append(nil, i)
		if size += len(record); i == maxLoggedRecipients || size > maxLoggedRecipientBytes {
			e.truncated = true
			return
		}
		e.recipients = append(e.recipients, record)
	}
}

// redact takes what users wrote out of a content entry.
func (e *entry) redact() {
	r := decodeRequest(ContentHook, e.request).Content
	for _, p := range r.Payloads {
		e.sizes = append(e.sizes, len(p.Data))
	}
	for _, payloads := range []*[]Payload{&r.Payloads, &e.outcome.Payloads, &e.live.Payloads} {
		var types []Payload
		for _, p := range *payloads {
			types = append(types, Payload{Type: p.Type})
		}
		*payloads = types
	}
	var c wire.Codec
	r.code(&c)
	e.request = c.Bytes
}

func (e *entry) record() Record {
	r := Record{
		Version: recordVersion, Plugin: e.plugin, Hash: e.hash, Request: decodeRequest(e.hook, e.request),
		Outcome: e.outcome, PayloadSizes: e.sizes, Truncated: e.truncated,
	}
	for _, encoded := range e.recipients {
		var u User
		u.fields(wire.Decoder(encoded))
		r.Request.Content.Recipients = append(r.Request.Content.Recipients, u)
	}
	if e.shadow {
		r.Live = &e.live
	}
	return r
}

// records decodes a run of entries.
func records(encoded []byte) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for c := wire.Decoder(encoded); len(c.Bytes) > 0; {
			var e entry
			if e.code(c); !yield(e.record()) {
				return
			}
		}
	}
}

// ReadLog reads a decision log. For a line that it cannot read, such as one cut
// short by a power failure, it yields an error and goes on.
func ReadLog(log io.Reader) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		lines := bufio.NewScanner(log)
		lines.Buffer(nil, maxLineSize)
		number := 1
		for ; lines.Scan(); number++ {
			if len(bytes.TrimSpace(lines.Bytes())) == 0 {
				continue
			}
			r, err := parseRecord(lines.Bytes())
			if err != nil {
				r, err = Record{}, fmt.Errorf("line %d: %w", number, err)
			}
			if !yield(r, err) {
				return
			}
		}
		if err := lines.Err(); err != nil {
			yield(Record{}, fmt.Errorf("line %d: %w", number, err))
		}
	}
}

func parseRecord(line []byte) (r Record, err error) {
	if err := json.Unmarshal(line, &r); err != nil {
		return r, err
	}
	if r.Version != recordVersion {
		return r, fmt.Errorf("the record has version %d, and this program reads version %d", r.Version, recordVersion)
	}
	return r, new(question).set(r.Request)
}
