package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"
)

type posted struct{ key, text string }

// ControlRoom is an HTTP receiver. With the status 0 it is down: it answers nothing.
type ControlRoom struct {
	*httptest.Server
	Status atomic.Int32
	posts  chan posted
}

// NewControlRoom starts a receiver, which is down until the test sets its Status.
func NewControlRoom(t *testing.T) *ControlRoom {
	c := &ControlRoom{posts: make(chan posted, 1000)}
	c.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status := int(c.Status.Load())
		if status == 0 {
			panic(http.ErrAbortHandler)
		}
		if r.URL.Path != "/reports" {
			t.Errorf("a redirect was followed to %s", r.URL)
		}
		if content, _ := io.ReadAll(r.Body); r.Method == http.MethodPost {
			c.posts <- posted{r.Header.Get("Idempotency-Key"), fmt.Sprintf("%s\n%s\n%s", r.Header.Get("Authorization"), r.Header.Get("Content-Type"), content)}
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	}))
	t.Cleanup(c.Close)
	return c
}

// Expect returns the key of the next POST that holds all the parts.
func (c *ControlRoom) Expect(t *testing.T, parts ...string) string {
	t.Helper()
	for deadline := time.After(Patience); ; {
		select {
		case p := <-c.posts:
			if HoldsAll(p.text, parts) {
				return p.key
			}
			t.Log("passed over", p.text)
		case <-deadline:
			t.Fatalf("no report holds %q", parts)
		}
	}
}
