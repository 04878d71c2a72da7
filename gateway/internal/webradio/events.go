package webradio

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"
)

const (
	heartbeat    = time.Second // the page takes three missed, here and with its sound, for no service
	writeTimeout = 5 * time.Second
)

// errStreamed says that a handler has written its own answer.
var errStreamed = errors.New("streamed")

// events sends server-sent events: the whole state and each text whenever they change, and last of all why the stream ends.
// A page that reads slowly is sent fewer states, and holds nobody up.
func (s *Server) events(r request) (any, error) {
	b, err := s.admit(r, nil)
	if err != nil {
		return nil, err
	}
	life, end := context.WithCancelCause(b.Life())
	defer end(nil)
	defer context.AfterFunc(r.Context(), func() { end(nil) })()
	r.device.mu.Lock()
	if r.device.page != r.page {
		end(errOtherPage)
	} else if before := r.device.endStream; before != nil {
		before(nil)
	}
	if life.Err() == nil {
		r.device.endStream = end
	}
	r.device.mu.Unlock()

	r.w.Header().Set("Content-Type", "text/event-stream")
	out := http.NewResponseController(r.w)
	_ = out.SetReadDeadline(time.Time{}) // or else the server would take the quiet request for a dead one
	beat := time.NewTicker(heartbeat)
	defer beat.Stop()
	var events bytes.Buffer
	var shown []byte
	add := func(name string, data []byte) { fmt.Fprintf(&events, "event: %s\ndata: %s\n\n", name, data) }
	flush := func() bool {
		_ = out.SetWriteDeadline(time.Now().Add(writeTimeout))
		_, err := events.WriteTo(r.w)
		return err == nil && out.Flush() == nil
	}
	var news <-chan struct{}
	for revision := 0; life.Err() == nil; {
		if news == nil {
			state, next := b.State()
			if text := marshal(state); !bytes.Equal(text, shown) {
				add("state", text)
				shown = text
			}
			news = next
		}
		for _, text := range b.Texts(revision) {
			add("text", marshal(text))
			revision = text.Revision
		}
		if !flush() {
			return nil, errStreamed
		}
		select {
		case <-news:
			news = nil
		case <-beat.C:
			add("beat", []byte("{}"))
		case <-life.Done():
		}
	}
	if cause := context.Cause(life); !errors.Is(cause, context.Canceled) {
		why := refusal(cause)
		add("end", marshal(streamEnd{why.Status, why.Message}))
		flush()
	}
	return nil, errStreamed
}

// streamEnd is what a new request would be answered.
type streamEnd struct {
	Status  int    `json:"status"`
	Message string `json:"error"`
}

func marshal(v any) []byte {
	text, _ := json.Marshal(v) // these types cannot fail
	return text
}
