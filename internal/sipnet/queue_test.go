package sipnet

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestABurstOnOneConnectionIsAnsweredInFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const burst = 1000
		_, conn := piped(t)
		go func() { _, _ = io.WriteString(conn, strings.Repeat(options, burst)) }()
		time.Sleep(time.Second)
		all, _ := io.ReadAll(conn)
		if n := strings.Count(string(all), "SIP/2.0 200 OK"); n != burst {
			t.Errorf("%d of %d requests were answered", n, burst)
		}
	})
}

func TestWhatAConnectionLeavesUnreadIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, _ := piped(t)
		message := make([]byte, 1000)
		for queued := 0; !errors.Is(e.write(message, far), ErrDisconnected); queued += len(message) {
			if queued > maxQueued {
				t.Fatalf("%d bytes are queued", queued)
			}
		}
	})
}
