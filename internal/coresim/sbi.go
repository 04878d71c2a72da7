package coresim

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"

	"example.com/iopsgw/internal/sbi"
)

var bitRate = regexp.MustCompile(`^\d+(\.\d+)? (bps|Kbps|Mbps|Gbps|Tbps)$`)

func (s *Sim) services5G() http.Handler {
	mux := http.NewServeMux()
	for pattern, handler := range map[string]sbi.Handler{
		"POST " + sbi.TMGIs:                         s.allocateTMGIs,
		"DELETE " + sbi.TMGIs:                       s.deallocateTMGIs,
		"POST " + sbi.MBSSessions:                   s.createMBSSession,
		"PATCH " + sbi.MBSSessions + "/{ref}":       s.updateMBSSession,
		"DELETE " + sbi.MBSSessions + "/{ref}":      s.deleteMBSSession,
		"POST " + sbi.MBSSubscriptions:              s.subscribe,
		"DELETE " + sbi.MBSSubscriptions + "/{ref}": s.unsubscribe,
		"POST " + sbi.AppSessions:                   s.createAppSession,
		"GET " + sbi.AppSessions + "/{ref}":         s.readAppSession,
		"PATCH " + sbi.AppSessions + "/{ref}":       s.updateAppSession,
		"POST " + sbi.AppSessions + "/{ref}/delete": s.deleteAppSession,

		"POST " + sbi.UserServices:                     s.createUserService,
		"GET " + sbi.UserServices + "/{ref}":           s.readUserService,
		"DELETE " + sbi.UserServices + "/{ref}":        s.deleteUserService,
		"POST " + sbi.IngestSessions:                   s.createIngestSession,
		"GET " + sbi.IngestSessions:                    s.listIngestSessions,
		"GET " + sbi.IngestSessions + "/{ref}":         s.readIngestSession,
		"PUT " + sbi.IngestSessions + "/{ref}":         s.replaceIngestSession,
		"DELETE " + sbi.IngestSessions + "/{ref}":      s.deleteIngestSession,
		"POST " + sbi.IngestSubscriptions:              s.subscribeToIngest,
		"DELETE " + sbi.IngestSubscriptions + "/{ref}": s.unsubscribe,
	} {
		mux.Handle(pattern, s.locked(handler))
	}
	return mux
}

// locked runs handler with s.mu held, once the whole body is here.
func (s *Sim) locked(handler sbi.Handler) sbi.Handler {
	return func(r *http.Request) (sbi.Response, *sbi.Problem) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return sbi.Response{}, &sbi.Problem{Status: http.StatusRequestEntityTooLarge, Detail: err.Error()}
		}
		r.Body = io.NopCloser(bytes.NewReader(body))

		s.mu.Lock()
		if r.Context().Value(epochKey{}) != s.epoch { // it was read before a restart, which lost it
			s.mu.Unlock()
			return sbi.Response{}, &sbi.Problem{Status: http.StatusServiceUnavailable}
		}
		response, problem := handler(r)
		delay := s.delay
		s.mu.Unlock()

		if problem != nil && problem.Status == http.StatusBadRequest {
			s.opts.Log.Warn("HTTP request refused", "reason", problem)
		}
		if response.Location != "" {
			response.Status, response.Location = http.StatusCreated, "http://"+r.Host+response.Location
		}
		s.pause(delay)
		return response, problem
	}
}

// epochKey finds in a request's context the epoch in which its connection was made.
type epochKey struct{}

func (s *Sim) connContext(ctx context.Context, _ net.Conn) context.Context {
	s.mu.Lock()
	defer s.mu.Unlock()
	return context.WithValue(ctx, epochKey{}, s.epoch)
}

// newPath names a new member of a collection.
func (s *Sim) newPath(collection string) string {
	s.refs++
	return fmt.Sprint(collection, "/", s.refs)
}

func (s *Sim) post(uri string, body any) {
	s.notifyAsync(func(ctx context.Context) error {
		_, err := sbi.Request{Method: http.MethodPost, URL: uri, Body: body}.Do(ctx, s.notifier)
		return err
	})
}

func validURI(uri string) bool {
	u, err := url.Parse(uri)
	return err == nil && u.Scheme == "http" && u.Host != ""
}

func refuse(status int, cause string) (sbi.Response, *sbi.Problem) {
	return sbi.Response{}, &sbi.Problem{Status: status, Cause: cause}
}

func missing(attribute string) *sbi.Problem {
	return &sbi.Problem{Status: http.StatusBadRequest, Cause: "MANDATORY_IE_MISSING", Detail: attribute + " is missing or invalid"}
}
