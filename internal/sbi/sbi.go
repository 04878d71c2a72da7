// Package sbi is the 5G service-based interface (TS 29.500) that the gateway and
// the simulated core share: JSON over cleartext HTTP/2, and the bodies of N5, Nmb10 and Nmb13.
package sbi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"mime"
	"net/http"
	"time"
)

// Bounds, in octets. An answer may be a list.
const (
	maxRequest = 64 << 10
	maxAnswer  = 1 << 20
)

// Media types.
const (
	JSON       = "application/json"
	MergePatch = "application/merge-patch+json"
	JSONPatch  = "application/json-patch+json"
	problem    = "application/problem+json"
)

// Protocols returns HTTP/2 with prior knowledge, and nothing else.
func Protocols() *http.Protocols {
	var p http.Protocols
	p.SetUnencryptedHTTP2(true)
	return &p
}

// NewServer returns a server whose every request is bounded in time and size.
func NewServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:        http.MaxBytesHandler(handler, maxRequest),
		Protocols:      Protocols(),
		ReadTimeout:    10 * time.Second,
		IdleTimeout:    -1, // a link may be idle for days; the ping finds a dead one
		HTTP2:          &http.HTTP2Config{SendPingTimeout: time.Minute},
		MaxHeaderBytes: 16 << 10,
		ErrorLog:       slog.NewLogLogger(slog.DiscardHandler, slog.LevelError), // an unknown peer must not fill the log
	}
}

// Problem is a refusal, with its ProblemDetails (TS 29.571 5.2.4.1).
type Problem struct {
	Status int    `json:"status"`
	Cause  string `json:"cause,omitempty"`
	Title  string `json:"title,omitempty"`
	Detail string `json:"detail,omitempty"`
}

func (p *Problem) Error() string {
	text := fmt.Sprintf("%d %s", p.Status, http.StatusText(p.Status))
	for _, more := range [...]string{p.Cause, cmp.Or(p.Detail, p.Title)} {
		if more != "" {
			text += fmt.Sprintf(" %.200q", more)
		}
	}
	return text
}

// NotFound reports whether err is a 404.
func NotFound(err error) bool {
	p, ok := errors.AsType[*Problem](err)
	return ok && p.Status == http.StatusNotFound
}

// Request is a call to a service.
type Request struct {
	Method, URL string
	Type        string // of Body; JSON if empty
	Body        any    // nil for none
	Into        any    // takes the body of a success if it has one, unless nil
}

// Do makes the call and returns the answer's header. A refusal is a *Problem, and so is a redirection.
func (r Request) Do(ctx context.Context, via http.RoundTripper) (http.Header, error) {
	var body []byte
	if r.Body != nil {
		var err error
		if body, err = json.Marshal(r.Body); err != nil {
			return nil, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, r.Method, r.URL, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", "AF-iopsgw") // starts with the NF type (TS 29.500 5.2.2.2)
	if body != nil {
		request.Header.Set("Content-Type", cmp.Or(r.Type, JSON))
	}
	response, err := via.RoundTrip(request)
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	defer response.Body.Close()
	// An unread body would reset its stream, and servers hang up on many resets.
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	if response.StatusCode/100 != 2 {
		var p Problem
		_ = json.Unmarshal(answer, &p) // the status is enough
		p.Status = response.StatusCode
		return response.Header, &p
	}
	if r.Into != nil && len(answer) > 0 {
		if err := json.Unmarshal(answer, r.Into); err != nil {
			return response.Header, fmt.Errorf("unusable answer: %.200q", err.Error())
		}
	}
	return response.Header, nil
}

// Read decodes the body of r, which must be of mediaType.
func Read(r *http.Request, mediaType string, into any) *Problem {
	if got, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); got != mediaType {
		return &Problem{Status: http.StatusUnsupportedMediaType, Detail: "the body must be " + mediaType}
	}
	if err := json.NewDecoder(r.Body).Decode(into); err != nil {
		return &Problem{Status: http.StatusBadRequest, Cause: "INVALID_MSG_FORMAT", Detail: err.Error()}
	}
	return nil
}

// Response is the answer to a call. The zero value is 204.
type Response struct {
	Status   int
	Location string
	Body     any
}

// Handler answers a call, or refuses it.
type Handler func(*http.Request) (Response, *Problem)

func (h Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	response, refusal := h(r)
	if refusal != nil {
		response = Response{Status: refusal.Status, Body: refusal}
		w.Header().Set("Content-Type", problem)
	} else if response.Body != nil {
		w.Header().Set("Content-Type", JSON)
	}
	if response.Location != "" {
		w.Header().Set("Location", response.Location)
	}
	w.WriteHeader(cmp.Or(response.Status, http.StatusNoContent))
	if response.Body != nil {
		_ = json.NewEncoder(w).Encode(response.Body) // fails only if the caller has gone
	}
}

// BitRate writes bit/s as TS 29.571 5.5.2 does.
func BitRate(bps uint32) string { return fmt.Sprintf("%d bps", bps) }
