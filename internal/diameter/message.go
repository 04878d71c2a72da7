package diameter

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/fiorix/go-diameter/v4/diam"
)

// maxMessage bounds a message, in octets.
const maxMessage = 64 << 10

// errGarbled marks a message whose length was sound, so that the next can still be read.
var errGarbled = errors.New("garbled AVPs")

// Message is a request or an answer that has been received.
type Message struct {
	App     App
	Command Command
	Group

	header *diam.Header
}

// Proxiable reports whether the P flag is set.
func (m *Message) Proxiable() bool { return m.header.CommandFlags&diam.ProxiableFlag != 0 }

func (m *Message) isRequest() bool { return m.header.CommandFlags&diam.RequestFlag != 0 }

// Fault returns a *Fault for the first AVP that was found missing or malformed so far, or nil.
func (m *Message) Fault() error {
	if m.fault.field == nil {
		return nil
	}
	return m.fault
}

// AnswerFault is Fault for an answer, and says that it is one.
func (m *Message) AnswerFault() error {
	if err := m.Fault(); err != nil {
		return fmt.Errorf("in the answer, %w", err)
	}
	return nil
}

// refusal returns nil for a successful answer. Otherwise the error wraps its Result or a *Fault.
func (m *Message) refusal() error {
	var result Result
	if inner, ok := experimentalResult.Get(m.Group); ok {
		result = experimental | Result(experimentalResultCode.Need(inner))
	} else {
		result = Result(resultCode.Need(m.Group))
	}
	if err := m.AnswerFault(); err != nil {
		return err
	}
	if result.code()/1000 == 2 {
		return nil
	}
	if detail, ok := errorMessage.Get(m.Group); ok {
		return fmt.Errorf("%w: %.200q", result, detail)
	}
	return result
}

// readMessage returns the next message. With errGarbled it also returns the message's header.
func readMessage(r *bufio.Reader) (*Message, error) {
	start, err := r.Peek(diam.HeaderLength)
	if err != nil {
		return nil, err
	}
	header, err := diam.DecodeHeader(start)
	if err != nil || header.Version != 1 || header.MessageLength > maxMessage {
		return nil, fmt.Errorf("the peer sent %q, which starts no Diameter message of up to %d KiB", start, maxMessage>>10)
	}
	frame := make([]byte, header.MessageLength)
	if _, err := io.ReadFull(r, frame); err != nil {
		return nil, err
	}
	m := &Message{App(header.ApplicationID), Command(header.CommandCode), Group{fault: new(Fault)}, header}
	decoded, err := diam.ReadMessage(bytes.NewReader(frame), opaque)
	if err != nil {
		return m, errGarbled
	}
	m.fields = decoded.AVP
	return m, nil
}

func encode(header diam.Header, fields []Field) ([]byte, error) {
	header.Version, header.MessageLength = 1, diam.HeaderLength
	m := diam.Message{Header: &header}
	for _, f := range present(fields) {
		m.AddAVP(f)
	}
	return m.Serialize()
}
