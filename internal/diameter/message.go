package diameter

import "fmt"

// Message is a request or an answer that has been received.
type Message struct {
	header
	Group
}

// Proxiable reports whether the P flag is set.
func (m *Message) Proxiable() bool { return m.flags&flagProxiable != 0 }

func (m *Message) isRequest() bool { return m.flags&flagRequest != 0 }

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
